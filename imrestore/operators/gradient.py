"""Finite differences."""

import math
from collections.abc import Sequence

import numpy as np

from imrestore.image.arrays import Array, Scalars, along
from imrestore.operators.base import Operator
from imrestore.operators.basis import Basis, Spectrum


class Gradient(Operator):
    """Forward differences (x[i + 1] − x[i]) / h along each axis, stacked on a new first axis.

    The adjoint is the negative divergence.

    Parameters
    ----------
    shape : sequence of int
        The shape of x.
    ndim : int, optional
        Only the last `ndim` axes are differenced, which leaves out channels. By default, all are.
    periodic : bool, optional
        Whether the difference across the far edge wraps round. By default it is zero.
    spacing : sequence of float, optional
        The distance h between samples along each differenced axis. The default is 1.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.array([1.0, 4.0, 9.0])
    >>> Gradient(x.shape)(x)
    array([[3., 5., 0.]])
    >>> Gradient(x.shape, periodic=True)(x)
    array([[ 3.,  5., -8.]])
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
        flat = x.ravel()
        for axis, h in zip(range(-self.ndim, 0), self.spacing, strict=True):
            d = y[axis]
            # One shift of the flat array is quicker than a slice. The far edge is mended next.
            stride = math.prod(self.in_shape[axis:][1:])
            np.subtract(flat[stride:], flat[: flat.size - stride], out=d.ravel()[: d.size - stride])
            d[along(axis, -1)] = x[along(axis, 0)] - x[along(axis, -1)] if self.periodic else 0
            if h != 1:
                d /= h
        return y

    def adjoint(self, y: Array) -> Array:
        x = np.zeros(self.in_shape, y.dtype)
        for axis, h in zip(range(-self.ndim, 0), self.spacing, strict=True):
            d = y[axis] if h == 1 else y[axis] / h
            if self.periodic:
                x -= d
                x += np.roll(d, 1, axis)
            else:
                head = along(axis, slice(-1))
                x[head] -= d[head]
                x[along(axis, slice(1, None))] += d[head]
        return x

    def gram_spectrum(self, basis: Basis | None) -> Spectrum:
        exact = basis == self.eigenbasis
        # Without wrapping, the rows are some of those of the periodic operator on any larger grid.
        if basis and (exact or (not self.periodic and basis.size == self.in_shape[-self.ndim :])):
            return Spectrum(basis.laplacian(self.spacing), exact)
        return super().gram_spectrum(basis)

    def absolute_sums(self) -> tuple[Scalars, Scalars]:
        return 2 / min(self.spacing), sum(2 / h for h in self.spacing)
