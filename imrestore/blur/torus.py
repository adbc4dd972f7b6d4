"""A periodic grid with room for a PSF around the regions, on which blurs are products."""

import numpy as np

from imrestore.image.arrays import Array, Shape
from imrestore.operators.basis import Basis


class Torus:
    def __init__(self, size: Shape, support: Shape = (0, 0)) -> None:
        room = tuple(n + k + 4 * bool(k) for n, k in zip(size, support, strict=True))
        self._inner, basis = size, Basis("fourier", Basis("padded", room).grid)
        self.size, self.frequencies = basis.size, basis.frequencies
        self.forward, self.inverse, self.filter = basis.forward, basis.inverse, basis.filter
        self.laplacian = basis.laplacian((1, 1)).astype("f")

    def extended(self, z: Array) -> Array:
        """Returns the regions, with each edge led smoothly over to the opposite one."""
        for axis, n in enumerate(self.size, 1):
            t = np.linspace(0, 1, n - z.shape[axis] + 2, dtype="f")[1:-1]
            t = t[:, None] if axis == 1 else t
            z = np.concatenate([z, (1 - t) * z.take([-1], axis) + t * z.take([0], axis)], axis)
        return z

    def padded(self, z: Array, value: float) -> Array:
        whole = np.full((len(z), *self.size), value, z.dtype)
        self.inner(whole)[...] = z
        return whole

    def inner(self, x: Array) -> Array:
        return x[:, *map(slice, self._inner)]

    def response(self, taps: Array) -> Array:
        wrapped = np.zeros(self.size, "f")
        wrapped[_around_zero(taps.shape)] = taps
        return self.forward(wrapped)

    def taps(self, spectrum: Array, shape: Shape) -> Array:
        return self.inverse(spectrum.astype("F"))[_around_zero(shape)]


def gradient(x: Array) -> Array:
    slopes = np.empty((2, *x.shape), x.dtype)
    np.subtract(x[:, 1:], x[:, :-1], out=slopes[0, :, :-1])
    np.subtract(x[:, 0], x[:, -1], out=slopes[0, :, -1])
    np.subtract(x.ravel()[1:], x.ravel()[:-1], out=slopes[1].ravel()[:-1])
    np.subtract(x[..., 0], x[..., -1], out=slopes[1, ..., -1])
    return slopes


def divergence(slopes: Array) -> Array:
    """The adjoint of `gradient`."""
    x = np.roll(slopes[0], 1, axis=1)
    x += np.roll(slopes[1], 1, axis=2)
    x -= slopes[0]
    x -= slopes[1]
    return x


def squared(slopes: Array) -> Array:
    return np.einsum("i...,i...->...", slopes, slopes)


def _around_zero(shape: Shape) -> tuple[Array, ...]:
    return np.ix_(*(np.arange(n) - n // 2 for n in shape))
