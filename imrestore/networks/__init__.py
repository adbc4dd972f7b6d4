"""The networks that come with the package, and the one way to run them.

Each is defined and trained by a script in `fitting/`, and docs/networks.md gives its limits.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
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
    return run_file(FOLDER / f"{name}.onnx", inputs)


def run_file(path: Path, inputs: Mapping[str, Array]) -> list[Array]:
    """Runs any ONNX file. It gives back the memory that it took, unless `keeping_memory`."""
    options = _runtime().RunOptions()
    if not _keeps_memory.get():
        options.add_run_config_entry("memory.enable_memory_arena_shrinkage", "cpu:0")
    return session(path).run(None, inputs, options)


@contextmanager
def keeping_memory(more_to_come: bool) -> Iterator[None]:
    """Runs within the block leave their memory to the same network's next run, if there is more to
    come. To get it anew from the system would add a fifth to their time.
    """
    token = _keeps_memory.set(more_to_come)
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
    options.enable_mem_pattern = False  # which keeps a block for each size of part
    return _runtime().InferenceSession(str(path), options, ["CPUExecutionProvider"])


@cache
def _runtime() -> Any:
    """Imports ONNX Runtime, with its telemetry off."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # the runtime reads this as it loads
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # for Windows, and for a caller who loaded it first
    return onnxruntime
