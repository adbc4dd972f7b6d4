"""Norms, which make the priors."""

from collections.abc import Sequence

import numpy as np

from imrestore import threads
from imrestore.compiling import HALF, ONE, TWO, ZERO, compiled, formula, minimum, read_only, where
from imrestore.functions.base import Pointwise, checked_weight, like
from imrestore.image.arrays import Array, Scalars, total


class GroupNorm(Pointwise):
    """Σ weight·‖x‖₂, with each length taken over some axes, and the sum over the rest.

    Of a `Gradient`, this is the isotropic total variation.

    Parameters
    ----------
    axes : int or sequence of int, optional
        The axes of each group. The default is the first.
    weight : float or ndarray, optional
        Not negative, for all groups or for each. The default is 1.

    References
    ----------
    - Rudin, Osher and Fatemi, "Nonlinear total variation based noise removal algorithms", 1992.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.array([[3.0, 0.0], [4.0, 0.5]])
    >>> GroupNorm(axes=0)(x)
    5.5
    >>> GroupNorm(axes=0).prox(x, 1)
    array([[2.4, 0. ],
           [3.2, 0. ]])
    """

    def __init__(self, axes: int | Sequence[int] = 0, weight: Scalars = 1.0) -> None:
        self.axes = (axes,) if isinstance(axes, int) else tuple(axes)
        self.weight = checked_weight(weight)
        self.typical_weight = float(np.mean(weight)) or 1.0
        self.is_entrywise = not self.axes

    def _lengths(self, x: Array) -> Array:
        return np.sqrt((x * x).sum(self.axes, keepdims=True)) if self.axes else abs(x)

    def _values(self, x: Array) -> Array:
        return like(x, self.weight) * self._lengths(x)

    def _project(self, y: Array, radius: Scalars) -> Array:
        radius = like(y, radius)
        if not self.axes:
            return np.clip(y, -radius, radius)
        return y * (radius / np.maximum(self._lengths(y), radius + np.finfo(y.dtype).tiny))

    def prox(self, x: Array, step: Scalars) -> Array:
        return x - self._project(x, step * self.weight)

    def prox_conjugate(self, y: Array, step: Scalars) -> Array:
        return self._project(y, self.weight)

    def dual_ascent(self, w: Array, y: Array, nu: float, rho: float) -> Array:
        """One pass over memory, if y is a frame's (band, channel, ...) with a weight for each."""
        radii = np.asarray(self.weight)
        fits = self.axes == (1,) and radii.shape == (len(y), 1, *y.shape[2:])
        if not (fits and radii.dtype == w.dtype == y.dtype and y.flags.c_contiguous):
            return super().dual_ascent(w, y, nu, rho)
        reflected = np.empty_like(y)
        lines = (*y.shape[:2], -1, y.shape[-1])
        arrays = [read_only(w), y, reflected]
        arguments = [array.reshape(lines) for array in arrays]
        radii = read_only(radii).reshape(len(y), -1, y.shape[-1])
        steps = y.dtype.type(nu), y.dtype.type(rho)
        threads.in_bands(_ascend_in_balls, radii.shape[1], y.size, *arguments, radii, *steps)
        return reflected

    def fenchel_slack(self, w: Array, y: Array, nu: float) -> tuple[Array, float]:
        y = self._project(y, self.weight)
        return y, self(w) - total(y * w)


@compiled
def _ascend_in_balls(
    w: Array, y: Array, reflected: Array, radii: Array, nu: float, rho: float, start: int, stop: int
) -> None:
    """`dual_ascent` on arrays of (band, channel, line, sample), for these lines."""
    bands, channels, _, samples = y.shape
    shrink = np.empty(samples, y.dtype)
    for band in range(bands):
        for i in range(start, stop):
            shrink.fill(ZERO)
            for c in range(channels):
                for j in range(samples):
                    ahead = y[band, c, i, j] + nu * w[band, c, i, j]
                    shrink[j] += ahead * ahead
            for j in range(samples):
                length = np.sqrt(shrink[j])
                shrink[j] = radii[band, i, j] / length if length > radii[band, i, j] else ONE
            for c in range(channels):
                for j in range(samples):
                    old = y[band, c, i, j]
                    move = shrink[j] * (old + nu * w[band, c, i, j]) - old
                    reflected[band, c, i, j] = old + TWO * move
                    y[band, c, i, j] = old + rho * move


class L1Norm(GroupNorm):
    """Σ weight·|x|, which favours sparse x. Its prox is soft thresholding.

    Parameters
    ----------
    weight : float or ndarray, optional
        Not negative, and by default 1.

    Examples
    --------
    >>> import numpy as np
    >>> L1Norm().prox(np.array([-3.0, 0.5, 2.0]), 1)
    array([-2.,  0.,  1.])
    """

    def __init__(self, weight: Scalars = 1.0) -> None:
        super().__init__((), weight)


@formula
def huber(length: Scalars, weight: Scalars, softness: Scalars) -> Scalars:
    """weight·length, rounded off to a parabola below softness·weight."""
    slope = where(softness > 0, minimum(length / softness, weight), weight)
    return slope * (length - HALF * softness * slope)


class Huber(GroupNorm):
    """Σ weight·‖x‖₂, but a length below softness·weight counts by its square."""

    def __init__(self, axes: Sequence[int], weight: Array, softness: float) -> None:
        super().__init__(axes, weight)
        self.softness = softness

    def _values(self, x: Array) -> Array:
        return huber(self._lengths(x), like(x, self.weight), x.dtype.type(self.softness))

    def prox(self, x: Array, step: Scalars) -> Array:
        return x - step * self.prox_conjugate(x / step, 1 / step)

    def prox_conjugate(self, y: Array, step: Scalars) -> Array:
        return self._project(y / (1 + step * self.softness), self.weight)

    def fenchel_slack(self, w: Array, y: Array, nu: float) -> tuple[Array, float]:
        y, slack = super().fenchel_slack(w, y, nu)
        return y, slack + self.softness / 2 * total(y * y)
