"""Data terms: Σ weight·φ(x, z), entry by entry.

Each states three formulas, which serve NumPy's arrays and the compiled loops alike.
"""

import copy
from abc import abstractmethod
from functools import cached_property
from typing import Self

import numpy as np

from imrestore import threads
from imrestore.compiling import (
    HALF,
    ONE,
    TWO,
    ZERO,
    clip,
    formula,
    maximum,
    minimum,
    read_only,
    where,
)
from imrestore.functions.base import Pointwise, checked_weight, like
from imrestore.functions.data_loops import Data, ascent_loop, gap_loop, in_lines
from imrestore.image.arrays import Array, Scalars, thinned, total
from imrestore.image.pixels import native

INFINITY = np.float32(np.inf)
TINY = np.float32(1e-30)
NEAR_BLACK = np.float32(1e-4)  # times the datum
NO_FLOORS = read_only(np.empty((0, 0), bool))


class DataTerm(Pointwise):
    """A weight of zero marks an entry that was not observed."""

    is_entrywise = True
    low, high = -np.inf, np.inf

    def __init__(self, z: Scalars = 0.0, weight: Scalars = 1.0) -> None:
        z = np.asarray(z)
        self.z = native(z, z.dtype if z.dtype.kind == "f" else float)
        self.weight = checked_weight(weight)
        self.typical_weight = float(np.max(weight)) or 1.0

    @abstractmethod
    def phi(self, u: Scalars, z: Scalars) -> Scalars:
        """The cost φ of the value u, given the datum z."""

    @abstractmethod
    def phi_prox(self, v: Scalars, z: Scalars, s: Scalars) -> Scalars:
        """argmin over u of s·φ(u, z) + ½(u − v)²"""

    @abstractmethod
    def phi_tilted(self, slope: Scalars, z: Scalars, w: Scalars) -> Scalars:
        """argmin over u of w·φ(u, z) + slope·u, which may be infinite."""

    def is_compiled_for(self, x: Array) -> bool:
        """Whether the compiled loops can apply this term to x."""
        return x.shape == self.z.shape and x.dtype == self.z.dtype

    @property
    def data(self) -> Data:
        z, weights = self._lines
        weight = self.weight if weights is None else 0
        return Data(z, weights, *map(z.dtype.type, (weight, self.low, self.high)))

    @cached_property
    def _lines(self) -> tuple[Array, Array | None]:
        z = read_only(in_lines(self.z))
        if not np.ndim(self.weight):
            return z, None
        return z, in_lines(read_only(np.broadcast_to(self.weight, self.z.shape), z.dtype))

    def _values(self, x: Array) -> Array:
        return like(x, self.weight) * self.phi(x, like(x, self.z))

    def prox(self, x: Array, step: Scalars) -> Array:
        s = np.asarray(step * self.weight, np.result_type(x, 1.0))
        with np.errstate(all="ignore"):  # in the cases that `where` then drops
            u = self.phi_prox(x, like(s, self.z), s)
        return self._boxed(u)

    def dual_ascent(self, w: Array, y: Array, nu: float, rho: float) -> Array:
        return self._ascent(self, NO_FLOORS, w, y, nu, rho)

    def _ascent(
        self, term: "DataTerm", floors: Array, w: Array, y: Array, nu: float, rho: float
    ) -> Array:
        """`dual_ascent` by the formulas of `term`, whose z is only a bound at the `floors`."""
        if not (term.is_compiled_for(y) and y.flags.c_contiguous):
            return super().dual_ascent(w, y, nu, rho)
        out, data = np.empty_like(y), self.data
        arrays = map(in_lines, (read_only(w, y.dtype), y, out))
        arguments = (*arrays, data, floors, y.dtype.type(nu), y.dtype.type(rho))
        threads.in_bands(ascent_loop(term.phi_prox), len(data.z), y.size / 2, *arguments)
        return out

    def _boxed(self, x: Array) -> Array:
        return x if self.low == -np.inf and self.high == np.inf else x.clip(self.low, self.high)

    def nearest_feasible(self, x: Array) -> Array:
        return self._boxed(x)

    def value_and_gap(
        self, x: Array, slope: Array, bounds: tuple[float, float]
    ) -> tuple[float, float]:
        """f(x), and how far f(x) + ⟨slope, x⟩ is above its minimum within the bounds."""
        if not self.is_compiled_for(x):
            with np.errstate(divide="ignore", invalid="ignore"):
                best = self.phi_tilted(slope, like(x, self.z), like(x, self.weight)).clip(*bounds)
            values = self._values(x)
            return total(values), total(values - self._values(best) + slope * (x - best))
        data = self.data
        sums = np.empty((len(data.z), 2))
        arrays = (in_lines(read_only(array, x.dtype)) for array in (x, slope))
        arguments = (*arrays, data, *map(x.dtype.type, bounds), sums)
        threads.in_bands(gap_loop(self.phi, self.phi_tilted), len(sums), x.size / 2, *arguments)
        value, gap = sums.sum(axis=0)
        return float(value), float(gap)

    def within(self, low: float, high: float) -> Self:
        """Adds a box constraint. Entry by entry, the prox is then just clipped."""
        boxed = copy.copy(self)
        boxed.low, boxed.high = low, high
        return boxed


