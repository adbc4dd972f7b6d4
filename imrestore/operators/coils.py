"""Cartesian parallel MRI. Complex arrays are real ones with a first axis of two."""

import operator
from functools import reduce
from typing import Any

import numpy as np

from imrestore import threads
from imrestore.image.arrays import Array
from imrestore.operators.base import Operator

PLANE = (-2, -1)
IN_PLACE: dict[str, Any] = {"norm": "ortho", "overwrite_x": True}
SMALL = 128**2  # pixels, up to which starting threads costs more than it saves


def to_complex(pair: Array) -> Array:
    values = np.empty(pair.shape[1:], np.result_type(pair.dtype, 1j))
    values.real, values.imag = pair
    return values


def to_pair(values: Array) -> Array:
    return np.stack([values.real, values.imag])


def centred_ifft(kspace: Array) -> Array:
    return np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace, PLANE), norm="ortho"), PLANE)


class Coils(Operator):
    """From (2, rows, columns) to (2, coil, sample): weigh by each map, transform, and keep the
    sampled places of the centred k-space in reading order.
    """

    def __init__(self, maps: Array, sampled: Array) -> None:
        self.in_shape, self.out_shape = (2, *sampled.shape), (2, len(maps), int(sampled.sum()))
        self.norm = float(np.sqrt((abs(maps) ** 2).sum(axis=0).max()))
        # Shifting the maps and the indices once spares shifting every coil in every iteration.
        self._maps = np.fft.ifftshift(maps, PLANE)
        self._conjugates = self._maps.conj()
        shifted = (np.fft.fftshift(np.arange(n)) for n in sampled.shape)
        places = [index[at] for index, at in zip(shifted, np.nonzero(sampled), strict=True)]
        # A scan skips whole lines, and those need no transform along their length.
        self._axis = int(np.argmin([sampled.any(axis=1).mean(), sampled.any(axis=0).mean()]))
        self._lines, places[self._axis] = np.unique(places[self._axis], return_inverse=True)
        self._lines_shape = list(sampled.shape)
        self._lines_shape[self._axis] = len(self._lines)
        self._kept = np.ravel_multi_index(places, self._lines_shape)

    def __call__(self, x: Array) -> Array:
        from scipy.fft import fft

        image = np.fft.ifftshift(to_complex(x))
        y = np.empty(self.out_shape, x.dtype)

        def scan(coil: int) -> None:
            seen = np.multiply(self._maps[coil], image, dtype=image.dtype)
            lines = fft(seen, axis=self._axis, **IN_PLACE).take(self._lines, self._axis)
            samples = fft(lines, axis=1 - self._axis, **IN_PLACE).take(self._kept)
            y[0, coil] = samples.real
            y[1, coil] = samples.imag

        threads.each(scan, range(len(self._maps)), self._at_once)
        return y

    def adjoint(self, y: Array) -> Array:
        from scipy.fft import ifft

        def seen_by(coil: int) -> Array:
            samples = to_complex(y[:, coil])
            lines = np.zeros(self._lines_shape, samples.dtype)
            lines.ravel()[self._kept] = samples
            hybrid = np.zeros(self.in_shape[1:], samples.dtype)
            lines = ifft(lines, axis=1 - self._axis, **IN_PLACE)
            hybrid.swapaxes(0, self._axis)[self._lines] = lines.swapaxes(0, self._axis)
            seen = ifft(hybrid, axis=self._axis, **IN_PLACE)
            return np.multiply(seen, self._conjugates[coil], out=seen)

        images = threads.starmap(seen_by, zip(range(len(self._maps))), self._at_once)
        return to_pair(np.fft.fftshift(reduce(operator.iadd, images)))

    @property
    def _at_once(self) -> int:
        return threads.thread_count() if self._maps[0].size > SMALL else 1
