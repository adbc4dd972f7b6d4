"""The Bregman (ADMM) family, for f(x) + g(Bx) with a quadratic f and any other terms in g.

All share one iteration: y⁺ = prox of ν·g* at y + νBx, and x⁺ minimises
f(u) + ⟨Bᵀ(2y⁺ − y), u⟩ + ½‖u − x‖²_S. They differ in S. Unless `nu` is set, each term of g has
its own ν, from its weight and the scale of the data.
"""

from typing import Literal

import numpy as np

from imrestore.image.arrays import Array
from imrestore.operators.convolution import Blur
from imrestore.solvers.balance import Balance
from imrestore.solvers.forms import Block, State, States, check_bound, hessian_spectrum, relaxations
from imrestore.solvers.head_start import has_head_start, head_start
from imrestore.solvers.linear import (
    ConjugateGradientStep,
    DirectStep,
    FilteredStep,
    NormalEquations,
    TransformStep,
)
from imrestore.solvers.problem import Problem, Term

# "preconditioned cg" and "direct" give way to an FFT or DCT where that is exact.
LinearSolve = Literal["preconditioned cg", "plain cg", "direct", "linearised"]

INNER = 30  # steps of conjugate gradients
# The picture settles sooner if each ν starts at this share of the usual one.
FIRST_PENALTY = {"data": 0.6, "prior": 0.3, "constraint": 0.4, "inactive constraint": 0.05}


def split_bregman(
    problem: Problem,
    nu: float | None = None,
    relaxation: float = 1.0,
    inner: int = INNER,
    direct: bool = False,
) -> States:
    """Split Bregman, or ADMM, for f(x) + g(Bx).

    Update: the family's, with S = νBᵀB. The linear system is solved by DCT or FFT where that is
    exact, and otherwise by preconditioned conjugate gradients or, if `direct`, by a sparse
    factorisation.
    Bound: any ν > 0.
    Source: Li, Shen, Xu and Zhang, "Multi-Step Proximity Algorithms", (86); Chen, Huang and Zhang,
    "A primal-dual fixed point algorithm for convex separable minimization", (4.10).
    """
    linear_solve: LinearSolve = "direct" if direct else "preconditioned cg"
    return Splitting(problem, nu, linear_solve, inner).run(relaxation)


def admm_cg(
    problem: Problem, nu: float | None = None, relaxation: float = 1.0, inner: int = INNER
) -> States:
    """ADMM for f(x) + g(Bx), always with plain conjugate gradients.

    Update: the family's, with S = νBᵀB.
    Bound: any ν > 0.
    Source: Liu, "Implicit Fixed-point Proximity Framework", 4.3.1.
    """
    return Splitting(problem, nu, "plain cg", inner).run(relaxation)


def improved_bregman(
    problem: Problem,
    nu: float | None = None,
    theta: float = 0.9,
    c: float | None = None,
    inner: int = INNER,
) -> States:
    """Improved split Bregman for f(x) + g(Bx). At θ = 1 it is `split-bregman`.

    Update: the family's, with S = νθBᵀB + c(1−θ)I.
    Bound: c > ν‖B‖² and 0 ≤ θ ≤ 1.
    Source: Li, Shen, Xu and Zhang, "Multi-Step Proximity Algorithms", (94).
    """
    splitting = Splitting(problem, nu, "preconditioned cg", inner)
    least = splitting.penalty_norm()
    c = c or 1.01 * least
    check_bound(c >= least, f"c > ν‖B‖² = {least:.4g}", f"c = {c:g}")
    check_bound(0 <= theta <= 1, "0 ≤ θ ≤ 1", f"θ = {theta:g}")
    return splitting.run(1.0, theta=theta, c=c * (1 - theta))


def double_alm(
    problem: Problem,
    nu: float | None = None,
    gamma: float = 0.1,
    c: float | None = None,
    inner: int = INNER,
) -> States:
    """Doubly augmented Lagrangian method for f(x) + g(Bx).

    Update: the family's, with S = νBᵀB + cI and the dual step ν/(1+γ).
    Bound: any ν, c, γ > 0.
    Source: Shen, "Proximity Algorithms and Its Applications in Image Processing", Special cases.
    """
    splitting = Splitting(problem, nu, "preconditioned cg", inner)
    return splitting.run(1.0, c=c or 0.01 * splitting.penalty_norm(), damping=1 + gamma)


def linearized_admm(
    problem: Problem,
    nu: float | None = None,
    relaxation: float = 1.9,
    c: float | None = None,
    adaptive: bool = True,
    *,
    balance: Balance | None = None,
    tuned_start: bool = False,
    until_settled: bool = False,
) -> States:
    """Linearised ADMM for f(x) + g(Bx), with no inner iterations.

    Update: the family's, with S = νBᵀB + R + cI. The positive semi-definite R fills νBᵀB up to a
    matrix that an FFT or a DCT inverts. A quadratic term which that transform does not make
    diagonal joins g. If `adaptive`, and `nu` is not set, each ν is rebalanced from time to
    time.
    Bound: any ν, c > 0.
    Source: Shen, "Proximity Algorithms and Its Applications in Image Processing", Special cases.
    """
    splitting = Splitting(problem, nu, "linearised")
    assert isinstance(splitting.step, TransformStep)
    c = c or 1e-7 * splitting.step.penalty_norm(splitting.nus)
    if tuned_start:
        splitting.tune_start(until_settled)
    if nu or not adaptive:
        return splitting.run(relaxation, c=c)
    return splitting.run(relaxation, c=c, balance=balance or Balance())