@formula
def _downhill(slope: Scalars) -> Scalars:
    """The infinite end at which a line of this slope is lowest."""
    return where(slope > ZERO, -INFINITY, INFINITY)


@formula
def _positive(u: Scalars, z: Scalars) -> Scalars:
    """Iterates can stray below zero on their way. They are then judged just above it."""
    return maximum(u, maximum(abs(z) * NEAR_BLACK, TINY))


class SquaredDistance(DataTerm):
    """Σ weight·(x − z)² / 2, the data term for Gaussian noise.

    Parameters
    ----------
    z : float or ndarray, optional
        The data, by default 0.
    weight : float or ndarray, optional
        Not negative, and by default 1. Zero marks an entry that was not observed.

    Examples
    --------
    >>> import numpy as np
    >>> f = SquaredDistance(np.array([1.0, 3.0]))
    >>> f(np.zeros(2))
    5.0
    >>> f.prox(np.zeros(2), 1)
    array([0.5, 1.5])
    """

    def __init__(self, z: Scalars = 0.0, weight: Scalars = 1.0) -> None:
        super().__init__(z, weight)
        self.lipschitz, self.convexity = self.typical_weight, float(np.min(weight))

    @staticmethod
    @formula
    def phi(u: Scalars, z: Scalars) -> Scalars:
        return HALF * (u - z) * (u - z)

    @staticmethod
    @formula
    def phi_prox(v: Scalars, z: Scalars, s: Scalars) -> Scalars:
        return v + s / (ONE + s) * (z - v)

    @staticmethod
    @formula
    def phi_tilted(slope: Scalars, z: Scalars, w: Scalars) -> Scalars:
        return where(w > ZERO, z - slope / w, _downhill(slope))

    def gradient(self, x: Array) -> Array:
        return like(x, self.weight) * (x - like(x, self.z))

    def dual_step_for(self, scale: float) -> float:
        return self.typical_weight / 4


class AbsoluteDistance(DataTerm):
    """Σ weight·|x − z|, the data term for noise with outliers.

    Parameters
    ----------
    z : float or ndarray, optional
        The data, by default 0.
    weight : float or ndarray, optional
        Not negative, and by default 1. Zero marks an entry that was not observed.

    Examples
    --------
    >>> import numpy as np
    >>> f = AbsoluteDistance(np.array([0.5, 3.0]))
    >>> f(np.zeros(2))
    3.5
    >>> f.prox(np.zeros(2), 1)
    array([0.5, 1. ])
    """

    @staticmethod
    @formula
    def phi(u: Scalars, z: Scalars) -> Scalars:
        return abs(u - z)

    @staticmethod
    @formula
    def phi_prox(v: Scalars, z: Scalars, s: Scalars) -> Scalars:
        return z + (v - z - clip(v - z, -s, s))

    @staticmethod
    @formula
    def phi_tilted(slope: Scalars, z: Scalars, w: Scalars) -> Scalars:
        return where(abs(slope) <= w, z, _downhill(slope))


class Likelihood(DataTerm):
    """A smooth term on x ≥ 0 whose curvature grows as 1/x, so that its gradient is Lipschitz
    only away from black. `lipschitz` holds down to about half of the darkest datum.
    """

    is_smooth = True
    _curvature: float  # z·φ″(z, z)

    def __init__(self, z: Array, weight: Scalars = 1.0) -> None:
        super().__init__(z, weight)
        darkest = float(self.z.min())
        self._level = float(abs(thinned(self.z)).mean()) or 1.0
        if darkest > 0.01 * self._level:
            self.lipschitz = 2 * self._curvature * self.typical_weight / darkest

    def __call__(self, x: Array) -> float:
        return np.inf if ((x < 0) & (self.weight > 0)).any() else self.finite_value(x)

    def dual_step_for(self, scale: float) -> float:
        return self._curvature * self.typical_weight / self._level / 4


