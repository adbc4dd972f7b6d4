"""The networks that come with the package, and the one way to run them.

Each is defined and trained by a script in `fitting/`, and docs/networks.md gives its limits.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from imrestore.image.arrays import Array
from imrestore.threads import busy_threads

FOLDER = Path(__file__).parent

_keeps_memory = ContextVar("keeps_memory", default=False)


def run(name: str, **inputs: Array) -> list[Array]:
    """Runs the network `name`.onnx of this folder, and returns its outputs."""
    return run_file(FOLDER / f"{name}.onnx", inputs, _keeps_memory.get())


def run_file(path: Path, inputs: Mapping[str, Array], keeps_memory: bool = False) -> list[Array]:
    """Runs any ONNX file, and by default gives back the memory that the run took."""
    options = _runtime().RunOptions()
    if not keeps_memory:
        options.add_run_config_entry("memory.enable_memory_arena_shrinkage", "cpu:0")
    return session(path).run(None, inputs, options)


@contextmanager
def keeping_memory(wanted: bool = True) -> Iterator[None]:
    """Within the block, our networks leave their memory in a pool for the next run. To get it anew
    from the system would add a third to their time.
    """
    token = _keeps_memory.set(wanted or _keeps_memory.get())
    try:
        yield
    finally:
        _keeps_memory.reset(token)


def session(path: Path) -> Any:
    """Returns ONNX Runtime's session for a file. It is kept until the file changes."""
    return _session(path, path.stat().st_mtime_ns, busy_threads())


@lru_cache(32)
def _session(path: Path, version: int, threads: int) -> Any:
    options = _runtime().SessionOptions()
    options.intra_op_num_threads = threads
    options.log_severity_level = 4  # errors reach us as exceptions
    # Its threads would otherwise keep spinning while ours work.
    options.add_session_config_entry("session.force_spinning_stop", "1")
    options.add_session_config_entry("session.use_env_allocators", "1")
    # Weights stay out of the pool, or they would hold on to its blocks.
    options.add_session_config_entry("session.use_device_allocator_for_initializers", "1")
    options.enable_mem_pattern = False  # which keeps a block for each size of part
    return _runtime().InferenceSession(str(path), options, ["CPUExecutionProvider"])


@cache
def _runtime() -> Any:
    """Imports ONNX Runtime, with its telemetry off and one pool of memory for all networks."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # the runtime reads this as it loads
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # for Windows, and for a caller who loaded it first
    arena = onnxruntime.OrtAllocatorType.ORT_ARENA_ALLOCATOR
    memory = onnxruntime.OrtMemoryInfo("Cpu", arena, 0, onnxruntime.OrtMemType.DEFAULT)
    with suppress(RuntimeError):  # there is a pool already
        onnxruntime.create_and_register_allocator(memory, None)
    return onnxruntime
