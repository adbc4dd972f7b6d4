"""Real Fourier transforms of the last axes. SciPy's serve wherever the compiled ones do not."""

import math
from functools import cache, lru_cache

import numpy as np

from imrestore import kernels
from imrestore.images.arrays import Array, Shape, trailing


@cache
def fast_length(least: int, even: bool = False) -> int:
    """Returns the first length from this one on that has no factor above 5."""
    n = least + least % 2 * even
    while pow(30, n.bit_length(), n):
        n += 1 + even
    return n


def fast_grid(size: Shape) -> Shape:
    return (*map(fast_length, size[:-1]), fast_length(size[-1], even=True))


def forward(x: Array, grid: Shape) -> Array:
    """Returns the spectrum of x, which is padded with zeros to the grid."""
    if not (x.dtype == np.float32 and _is_compiled(grid)):
        from scipy import fft

        return fft.rfftn(x, grid, axes=range(-len(grid), 0), workers=workers(x))
    leading = (*x.shape[: -len(grid)], *grid[:-2])
    if leading != x.shape[:-2]:
        x = np.pad(x, [(0, n - k) for n, k in zip(leading, x.shape, strict=False)] + [(0, 0)] * 2)
    c = np.empty((*leading, grid[-2], grid[-1] // 2 + 1), np.complex64)
    _rows(np.ascontiguousarray(x), c, grid, False)
    _columns(c, grid, False)
    return c


def inverse(c: Array, grid: Shape, size: Shape) -> Array:
    """Returns the first `size` values of the grid that has this spectrum. It may overwrite c."""
    if not (c.dtype == np.complex64 and _is_compiled(grid)):
        from scipy import fft

        # Two calls, because irfftn takes a full copy where this works in place.
        if len(grid) > 1:
            c = fft.ifftn(c, axes=range(-len(grid), -1), workers=workers(c), overwrite_x=True)
        return fft.irfft(c, grid[-1], workers=workers(c))[trailing(map(slice, size))]
    _columns(c := np.ascontiguousarray(c), grid, True)
    _rows(x := np.empty((*c.shape[:-2], *size[-2:]), np.float32), c, grid, True)
    return x[trailing(map(slice, size))]


def workers(x: Array) -> int:
    return kernels.threads() if x.size > 1 << 16 else 1


def _is_compiled(grid: Shape) -> bool:
    return bool(kernels.core) and len(grid) > 1 and grid == fast_grid(grid)


def _rows(x: Array, c: Array, grid: Shape, back: bool) -> None:
    arrays = x.reshape(-1, *x.shape[-2:]), c.view("f").reshape(-1, *c.shape[-2:], 2)
    scale = 1 / math.prod(grid)
    kernels.core.fourier_rows(*arrays, _turns(grid[-1]), back, scale, kernels.threads())


def _columns(c: Array, grid: Shape, back: bool) -> None:
    for axis, n in enumerate(grid[:-1], -len(grid)):
        lines = c.view("f").reshape(-1, n, math.prod(c.shape[axis + 1 :]), 2)
        kernels.core.fourier_columns(lines, _turns(n), back, kernels.threads())


@lru_cache(256)
def _turns(n: int) -> Array:
    return np.exp(-2j * np.pi / n * np.arange(n)).astype("F").view("f").reshape(n, 2)
