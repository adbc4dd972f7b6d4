"""Tight frames and wavelets."""

import itertools
import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from imrestore import threads
from imrestore.compiling import helper, in_place, read_only
from imrestore.errors import unknown
from imrestore.image.arrays import Array, along, trailing
from imrestore.operators.base import Operator
from imrestore.operators.basis import Basis, Spectrum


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


class _Taps(NamedTuple):
    """Where the taps of a periodic filter bank read, in an image that is a list of lines."""

    lines: Array  # for each line of the output and each tap
    shifts: Array  # along that line, for each tap

    @classmethod
    def at(cls, offsets: Array, shape: Sequence[int]) -> "_Taps":
        numbers = np.arange(math.prod(shape[:-1])).reshape(*shape[:-1], 1)
        axes = range(-offsets.shape[1], 0)
        lines = [np.roll(numbers, -offset, tuple(axes)).ravel() for offset in offsets]
        return cls(np.stack(lines, axis=1), offsets[:, -1] % shape[-1])

    def add(self, images: Array, weights: Array, out: Array) -> Array:
        """Adds to out[i] the correlation of each images[j] with the filter weights[i, j]."""
        flat = (-1, len(self.lines), out.shape[-1])
        given = read_only(images, out.dtype).reshape(flat), read_only(weights, out.dtype)
        work = out[0].size * np.count_nonzero(weights) / 8
        threads.in_bands(_add_taps, len(self.lines), work, *given, *self, out.reshape(flat))
        return out


@in_place
def _add_taps(
    images: Array, weights: Array, lines: Array, shifts: Array, out: Array, start: int, stop: int
) -> None:
    for line in range(start, stop):
        for i in range(len(out)):
            for j in range(len(images)):
                for tap, weight in enumerate(weights[i, j]):
                    if weight:
                        _add_rolled(weight, images[j, lines[line, tap]], shifts[tap], out[i, line])


@helper
def _add_rolled(weight: float, line: Array, shift: int, out: Array) -> None:
    ahead = line[shift:]
    for k in range(len(ahead)):
        out[k] += weight * ahead[k]
    wrapped = out[len(ahead) :]
    for k in range(shift):
        wrapped[k] += weight * line[k]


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
        self._filters = filters
        self._lowpass = lowpass
        offsets = np.argwhere(np.ones(filters[0].shape)) - self._origin
        self._levels = [_Taps.at(2**level * offsets, shape) for level in range(levels)]
        self._adjoints = [_Taps.at(-(2**level) * offsets, shape) for level in range(levels)]
        self._weights = np.reshape(filters, (len(filters), -1))
        self._high = len(filters) - 1
        self.in_shape, self.out_shape = tuple(shape), (levels * self._high + lowpass, *shape)
        self._size = self.in_shape[-ndim:]
        self.eigenbasis = Basis("fourier", self._size)

    def __call__(self, x: Array) -> Array:
        y = np.zeros(self.out_shape, np.result_type(x, np.float32))
        low, highs = np.split(self._weights[:, None], [1])
        x = x[None]
        for level, taps in enumerate(self._levels, 1):
            taps.add(x, highs, y[(level - 1) * self._high : level * self._high])
            if level < len(self._levels):
                x = taps.add(x, low, np.zeros(x.shape, y.dtype))
            elif self._lowpass:
                taps.add(x, low, y[-1:])
        return y

    def adjoint(self, y: Array) -> Array:
        low, highs = np.split(self._weights[None], [1], axis=1)
        coarser = y[-1:] if self._lowpass else None
        for level, taps in reversed(list(enumerate(self._adjoints))):
            x = np.zeros((1, *self.in_shape), np.result_type(y, np.float32))
            taps.add(y[level * self._high : (level + 1) * self._high], highs, x)
            if coarser is not None:
                taps.add(coarser, low, x)
            coarser = x
        return x[0]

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
