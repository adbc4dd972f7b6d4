"""Tight frames and wavelets."""

import itertools
from collections.abc import Sequence
from functools import reduce

import numpy as np

from imrestore.errors import unknown
from imrestore.image.arrays import Array, along, trailing
from imrestore.operators.base import Operator
from imrestore.operators.basis import Basis, Spectrum
from imrestore.operators.stencil import Stencil


def _framelet(ndim: int) -> list[Array]:
    lines = np.array([[1, 2, 1], [2**0.5, 0, -(2**0.5)], [-1, 2, -1]]) / 4
    return [reduce(np.multiply.outer, choice) for choice in itertools.product(lines, repeat=ndim)]


def _haar(ndim: int) -> list[Array]:
    lines = np.array([[1, 1], [1, -1]]) / 2
    return [reduce(np.multiply.outer, choice) for choice in itertools.product(lines, repeat=ndim)]


def _haar_directional(ndim: int) -> list[Array]:
    pixels = np.eye(4)
    filters = [np.ones(4), *(a - b for a, b in itertools.combinations(pixels, 2))]
    return [f.reshape((1,) * (ndim - 2) + (2, 2)) / 4 for f in filters]


# Each gives its low-pass filter first.
FILTERS = {"framelet": _framelet, "haar": _haar, "haar-directional": _haar_directional}


class Frame(Operator):
    """An undecimated, periodic tight frame W: filter bands from which Wᵀ rebuilds x, as WᵀW = I.

    The bands lie on a new first axis: the high-pass ones of each level from the finest on, and then
    the low-pass one.

    Parameters
    ----------
    shape : sequence of int
        The shape of x.
    name : {"framelet", "haar", "haar-directional"}, optional
        The piecewise linear B-spline framelet, which is the default, the Haar filters, or the six
        differences within each 2×2 block.
    levels : int, optional
        Each level filters the low-pass band of the one before, with its taps twice as far apart.
    ndim : int, optional
        The number of last axes that are filtered. The default is 2.
    lowpass : bool, optional
        Whether the low-pass band is included. Without it, WᵀW = I no longer holds.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.random.default_rng(0).random((8, 8))
    >>> W = Frame(x.shape, "framelet", levels=2)
    >>> W.out_shape
    (17, 8, 8)
    >>> np.allclose(W.adjoint(W(x)), x)
    True
    """

    norm = 1.0

    def __init__(
        self,
        shape: Sequence[int],
        name: str = "framelet",
        levels: int = 1,
        ndim: int = 2,
        lowpass: bool = True,
    ) -> None:
        if name not in FILTERS:
            raise unknown("frame", name, FILTERS)
        filters = FILTERS[name](ndim)
        self._origin = tuple((k - 1) // 2 for k in filters[0].shape)
        self._filters, self._lowpass = filters, lowpass
        self._levels = [
            [Stencil.of(f, self._origin, True, 2**level) for f in filters]
            for level in range(levels)
        ]
        self._high = len(filters) - 1
        self.in_shape, self.out_shape = tuple(shape), (levels * self._high + lowpass, *shape)
        self._size = self.in_shape[-ndim:]
        self.eigenbasis = Basis("fourier", self._size)

    def __call__(self, x: Array) -> Array:
        y = np.empty(self.out_shape, x.dtype)
        for level, (low, *highs) in enumerate(self._levels):
            for band, stencil in enumerate(highs, level * self._high):
                y[band] = stencil(x, self._size)
            x = low(x, self._size)
        if self._lowpass:
            y[-1] = x
        return y

    def adjoint(self, y: Array) -> Array:
        x = y[-1] if self._lowpass else np.zeros_like(y[0])
        for level, (low, *highs) in reversed(list(enumerate(self._levels))):
            x = low.transposed(x, self._size)
            for stencil, band in zip(highs, y[level * self._high :], strict=False):
                x += stencil.transposed(band, self._size)
        return x

    def band_weights(self, periodic: bool, decay: float) -> Array:
        """Per coefficient: decay^level, but 0 in the low-pass band and, unless `periodic`, where
        the filter wraps round the image.
        """
        ndim = len(self._size)
        flat = (1,) * (len(self.in_shape) - ndim)
        weights = np.zeros((self.out_shape[0], *flat, *self._size), np.float32)
        for level in range(len(self._levels)):
            bands = weights[level * self._high : (level + 1) * self._high]
            bands[...] = decay**level
            for axis in () if periodic else range(-ndim, 0):
                n, before, span = self._size[axis], self._origin[axis], 2 ** (level + 1) - 1
                after = self._filters[0].shape[axis] - 1 - before
                if n > 1:
                    bands[along(axis, slice(before * span))] = 0
                    bands[along(axis, slice(max(n - after * span, 0), None))] = 0
        return weights

    def gram_spectrum(self, basis: Basis | None) -> Spectrum:
        if self._lowpass or basis is None or basis != self.eigenbasis:
            return Spectrum(1.0, exact=self._lowpass)
        low = np.ones(())
        for level in range(len(self._levels)):
            taps = np.zeros([(k - 1) * 2**level + 1 for k in self._filters[0].shape])
            taps[(slice(None, None, 2**level),) * taps.ndim] = self._filters[0]
            low = low * abs(basis.response(taps, self._origin)) ** 2
        return Spectrum(np.maximum(1 - low, 0), exact=True)


class Wavelet(Operator):
    """The detail coefficients of an orthogonal Daubechies transform of the last two axes.

    The image is padded with zeros to a multiple of 2^levels. The approximation is set to zero.
    """

    norm = 1.0

    def __init__(self, shape: Sequence[int], levels: int) -> None:
        block = 2**levels
        self.in_shape = tuple(shape)
        self.out_shape = (*shape[:-2], *(-(-n // block) * block for n in shape[-2:]))
        self._sizes = [[n >> level for n in self.out_shape[-2:]] for level in range(1, levels + 1)]

    @staticmethod
    def _quadrants(rows: int, columns: int) -> list[tuple[slice, slice]]:
        top, bottom = slice(rows), slice(rows, 2 * rows)
        left, right = slice(columns), slice(columns, 2 * columns)
        return [(bottom, left), (top, right), (bottom, right)]

    def __call__(self, x: Array) -> Array:
        import pywt

        x = np.pad(x, [(0, m - n) for m, n in zip(self.out_shape, self.in_shape, strict=True)])
        y = np.zeros_like(x)
        for size in self._sizes:
            x, details = pywt.dwt2(x, "db2", "periodization")
            for quadrant, band in zip(self._quadrants(*size), details, strict=True):
                y[..., *quadrant] = band
        return y

    def adjoint(self, y: Array) -> Array:
        import pywt

        x = np.zeros_like(y[trailing(map(slice, self._sizes[-1]))])
        for size in reversed(self._sizes):
            details = tuple(y[..., *quadrant] for quadrant in self._quadrants(*size))
            x = pywt.idwt2((x, details), "db2", "periodization")
        return x[*map(slice, self.in_shape)]
