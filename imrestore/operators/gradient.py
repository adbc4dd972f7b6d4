"""Finite differences."""

import math
from collections.abc import Sequence

import numpy as np

from imrestore.image.arrays import Array, Scalars, along
from imrestore.operators.base import Operator
from imrestore.operators.basis import Basis, Spectrum


class Gradient(Operator):
    """Forward differences along the last `ndim` axes (default: all), stacked on a new first axis.

    The difference across the far edge is zero, or wraps if `periodic`.
    """

    def __init__(
        self,
        shape: Sequence[int],
        ndim: int | None = None,
        periodic: bool = False,
        spacing: Sequence[float] | None = None,
    ) -> None:
        self.ndim = ndim or len(shape)
        self.periodic = periodic
        self.spacing = tuple(map(float, [1] * self.ndim if spacing is None else spacing))
        self.in_shape, self.out_shape = tuple(shape), (self.ndim, *shape)
        self.eigenbasis = Basis("fourier" if periodic else "cosine", self.in_shape[-self.ndim :])
        self.norm = 2 * math.hypot(*(1 / h for h in self.spacing))

    def __call__(self, x: Array) -> Array:
        y = np.empty(self.out_shape, x.dtype)
        for axis, h in zip(range(-self.ndim, 0), self.spacing, strict=True):
            d = y[axis]
            head, tail = along(axis, slice(-1)), along(axis, slice(1, None))
            np.subtract(x[tail], x[head], out=d[head])
            d[along(axis, -1)] = x[along(axis, 0)] - x[along(axis, -1)] if self.periodic else 0
            if h != 1:
                d /= h
        return y

    def adjoint(self, y: Array) -> Array:
        x = np.zeros(self.in_shape, y.dtype)
        for axis, h in zip(range(-self.ndim, 0), self.spacing, strict=True):
            d = y[axis] if h == 1 else y[axis] / h
            head = along(axis, slice(-1))
            x[head] -= d[head]
            x[along(axis, slice(1, None))] += d[head]
            if self.periodic:
                x[along(axis, -1)] -= d[along(axis, -1)]
                x[along(axis, 0)] += d[along(axis, -1)]
        return x

    def gram_spectrum(self, basis: Basis | None) -> Spectrum:
        exact = basis == self.eigenbasis
        # Without wrapping, the rows are some of those of the periodic operator on any larger grid.
        if basis and (exact or (not self.periodic and basis.size == self.in_shape[-self.ndim :])):
            return Spectrum(basis.laplacian(self.spacing), exact)
        return super().gram_spectrum(basis)

    def absolute_sums(self) -> tuple[Scalars, Scalars]:
        return 2 / min(self.spacing), sum(2 / h for h in self.spacing)