class Splitting:
    """The terms sorted into f and g, and the `linear_solve` by which x⁺ is found."""

    def __init__(
        self, problem: Problem, nu: float | None, linear_solve: LinearSolve, inner: int = INNER
    ) -> None:
        self.problem = problem
        diagonal = [term for term in problem.terms if hessian_spectrum(term, problem) is not None]
        quadratic = [term for term in problem.terms if term.quadratic]
        self.f_terms = diagonal if linear_solve == "linearised" else quadratic
        self.g_terms = [term for term in problem.terms if term not in self.f_terms]
        self.blocks = [Block([term], problem) for term in self.g_terms]
        self.nus = [nu or block.penalty for block in self.blocks]
        self.step = self._x_step(linear_solve, inner, f_is_diagonal=self.f_terms == diagonal)
        self._has_head_start = False

    def _x_step(
        self, linear_solve: LinearSolve, inner: int, f_is_diagonal: bool
    ) -> TransformStep | NormalEquations:
        problem, f_terms, g_terms = self.problem, self.f_terms, self.g_terms
        if linear_solve == "plain cg":
            return ConjugateGradientStep(f_terms, g_terms, inner, None)
        if linear_solve == "linearised":
            K = None if f_terms else g_terms[0].A
            response = K.response(problem.start.dtype) if isinstance(K, Blur) else None
            if response is not None:
                return FilteredStep(problem, g_terms, response)
            return TransformStep(problem, f_terms, g_terms)
        transform = TransformStep(problem, f_terms, g_terms)
        if f_is_diagonal and all(t.A.gram_spectrum(problem.eigenbasis).exact for t in g_terms):
            return transform
        if linear_solve == "direct":
            return DirectStep(f_terms, g_terms)
        return ConjugateGradientStep(f_terms, g_terms, inner, transform)

    def tune_start(self, until_settled: bool) -> None:
        """Chooses the start of `auto`: a head start where that is quicker, and smaller first ν
        for a deblurring run that ends when its picture has settled.
        """
        self._has_head_start = has_head_start(self.problem)
        data = self.problem.terms[0]
        is_deblurring = data in self.g_terms and data.f.is_smooth and data.A.eigenbasis
        if not (until_settled and is_deblurring and any(term.tv for term in self.g_terms)):
            return
        for i, term in enumerate(self.g_terms):
            if term is data:
                kind = "data"
            elif not term.f.is_constraint:
                kind = "prior"
            elif term.direct and term.f(self.problem.start) == 0:
                kind = "inactive constraint"
            else:
                kind = "constraint"
            self.nus[i] *= FIRST_PENALTY[kind]

    def penalty_norm(self) -> float:
        """ν‖B‖², or a bound just above it."""
        return sum(nu * block.norm2 for nu, block in zip(self.nus, self.blocks, strict=True))

    def run(
        self,
        relaxation: float,
        theta: float = 1.0,
        c: float = 0.0,
        damping: float = 1.0,
        balance: Balance | None = None,
    ) -> States:
        """The iterates for S = νθBᵀB + cI, with the dual step ν/damping."""
        x = self.problem.start
        ys = [block.zeros() for block in self.blocks]
        nus = self.nus
        if self._has_head_start:
            x = yield from head_start(self.problem, self.blocks[0], ys[0])
            self.step = TransformStep(self.problem, self.problem.terms[:1], self.g_terms, x)
        self.step.set_metric([theta * nu for nu in nus], c)
        for k, rho in enumerate(relaxations(relaxation)):
            yield State(x, *zip(self.blocks, ys, strict=True))
            if balance and balance.due(k):
                nus = balance.update(k, nus, self.g_terms, x, ys)
                self.step.set_metric(nus, c)
            duals = list(zip(self.g_terms, ys, (nu / damping for nu in nus), strict=True))
            if isinstance(self.step, FilteredStep):
                x = self.step.with_dual_step(_dual_steps(duals[1:], x, rho), *duals[0], rho)
            else:
                x = self.step(x, _dual_steps(duals, x, rho), rho)


def _dual_steps(duals: list[tuple[Term, Array, float]], x: Array, rho: float) -> Array:
    """Moves the dual y of each (term, y, ν) in place, and returns Σ Aᵀ(2y⁺ − y)."""
    if not duals:
        return np.zeros_like(x)
    *others, (last, y, nu) = duals
    slope = last.ascend(x, y, nu, rho)
    for term, y, nu in others:
        slope += term.ascend(x, y, nu, rho)
    return slope
