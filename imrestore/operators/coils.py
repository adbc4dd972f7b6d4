"""Cartesian parallel MRI. Complex arrays are real ones with a first axis of two."""

import numpy as np

from imrestore.image.arrays import Array
from imrestore.operators.base import Operator
from imrestore.threads import thread_count

PLANE = (-2, -1)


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
        # Shifting the maps and the indices once spares shifting every coil in every iteration.
        self._maps = np.fft.ifftshift(maps, PLANE)
        self._kept = np.fft.fftshift(np.arange(sampled.size).reshape(sampled.shape))[sampled]
        self.in_shape, self.out_shape = (2, *sampled.shape), (2, len(maps), len(self._kept))
        self.norm = float(np.sqrt((abs(maps) ** 2).sum(axis=0).max()))

    def __call__(self, x: Array) -> Array:
        from scipy.fft import fft2

        image = np.fft.ifftshift(to_complex(x))
        coil_images = self._maps.astype(image.dtype, copy=False) * image
        kspace = fft2(coil_images, norm="ortho", overwrite_x=True, workers=thread_count())
        return to_pair(kspace.reshape(len(kspace), -1).take(self._kept, axis=1))

    def adjoint(self, y: Array) -> Array:
        from scipy.fft import ifft2

        samples = to_complex(y)
        kspace = np.zeros(self._maps.shape, samples.dtype)
        kspace.reshape(len(kspace), -1)[:, self._kept] = samples
        coil_images = ifft2(kspace, norm="ortho", overwrite_x=True, workers=thread_count())
        coil_images *= self._maps.conj()
        return to_pair(np.fft.fftshift(coil_images.sum(axis=0)))
