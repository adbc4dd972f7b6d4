"""The array types, and the few helpers that every layer needs."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
Shape = tuple[int, ...]
Window = tuple[slice, ...]  # on the last axes of an array
Scalars = Any  # one number for all samples, or an array with a number for each
RUN = 4096  # entries of one dot product in `length`


def total(values: Array) -> float:
    """The sum, accumulated in float64."""
    return float(np.sum(values, dtype=np.float64))


def length(x: Array) -> float:
    """The Euclidean norm, summed in short runs: a long dot product would wake BLAS's threads, which
    compete with ours.
    """
    flat = x.ravel()
    whole = x.size // RUN * RUN
    runs, rest = flat[:whole].reshape(-1, RUN), flat[whole:]
    return (total(np.vecdot(runs, runs).real) + float(np.vdot(rest, rest).real)) ** 0.5


def thinned(x: Array, most: int = 1 << 14) -> Array:
    """An even sample of x's entries, for statistics that need no more."""
    return (x.ravel() if x.flags.c_contiguous else x.flat)[:: (x.size // most) | 1]


def spread(x: Array) -> float:
    """The range of values that x spans, judged so that a few outliers hardly count."""
    size = abs(float(x.flat[0]))
    span = 4 * float(np.std(thinned(x), dtype=np.float64))
    return span if span > 1e-12 * size else float(np.ptp(x)) or size or 1.0


def aligned(make: Callable[..., Array], shape: Shape, dtype: DTypeLike = np.float32) -> Array:
    """Calls `np.zeros` or `np.empty` for an array that starts on a cache line, for faster loops."""
    count = math.prod(shape)
    buffer = make(count + 64, dtype)
    skip = -buffer.ctypes.data % 64 // buffer.itemsize
    return buffer[skip : skip + count].reshape(shape)


def along(axis: int, index: Any) -> tuple[Any, ...]:
    """An index that applies `index` to one axis, counted from the end."""
    return (..., index, *[slice(None)] * (-axis - 1))


def trailing(slices: Iterable[slice]) -> tuple[Any, ...]:
    """An index that applies the slices to the last axes."""
    return (..., *slices)


def shape_text(shape: Shape) -> str:
    return "x".join(map(str, shape))


def relative(window: Window, origin: Window) -> Window:
    """Shifts a window so that it counts from the corner of the window `origin`."""
    pairs = zip(window, origin, strict=True)
    return tuple(slice(w.start - o.start, w.stop - o.start) for w, o in pairs)
