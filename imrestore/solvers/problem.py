"""A sum of convex functions of linear operators."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from imrestore.errors import RestoreError
from imrestore.functions import Box, Function, SquaredDistance
from imrestore.functions.data import DataTerm
from imrestore.functions.variation import Variation
from imrestore.image.arrays import Array, Shape, Window, spread
from imrestore.image.pixels import native
from imrestore.operators import Identity, Matrix, Operator
from imrestore.operators.basis import Basis


@dataclass(frozen=True, eq=False)
class Term:
    """f(Ax). Where a window is set, logs report the energy within it."""

    f: Function
    A: Operator
    window: Window | None = None

    @property
    def direct(self) -> bool:
        """Whether f acts on x itself."""
        return isinstance(self.A, Identity)

    @property
    def quadratic(self) -> bool:
        return isinstance(self.f, SquaredDistance)

    @cached_property
    def tv(self) -> Variation | None:
        """The compiled form, if this is the total variation of an image with a channel axis."""
        return Variation.of(self.f, self.A)

    def value(self, x: Array) -> float:
        """The value within the window, leaving out constraints."""
        if self.tv:
            return self.tv.value(x, self.window)
        return self.f.finite_value(self.A(x), self.window)

    def gradient(self, x: Array) -> Array:
        return self.A.adjoint(self.f.gradient(self.A(x)))

    def ascend(self, x: Array, y: Array, nu: float, rho: float) -> Array:
        """With ỹ the prox of ν·f* at y + νAx, moves y towards ỹ by ρ and returns Aᵀ(2ỹ − y)."""
        if self.tv:
            return self.tv.ascend(x, y, nu, rho)
        return self.A.adjoint(self.f.dual_ascent(self.A(x), y, nu, rho))


class Problem:
    """A sum Σ fᵢ(Aᵢx) of convex functions of linear operators, to be minimised by `solve`.

    Parameters
    ----------
    terms : iterable
        Each is a `Function` of x itself, or a pair (function, operator). An operator is an
        `Operator`, a NumPy matrix, a SciPy sparse matrix or a `LinearOperator`. A matrix acts on
        the flattened x.
    start : ndarray, optional
        The first iterate, which also sets the shape of x. The work is in float32 if this is, and
        otherwise in float64. By default it is zero, in the shape that the first operator takes.

    Attributes
    ----------
    terms : list of Term
        Each has its function `f` and its operator `A`.
    start : ndarray
        The first iterate.

    Raises
    ------
    RestoreError
        If there is no term, a shape does not fit, or nothing tells the shape of x.

    Examples
    --------
    The lasso, ½‖Ax − z‖² + ‖x‖₁:

    >>> import numpy as np
    >>> from imrestore import Problem
    >>> from imrestore.functions import L1Norm, SquaredDistance
    >>> A = np.diag([1.0, 2.0])
    >>> problem = Problem([(SquaredDistance(np.array([3.0, 0.0])), A), L1Norm()])
    >>> problem.energy(np.array([2.0, 0.0]))
    2.5
    """

    def __init__(self, terms: Iterable[Any], start: Array | None = None) -> None:
        terms = [t if isinstance(t, Term | tuple | list) else (t, None) for t in terms]
        if start is None:
            start = np.zeros(_shape_from(terms))
        start = np.asarray(start)
        self.start = native(start, "f" if start.dtype.type is np.float32 else "d")
        self.terms = [t if isinstance(t, Term) else _term(start.shape, *t) for t in terms]
        if not self.terms:
            raise RestoreError("a problem needs at least one term")
        self.scale = spread(self.start)
        self.bounds = (-np.inf, np.inf)  # known to hold a minimiser, which makes gaps finite

    def energy(self, x: Array) -> float:
        """The value of the sum at x, leaving out constraints."""
        return sum(term.f.finite_value(term.A(x), term.window) for term in self.terms)

    def nearest_feasible(self, x: Array) -> Array:
        """x, projected onto each constraint on x itself in turn."""
        for term in self.terms:
            x = term.f.nearest_feasible(x) if term.direct else x
        return x

    @cached_property
    def eigenbasis(self) -> Basis | None:
        """The Fourier or cosine basis of the first operator that has one."""
        return next((term.A.eigenbasis for term in self.terms if term.A.eigenbasis), None)

    @cached_property
    def parts(self) -> tuple[Function | None, list[Term]]:
        """The sum as one function of x itself that has a simple prox, and the other terms."""
        direct = [term for term in self.terms if term.direct]
        if not direct:
            return None, self.terms
        f = direct[0].f
        taken = direct[:1]
        box = direct[-1].f
        if isinstance(f, DataTerm) and isinstance(box, Box) and not np.ndim(box.low + box.high):
            f = f.within(float(box.low), float(box.high))
            taken.append(direct[-1])
        return f, [term for term in self.terms if term not in taken]

    @cached_property
    def tv_form(self) -> tuple[DataTerm, Variation] | None:
        """The data term and the variation, if the sum is a pixel-wise term plus total variation."""
        f, rest = self.parts
        if not (isinstance(f, DataTerm) and len(rest) == 1 and rest[0].tv):
            return None
        return (f, rest[0].tv) if f.is_compiled_for(self.start) else None


def _term(shape: Shape, f: Function, A: Any) -> Term:
    if not isinstance(f, Function):
        raise RestoreError(f"a term is a Function or (Function, operator), not {type(f).__name__}")
    if not isinstance(A, Operator):
        A = Identity(shape) if A is None else Matrix(A, shape)
    if A.in_shape != shape:
        raise RestoreError(f"{type(A).__name__} acts on shape {A.in_shape}, but x has {shape}")
    if isinstance(f, DataTerm) and f.z.ndim and f.z.shape != A.out_shape:
        raise RestoreError(f"the data have shape {f.z.shape}, but the operator gives {A.out_shape}")
    return Term(f, A)


def _shape_from(terms: list[Any]) -> Shape:
    for _, A in terms:
        if A is not None:
            return (A if isinstance(A, Operator) else Matrix(A)).in_shape
    raise RestoreError("no operator tells the shape of x; pass `start`")
