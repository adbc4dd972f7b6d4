"""How far an iterate is from a minimiser, judged the same way for every solver.

For any duals yᵢ and a minimiser x*,

    E(x) − E(x*) ≤ Σ slackᵢ + ⟨r, x − x*⟩,

where slackᵢ = fᵢ(Aᵢx) + fᵢ*(yᵢ) − ⟨yᵢ, Aᵢx⟩ and r = Σ Aᵢᵀyᵢ. If a pixel-wise term of x itself
can take up all of r, the right side is the duality gap. Otherwise the slacks and r together are
the residual of the optimality conditions, which vanishes only at a minimiser.
"""

from functools import reduce
from typing import NamedTuple, Protocol

import numpy as np

from imrestore.functions.data import DataTerm
from imrestore.image.arrays import Array, length
from imrestore.solvers.forms import State
from imrestore.solvers.problem import Problem, Term


class Verdict(NamedTuple):
    energy: float | None
    error: float  # the relative gap if the problem has one, else the relative residual


def has_gap(problem: Problem) -> bool:
    f = problem.parts[0]
    return isinstance(f, DataTerm) and bool(f.convexity or np.isfinite(problem.bounds).all())


class Judging(Protocol):
    """What the driver needs of a measure. Without `residual`, a costly one may be left out."""

    has_gap: bool

    def __call__(self, state: State, residual: bool = True) -> Verdict: ...


class NoJudge:
    """For a method that has no energy."""

    has_gap = False

    def __call__(self, state: State, residual: bool = True) -> Verdict:
        return Verdict(None, 0.0)


class Judge:
    """Measures the energy of iterates, and their relative duality gap or residual."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.has_gap = has_gap(problem)
        self.least_value = sum(term.f.least_value for term in problem.terms)
        # Energies this small are rounding, as when the image is constant.
        x = problem.start
        self._rounding = float(np.finfo(x.dtype).eps) * x.size * float(abs(x.flat[0]) + 1e-30)

    def __call__(self, state: State, residual: bool = True) -> Verdict:
        problem = self._problem
        if not (residual or self.has_gap):
            energy = self._energy(state)
            return Verdict(energy, np.inf if energy - self.least_value else 0.0)
        energy, slack, imbalance = self._measure(state)
        error = max(slack, 0) / max(energy - self.least_value, self._rounding) + imbalance**2
        if any(term.window for term in problem.terms):
            energy = self._energy(state)
        return Verdict(energy, error if energy - self.least_value else 0.0)

    def _feasible(self, state: State) -> Array:
        return self._problem.nearest_feasible(state.x) if state.may_be_infeasible else state.x

    def _energy(self, state: State) -> float:
        x = self._feasible(state)
        return sum(term.value(x) for term in self._problem.terms)

    def _bounds(self, f: DataTerm) -> tuple[float, float]:
        low, high = (min(max(bound, f.low), f.high) for bound in self._problem.bounds)
        return low, high

    def _measure(self, state: State) -> tuple[float, float, float]:
        """The energy, the sum of the slacks, and the length of r over the longest Aᵢᵀyᵢ."""
        problem = self._problem
        duals = state.duals()
        x = self._feasible(state)
        f, rest = problem.parts
        energy = slack = 0.0
        subgradients = []
        for term in rest:
            value, gap, subgradient = self._assess(term, x, duals.get(term))
            energy += value
            slack += gap
            subgradients.append(subgradient)
        r = reduce(np.add, subgradients) if subgradients else np.zeros_like(x)
        if self.has_gap and isinstance(f, DataTerm):
            value, gap = f.value_and_gap(x, r, self._bounds(f))
            return energy + value, slack + gap, 0.0
        if f:
            y, gap = f.fenchel_slack(x, -r, f.dual_step_for(problem.scale))
            energy += f.finite_value(x)
            slack += gap
            r = r + y
        # At the minimiser of a lone term its Aᵀy vanishes too, and the energy gives the scale.
        least = 0.01 * abs(energy - self.least_value) / (problem.scale * x.size**0.5)
        largest = max([least, *map(length, subgradients)])
        return energy, slack, length(r) / (largest or 1)

    def _assess(self, term: Term, x: Array, y: Array | None) -> tuple[float, float, Array]:
        """The term's value, its slack and Aᵀy, with y made feasible."""
        if term.tv:
            return term.tv.assess(x, np.zeros(term.A.out_shape, x.dtype) if y is None else y)
        f = term.f
        w = term.A(x)
        if y is None and f.is_smooth:
            y, slack = f.gradient(w), 0.0
        else:
            y = np.zeros_like(w) if y is None else y
            y, slack = f.fenchel_slack(w, y, f.dual_step_for(self._problem.scale))
        return f.finite_value(w), slack, term.A.adjoint(y)
