"""The forms in which solvers see a Problem. A form that does not fit says why."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imrestore.errors import ConfigError, warn
from imrestore.functions.base import Function, Stacked, Zero
from imrestore.functions.norms import Huber
from imrestore.image.arrays import Array, Scalars, aligned, length
from imrestore.operators.base import Identity, Operator, Stack
from imrestore.solvers.problem import Problem, Term


class Unsuitable(ConfigError):
    """This solver cannot take this problem."""


class Block:
    """Several terms as one g(Bx). They are scaled to the norm of the last, which is the prior."""

    def __init__(self, terms: Sequence[Term], problem: Problem) -> None:
        self.terms = terms = terms or [Term(Zero(), Identity(problem.start.shape))]
        main = next((term for term in reversed(terms) if not term.f.is_constraint), terms[-1])
        # A dual step that suits the scale of the data. Default steps follow from it.
        self.penalty = main.f.dual_step_for(problem.scale)
        self.g: Function = main.f
        self.B: Operator = main.A
        if len(terms) > 1:
            scales = [(main.A.norm or 1) / (term.A.norm or 1) for term in terms]
            self.B = Stack([term.A for term in terms], scales)
            self.g = Stacked([term.f for term in terms], self.B)
        self._start = problem.start

    @cached_property
    def norm2(self) -> float:
        """‖B‖², or 1 if B is zero."""
        return self.B.norm**2 or 1.0

    def zeros(self) -> Array:
        """A dual variable to start from."""
        return aligned(np.zeros, self.B.out_shape, self._start.dtype)

    def duals(self, y: Array) -> dict[Term, Array]:
        """The dual y of the whole block, as the dual of each of its terms."""
        if not isinstance(self.B, Stack):
            return {self.terms[0]: y}
        parts = zip(self.terms, self.B.scales, self.B.split(y), strict=True)
        return {term: c * part for term, c, part in parts}


class State:
    """An iterate. Duals are unpacked only when the driver looks at them."""

    may_be_infeasible = True  # x may lie outside the bounds of its data term

    def __init__(self, x: Array, *duals: tuple[Block, Array]) -> None:
        self._x = x
        self._duals = duals

    @property
    def x(self) -> Array:
        return self._x

    def duals(self) -> Mapping[Term, Array]:
        return {term: part for block, y in self._duals for term, part in block.duals(y).items()}

    def change(self, previous: "State") -> float:
        """‖x − x⁻‖/‖x‖"""
        return length(self.x - previous.x) / (length(self.x) or 1)


States = Iterator[State]


@dataclass
class ProxForm:
    """f(x) + g(Bx), both with a simple prox."""

    problem: Problem
    f: Function
    block: Block

    def steps(self, step: float | None, product: float) -> tuple[float, float]:
        """The primal and dual steps a, b with ab‖B‖² = product."""
        a = step or product**0.5 / (self.block.penalty * self.block.norm2)
        return a, product / (a * self.block.norm2)


def prox_form(problem: Problem) -> ProxForm:
    f, rest = problem.parts
    return ProxForm(problem, f or Zero(), Block(rest, problem))


def strongly_convex_form(problem: Problem) -> ProxForm:
    form = prox_form(problem)
    if not form.f.convexity:
        raise Unsuitable("it needs a strongly convex function of x itself")
    return form


def sweep_form(problem: Problem) -> ProxForm:
    tv = problem.tv_form and problem.tv_form[1]
    if not tv or tv.axes != 2 or isinstance(tv.f, Huber):
        raise Unsuitable("its sweep needs a pixel-wise data term plus TV, on a 2-D image")
    return prox_form(problem)


@dataclass
class SmoothForm:
    """h(x) + g(Bx), h smooth. As in the papers, parameters refer to h without its weight."""

    problem: Problem
    h: Term
    block: Block

    @property
    def weight(self) -> float:
        return self.h.f.typical_weight

    @property
    def curvature(self) -> float | None:
        """The Lipschitz constant of the outer function's gradient, without the weight."""
        return self.h.f.lipschitz and self.h.f.lipschitz / self.weight

    @cached_property
    def lipschitz(self) -> float | None:
        return self.curvature and self.curvature * (self.h.A.norm**2 or 1)

    def require(self, bound: float | None, parameter: str) -> float:
        """The Lipschitz `bound`, for the default of this parameter. Without one, refuses."""
        if not bound:
            raise Unsuitable(
                "the data term's gradient is not Lipschitz where the image is black, so no step "
                f"is safe (set solver.{parameter} to try one)"
            )
        return bound


def smooth_form(problem: Problem) -> SmoothForm:
    h = next((term for term in problem.terms if term.f.is_smooth), None)
    if not h:
        raise Unsuitable("it needs a data term that has a gradient")
    return SmoothForm(problem, h, Block([t for t in problem.terms if t is not h], problem))


def hessian_spectrum(term: Term, problem: Problem) -> Scalars | None:
    """The eigenvalues of a quadratic term's Hessian, if the problem's basis makes it diagonal."""
    if not term.quadratic or term.f.convexity != term.f.lipschitz:
        return None
    spectrum = term.A.gram_spectrum(problem.eigenbasis)
    return term.f.typical_weight * spectrum.values if spectrum.exact else None


def invertible_form(problem: Problem) -> SmoothForm:
    form = smooth_form(problem)
    hessian = hessian_spectrum(form.h, problem)
    if hessian is None or np.min(hessian) < 1e-3 * np.max(hessian):
        raise Unsuitable(
            "it needs a quadratic data term with a well-conditioned Hessian that an FFT or DCT "
            "inverts"
        )
    return form


def proximal_form(problem: Problem) -> SmoothForm:
    form = smooth_form(problem)
    if not form.h.direct or hessian_spectrum(form.h, problem) is None:
        raise Unsuitable("it needs the data term ½‖x − z‖², with no operator or mask")
    return form


def any_form(problem: Problem) -> Problem:
    return problem


def check_bound(holds: bool, bound: str, found: str) -> None:
    """Warns unless the bound holds. To step outside it is the user's right."""
    if not holds:
        warn(f"the steps are outside the proved bound {bound} ({found}); running anyway")


def relaxed(old: Sequence[Array], new: Sequence[Array], rho: float) -> Sequence[Array]:
    """Each variable, moved ρ times the way from its old value to its new one."""
    if rho == 1:
        return new
    return [before + rho * (after - before) for before, after in zip(old, new, strict=True)]


def relaxations(rho: float) -> Iterator[float]:
    """ρ, but 1 at every tenth step. Over-relaxing makes the fastest modes swing, and die out only
    as (ρ − 1)ᵏ. A plain step removes them, just where the driver tests for convergence.
    """
    check_bound(0 < rho < 2, "0 < relaxation < 2", f"relaxation = {rho:g}")
    return itertools.cycle([rho] * 9 + [min(rho, 1.0)])
