"""Compiles the hot loops with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# These let sums and roots vectorise. NaN and infinity keep their meaning.
FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}


def compiled(function: Function) -> Function:
    """Compiles a loop on its first call, and keeps the code on disk. It runs without the GIL."""
    jit: Any = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=FAST_MATH)
    return jit(function)
