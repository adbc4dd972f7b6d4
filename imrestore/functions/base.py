"""What a convex function is, and the ways to combine functions."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from imrestore.errors import RestoreError
from imrestore.image.arrays import Array, Scalars, Window, length, total, trailing
from imrestore.operators.base import Stack

# Where a norm's subgradient has the size of its weight, its argument is typically this fraction
# of the unknown's range. The ratio of the two is a good dual step.
DETAIL = 0.04


class Function(ABC):
    """A closed convex function f.

    A subclass gives its value `f(x)`, and its proximity operator

        f.prox(x, step) = argmin over u of step·f(u) + ½‖u − x‖².

    `f.prox_conjugate(y, step)` is that of the convex conjugate, and follows by Moreau's identity. A
    smooth function may add `f.gradient(x)`.

    Attributes
    ----------
    lipschitz : float or None
        The Lipschitz constant of the gradient, if f is smooth.
    convexity : float
        The modulus of strong convexity, by default 0.

    Examples
    --------
    >>> import numpy as np
    >>> class PositivePart(Function):
    ...     def __call__(self, x):
    ...         return np.maximum(x, 0).sum()
    ...
    ...     def prox(self, x, step):
    ...         return x - np.clip(x, 0, step)
    >>> PositivePart().prox_conjugate(np.array([-1.0, 0.5, 3.0]), 1)
    array([0. , 0.5, 1. ])
    """

    lipschitz: float | None = None
    convexity: float = 0.0

    typical_weight = 1.0  # the typical factor in front of the function
    least_value = 0.0  # its infimum, from which relative errors are measured
    is_entrywise = False  # a sum over entries, so that each may have its own step
    is_constraint = False  # zero on a set, and infinite elsewhere

    @abstractmethod
    def __call__(self, x: Array) -> float: ...

    @abstractmethod
    def prox(self, x: Array, step: Scalars) -> Array:
        """argmin over u of step·f(u) + ½‖u − x‖²"""

    def prox_conjugate(self, y: Array, step: Scalars) -> Array:
        """The prox of the convex conjugate, by Moreau's identity."""
        return y - step * self.prox(y / step, 1 / step)

    def gradient(self, x: Array) -> Array:
        raise NotImplementedError(f"{type(self).__name__} has no gradient")

    @property
    def is_smooth(self) -> bool:
        return self.lipschitz is not None

    def finite_value(self, x: Array, window: Window | None = None) -> float:
        """The value, leaving out constraints: iterates meet those only in the limit."""
        return 0.0 if self.is_constraint else self(x)

    def nearest_feasible(self, x: Array) -> Array:
        return self.prox(x, 1.0) if self.is_constraint else x

    def dual_step_for(self, scale: float) -> float:
        """A good dual step, for an unknown whose values span `scale`."""
        return self.typical_weight / (DETAIL * scale)

    def dual_ascent(self, w: Array, y: Array, nu: float, rho: float) -> Array:
        """With ỹ the prox of ν·f* at y + νw, moves y towards ỹ by ρ and returns 2ỹ − y."""
        move = self.prox_conjugate(y + nu * w, nu) - y
        reflected = y + 2 * move
        y += rho * move
        return reflected

    def fenchel_slack(self, w: Array, y: Array, nu: float) -> tuple[Array, float]:
        """A dual ŷ near y, and f(w) + f*(ŷ) − ⟨ŷ, w⟩, which is zero only if ŷ ∈ ∂f(w)."""
        near = self.prox(w + y / nu, 1 / nu)
        y = y + nu * (w - near)  # a subgradient at `near`, which gives f*(y)
        slack = abs(self.finite_value(w) - self.finite_value(near) - total(y * (w - near)))
        return y, slack + nu * length(w - self.nearest_feasible(w)) ** 2


class Pointwise(Function):
    """A sum over pixels, which can therefore be taken over part of an image."""

    @abstractmethod
    def _values(self, x: Array) -> Array: ...

    def __call__(self, x: Array) -> float:
        return self.finite_value(x)

    def finite_value(self, x: Array, window: Window | None = None) -> float:
        return total(self._values(x)[trailing(window or ())])


def checked_weight(weight: Scalars) -> Scalars:
    if not np.all(np.isfinite(weight)) or np.min(weight) < 0:
        raise RestoreError("a weight must be finite and not negative, or the term is not convex")
    return np.asarray(weight) if np.ndim(weight) else float(weight)


def like(x: Array, values: Scalars) -> Scalars:
    """`values` in a form that does not widen x's type."""
    return values.astype(x.dtype, copy=False) if isinstance(values, np.ndarray) else values


class Zero(Function):
    is_entrywise = True

    def __call__(self, x: Array) -> float:
        return 0.0

    def prox(self, x: Array, step: Scalars) -> Array:
        return x


class Stacked(Function):
    """Σ fᵢ(wᵢ / cᵢ) on the output of a Stack, whose scales cᵢ it thereby undoes."""

    def __init__(self, parts: Sequence[Function], stack: Stack) -> None:
        self.parts, self.stack = parts, stack

    def __call__(self, x: Array) -> float:
        blocks = zip(self.parts, self.stack.scales, self.stack.split(x), strict=True)
        return sum(f(w / c) for f, c, w in blocks)

    def prox(self, x: Array, step: Scalars) -> Array:
        return x - step * self.prox_conjugate(x / step, 1 / step)

    def prox_conjugate(self, y: Array, step: Scalars) -> Array:
        out, split = np.empty_like(y), self.stack.split
        steps = split(step) if np.ndim(step) else [step] * len(self.parts)
        for f, c, v, s, part in zip(
            self.parts, self.stack.scales, split(y), steps, split(out), strict=True
        ):
            np.divide(f.prox_conjugate(c * v, c * c * s), c, out=part)
        return out
