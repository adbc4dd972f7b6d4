"""The C core."""

import importlib
from typing import Any

from imrestore.threads import thread_count as threads
from imrestore.threads import using_threads

__all__ = ["core", "threads", "using_threads"]

try:
    core: Any = importlib.import_module("imrestore.kernels._core")
except ImportError:
    core = None
