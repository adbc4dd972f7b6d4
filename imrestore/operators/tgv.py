"""The operators of total generalised variation.

The unknown is the image u and a field of slopes w, stacked: x[0] = u and x[1:] = w.
"""

import numpy as np

from imrestore.image.arrays import Array, Scalars, along
from imrestore.operators.base import Operator
from imrestore.operators.basis import Basis, Spectrum
from imrestore.operators.gradient import Gradient


class OnStack(Operator):
    """An operator on the stacked unknown (u, w), whose slopes are those of the gradient D."""

    def __init__(self, D: Gradient, out_shape: tuple[int, ...], basis: Basis | None) -> None:
        self.D, self.eigenbasis = D, basis
        self.in_shape, self.out_shape = (1 + D.ndim, *D.in_shape), out_shape

    def _bound(self, image: Scalars, slopes: Scalars) -> Spectrum:
        values = np.stack(np.broadcast_arrays(image, *[slopes] * self.D.ndim))
        ones = (1,) * (len(self.in_shape) - values.ndim)
        if values.ndim == 1:
            return Spectrum(values.max(), exact=False)
        return Spectrum(values.reshape(len(values), *ones, *values.shape[1:]), exact=False)


class OnImage(OnStack):
    """Applies an operator A to the image u alone."""

    def __init__(self, A: Operator, D: Gradient) -> None:
        super().__init__(D, A.out_shape, A.eigenbasis)
        self.A, self.norm = A, A.norm

    def __call__(self, x: Array) -> Array:
        return self.A(x[0])

    def adjoint(self, y: Array) -> Array:
        x = np.zeros(self.in_shape, y.dtype)
        x[0] = self.A.adjoint(y)
        return x

    def gram_spectrum(self, basis: Basis | None) -> Spectrum:
        if basis is None:
            return super().gram_spectrum(basis)
        return self._bound(self.A.gram_spectrum(basis).values, np.zeros((1,) * self.D.ndim))


class SlopeError(OnStack):
    """Du − w, wherever Du is defined."""

    def __init__(self, D: Gradient) -> None:
        super().__init__(D, D.out_shape, D.eigenbasis)
        self.norm = (D.norm**2 + 1) ** 0.5

    def _inside(self, y: Array) -> Array:
        for axis in () if self.D.periodic else range(-self.D.ndim, 0):
            y[axis][along(axis, -1)] = 0
        return y

    def __call__(self, x: Array) -> Array:
        return self._inside(self.D(x[0]) - x[1:])

    def adjoint(self, y: Array) -> Array:
        x = np.empty(self.in_shape, y.dtype)
        x[0] = self.D.adjoint(y)
        self._inside(np.negative(y, out=x[1:]))
        return x

    def gram_spectrum(self, basis: Basis | None) -> Spectrum:
        # ‖Du − w‖² ≤ 2‖Du‖² + 2‖w‖²
        return self._bound(2 * self.D.gram_spectrum(basis).values, 2.0)


class Curvature(OnStack):
    """The symmetric part of Dw."""

    def __init__(self, D: Gradient) -> None:
        self._of_slopes = Gradient(D.out_shape, D.ndim, D.periodic, D.spacing)
        super().__init__(D, self._of_slopes.out_shape, D.eigenbasis)
        self.norm = D.norm

    def __call__(self, x: Array) -> Array:
        y = self._of_slopes(x[1:])
        return (y + y.swapaxes(0, 1)) / 2

    def adjoint(self, y: Array) -> Array:
        x = np.zeros(self.in_shape, y.dtype)
        x[1:] = self._of_slopes.adjoint((y + y.swapaxes(0, 1)) / 2)
        return x

    def gram_spectrum(self, basis: Basis | None) -> Spectrum:
        return self._bound(0.0, self.D.gram_spectrum(basis).values)