class Rayleigh(Likelihood):
    """Σ weight·(z − x)² / x on x ≥ 0, the data term for speckle of the form z = x + √x·noise.

    Parameters
    ----------
    z : ndarray
        The data.
    weight : float or ndarray, optional
        Not negative, and by default 1. Zero marks an entry that was not observed.

    Examples
    --------
    >>> import numpy as np
    >>> Rayleigh(np.array([2.0, 3.0]))(np.array([2.0, 1.0]))
    4.0
    """

    _curvature = 2.0

    @staticmethod
    @formula
    def phi(u: Scalars, z: Scalars) -> Scalars:
        u = _positive(u, z)
        return (z - u) * (z - u) / u

    @staticmethod
    @formula
    def phi_prox(v: Scalars, z: Scalars, s: Scalars) -> Scalars:
        # The root of u²(u − a) = c, by Newton's method from near it.
        a = v - s
        c = s * z * z
        cube_root = abs(z)  # of c, roughly and by square roots, since those vectorise
        for _ in range(3):
            cube_root = np.sqrt(abs(z) * np.sqrt(s * cube_root))
        bound = where(a > ZERO, c / abs(a) / abs(a), np.sqrt(c / abs(a)))
        u = maximum(a, ZERO) + where(bound < cube_root, bound, cube_root)
        for _ in range(5):
            derivative = u * (u + TWO * (u - a))
            u = u - where(derivative > ZERO, (u * u * (u - a) - c) / derivative, ZERO)
        return where(s > ZERO, maximum(u, ZERO), v)

    @staticmethod
    @formula
    def phi_tilted(slope: Scalars, z: Scalars, w: Scalars) -> Scalars:
        best = abs(z) * np.sqrt(w / (w + slope))
        return where(minimum(w, w + slope) > ZERO, best, _downhill(slope))

    def gradient(self, x: Array) -> Array:
        z = like(x, self.z)
        return like(x, self.weight) * (1 - (z / np.maximum(_positive(x, z), abs(z) / 4)) ** 2)


class Poisson(Likelihood):
    """Σ weight·(x − z·log x) on x ≥ 0, the negative log-likelihood of Poisson counts z.

    Parameters
    ----------
    z : ndarray
        The data, which are not negative.
    weight : float or ndarray, optional
        Not negative, and by default 1. Zero marks an entry that was not observed.

    Examples
    --------
    >>> import numpy as np
    >>> f = Poisson(np.array([0.0, 4.0]))
    >>> f(np.ones(2))
    2.0
    >>> f.prox(np.ones(2), 1)
    array([0., 2.])
    """

    _curvature = 1.0

    @cached_property
    def least_value(self) -> float:  # type: ignore[override]
        return self(self.z)

    @staticmethod
    @formula
    def phi(u: Scalars, z: Scalars) -> Scalars:
        u = _positive(u, z)
        return u - z * np.log(u)

    @staticmethod
    @formula
    def phi_prox(v: Scalars, z: Scalars, s: Scalars) -> Scalars:
        a = v - s
        root = np.sqrt(a * a + TWO * TWO * s * z)
        # Two forms of one root, each free of cancellation on its side.
        u = where(a > ZERO, HALF * (a + root), TWO * s * z / maximum(root + abs(a), TINY))
        return where(s > ZERO, u, v)

    @staticmethod
    @formula
    def phi_tilted(slope: Scalars, z: Scalars, w: Scalars) -> Scalars:
        return where(minimum(w, w + slope) > ZERO, z * w / (w + slope), _downhill(slope))

    def gradient(self, x: Array) -> Array:
        z = like(x, self.z)
        return like(x, self.weight) * (1 - z / np.maximum(_positive(x, z), z / 16))


class Known(DataTerm):
    """The constraint x = z wherever the weight is not zero."""

    is_constraint = True

    @staticmethod
    @formula
    def phi(u: Scalars, z: Scalars) -> Scalars:
        return ZERO * (u > z)  # of the shape of u, and zero even where that is infinite

    @staticmethod
    @formula
    def phi_prox(v: Scalars, z: Scalars, s: Scalars) -> Scalars:
        return where(s > ZERO, z, v)

    @staticmethod
    @formula
    def phi_tilted(slope: Scalars, z: Scalars, w: Scalars) -> Scalars:
        return where(w > ZERO, z, _downhill(slope))

    def nearest_feasible(self, x: Array) -> Array:
        return self.prox(x, 1.0)


class AtLeast(DataTerm):
    """Another data term, with no cost for exceeding z where z is only a `bound`."""

    def __init__(self, term: DataTerm, bound: Array) -> None:
        super().__init__(term.z, term.weight)
        self._term = term
        self._bound = bound
        self._caps = np.where(bound, term.z, np.inf)
        self.lipschitz, self.least_value = term.lipschitz, term.least_value

    @property
    def is_smooth(self) -> bool:
        return self._term.is_smooth

    def _capped(self, x: Array) -> Array:
        return np.minimum(x, like(x, self._caps))

    def phi(self, u: Scalars, z: Scalars) -> Scalars:
        return self._term.phi(self._capped(u), z)

    def phi_prox(self, v: Scalars, z: Scalars, s: Scalars) -> Scalars:
        return np.where(self._bound & (v > z), v, self._term.phi_prox(v, z, s))

    def phi_tilted(self, slope: Scalars, z: Scalars, w: Scalars) -> Scalars:
        return np.where(self._bound & (slope < 0), INFINITY, self._term.phi_tilted(slope, z, w))

    def gradient(self, x: Array) -> Array:
        return self._term.gradient(self._capped(x))

    def dual_step_for(self, scale: float) -> float:
        return self._term.dual_step_for(scale)

    def is_compiled_for(self, x: Array) -> bool:
        return False

    def dual_ascent(self, w: Array, y: Array, nu: float, rho: float) -> Array:
        floors = in_lines(read_only(np.broadcast_to(self._bound, y.shape), bool))
        return self._ascent(self._term, floors, w, y, nu, rho)
