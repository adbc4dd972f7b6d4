"""A periodic grid with room for a PSF around the images, on which a blur is a product of FFTs."""

from functools import lru_cache

import numpy as np

from imrestore.image.arrays import Array, Shape
from imrestore.operators.basis import Basis, fast_grid


class PeriodicGrid:
    """For stacks of (image, row, column) of this `size`, and a PSF whose shape is `support`."""

    def __init__(self, size: Shape, support: Shape = (0, 0)) -> None:
        room = tuple(n + k + 4 if k else n for n, k in zip(size, support, strict=True))
        basis = Basis("fourier", fast_grid(room))
        self._image_size = size
        self.size = basis.size
        self.frequencies = basis.frequencies
        self.fft = basis.forward
        self.ifft = basis.inverse
        self.filter = basis.filter
        self.laplacian = sum(np.ix_(*(4 * np.sin(w / 2, dtype="f") ** 2 for w in self.frequencies)))

    def extended(self, z: Array) -> Array:
        """Pads the images to the grid, with a linear ramp from each edge to the opposite one."""
        for axis, n in enumerate(self.size, 1):
            t = np.linspace(0, 1, n - z.shape[axis] + 2, dtype="f")[1:-1]
            t = t[:, None] if axis == 1 else t
            z = np.concatenate([z, (1 - t) * z.take([-1], axis) + t * z.take([0], axis)], axis)
        return z

    def padded(self, z: Array, value: float) -> Array:
        """Pads the images to the grid with a constant."""
        whole = np.full((len(z), *self.size), value, z.dtype)
        self.cropped(whole)[...] = z
        return whole

    def cropped(self, x: Array) -> Array:
        """Removes the padding."""
        return x[:, *map(slice, self._image_size)]

    def response(self, taps: Array) -> Array:
        """The frequency response of a filter whose middle tap is its origin."""
        from scipy import fft

        rows, columns = _around_zero(taps.shape)
        wrapped = np.zeros((len(taps), self.size[1]), "f")  # the other rows need no transform
        wrapped[:, columns] = taps
        spectrum = np.zeros(np.shape(self.laplacian), "F")
        spectrum[rows] = fft.rfft(wrapped)
        return fft.fft(spectrum, axis=0, overwrite_x=True)

    def taps(self, spectrum: Array, shape: Shape) -> Array:
        """The inverse of `response`, cut to this shape."""
        from scipy import fft

        rows, columns = _around_zero(shape)
        return fft.irfft(fft.ifft(spectrum.astype("F", copy=False), axis=0)[rows])[:, columns]


def gradient(x: Array) -> Array:
    """The periodic forward differences of each image, down and across."""
    down, across = differences = np.empty((2, *x.shape), x.dtype)
    np.subtract(x[:, 1:], x[:, :-1], out=down[:, :-1])
    down[:, -1] = x[:, 0] - x[:, -1]
    np.subtract(x.ravel()[1:], x.ravel()[:-1], out=across.ravel()[:-1])
    across[..., -1] = x[..., 0] - x[..., -1]
    return differences


def gradient_adjoint(differences: Array) -> Array:
    down, across = differences
    x = np.empty(down.shape, down.dtype)
    np.subtract(across.ravel()[:-1], across.ravel()[1:], out=x.ravel()[1:])
    x[..., 0] = across[..., -1] - across[..., 0]
    x -= down
    x[:, 1:] += down[:, :-1]
    x[:, 0] += down[:, -1]
    return x


def squared_length(gradients: Array) -> Array:
    """The squared length of the vectors that lie along the first axis."""
    return np.einsum("i...,i...->...", gradients, gradients)


@lru_cache(64)
def _around_zero(shape: Shape) -> tuple[Array, ...]:
    return tuple(np.arange(n) - n // 2 for n in shape)
