"""The compiled hot loops, and the switch between them and NumPy.

`IMRESTORE_BACKEND=numpy` turns the compiled core off.
"""

import importlib
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from imrestore.kernels import cgroups

MOST_THREADS = 1 << 16
_quota = cache(cgroups.cores)


def _load() -> Any:
    if os.environ.get("IMRESTORE_BACKEND") == "numpy":
        return None
    try:
        return importlib.import_module("imrestore.kernels._core")
    except ImportError:
        return None


core = _load()
_threads: ContextVar[int | None] = ContextVar("threads", default=None)


def backend() -> str:
    return "compiled" if core else "numpy"


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(count or 1, _quota()))


def threads() -> int:
    return _threads.get() or cores()


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    token = _threads.set(count or _threads.get())
    try:
        yield
    finally:
        _threads.reset(token)
