"""The Bregman (ADMM) family, for f(x) + g(Bx) with a quadratic f and any other terms in g.

All share one iteration: y⁺ = prox of ν·g* at y + νBx, and x⁺ minimises
f(u) + ⟨Bᵀ(2y⁺ − y), u⟩ + ½‖u − x‖²_S. They differ in S. Unless `nu` is set, each term of g has
its own ν, from its weight and the scale of the data.
"""

from collections.abc import Sequence

import numpy as np

from imrestore.functions import GroupNorm
from imrestore.image.arrays import Array, length, trailing
from imrestore.operators.convolution import Blur
from imrestore.solvers.forms import Block, State, States, check_bound, hessian_spectrum, relaxations
from imrestore.solvers.head_start import has_head_start, head_start
from imrestore.solvers.linear import ConjugateGradientStep, FilteredStep, TransformStep
from imrestore.solvers.problem import Problem, Term

INNER = 30
RIM, BOOST = 5.0, 2.0  # see Balance
SHAPED = 20  # iterations
# The picture settles sooner if each ν starts at this share of the usual one. A bound that the start
# has met is seldom in the way.
FIRST = {"data": 0.6, "prior": 0.3, "bound": 0.4, "met": 0.05}


def split_bregman(
    problem: Problem, nu: float | None = None, relaxation: float = 1.0, inner: int = INNER
) -> States:
    """Split Bregman, or ADMM, for f(x) + g(Bx).

    Update: the family's, with S = νBᵀB. The linear system is solved by DCT or FFT where that is
    exact, and otherwise by preconditioned conjugate gradients.
    Bound: any ν > 0.
    Source: Li, Shen, Xu and Zhang, "Multi-Step Proximity Algorithms", (86).
    """
    return Splitting(problem, nu, inner).run(relaxation)


def admm_cg(
    problem: Problem, nu: float | None = None, relaxation: float = 1.0, inner: int = INNER
) -> States:
    """ADMM for f(x) + g(Bx), always with plain conjugate gradients.

    Update: the family's, with S = νBᵀB.
    Bound: any ν > 0.
    Source: Liu, "Implicit Fixed-point Proximity Framework", 4.3.1.
    """
    return Splitting(problem, nu, inner, transforms=False).run(relaxation)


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
    splitting = Splitting(problem, nu, inner)
    least = splitting.stiffness()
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
    splitting = Splitting(problem, nu, inner)
    return splitting.run(1.0, c=c or 0.01 * splitting.stiffness(), damping=1 + gamma)


def linearized_admm(
    problem: Problem,
    nu: float | None = None,
    relaxation: float = 1.9,
    c: float | None = None,
    adaptive: bool = True,
    *,
    balance: "Balance | None" = None,
    hurried: bool = False,
    rough: bool = False,
) -> States:
    """Linearised ADMM for f(x) + g(Bx), with no inner iterations.

    Update: the family's, with S = νBᵀB + R + cI. The positive semi-definite R fills νBᵀB up to a
    matrix that an FFT or a DCT inverts. A quadratic term which that transform does not make
    diagonal joins g. If `adaptive`, and `nu` is not set, each ν is rebalanced from time to
    time.
    Bound: any ν, c > 0.
    Source: Shen, "Proximity Algorithms and Its Applications in Image Processing", Special cases.
    """
    splitting = Splitting(problem, nu, inner=0)
    assert isinstance(splitting.step, TransformStep)
    c = c or 1e-7 * splitting.step.stiffness(splitting.nus)
    if hurried:
        splitting.hurry(rough)
    return splitting.run(
        relaxation, c=c, balance=(balance or Balance()) if adaptive and not nu else None
    )


class Splitting:
    """The terms sorted into f and g, and the means to solve for x. No `inner` steps: linearise."""

    _head_start = False

    def __init__(
        self, problem: Problem, nu: float | None, inner: int, transforms: bool = True
    ) -> None:
        terms, self.problem = problem.terms, problem
        diagonal = [t for t in terms if hessian_spectrum(t, problem) is not None]
        kept = [t for t in terms if t.quadratic] if inner else diagonal
        self.split = [t for t in terms if t not in kept]
        self.blocks = [Block([term], problem) for term in self.split]
        self.nus = [nu or block.penalty for block in self.blocks]
        self.step: TransformStep | ConjugateGradientStep
        if not transforms:
            self.step = ConjugateGradientStep(kept, self.split, inner, None)
            return
        blur = None if inner or kept else self.split[0].A
        if isinstance(blur, Blur) and (response := blur.response(problem.start.dtype)) is not None:
            self.step = FilteredStep(problem, self.split, response)
            return
        self.step = transform = TransformStep(problem, kept, self.split)
        if inner and not (
            kept == diagonal
            and all(t.A.gram_spectrum(problem.eigenbasis).exact for t in self.split)
        ):
            self.step = ConjugateGradientStep(kept, self.split, inner, transform)

    def hurry(self, rough: bool) -> None:
        """Takes the start that measures best. A `rough` run ends once the picture has settled."""
        self._head_start = has_head_start(self.problem)
        fit, start = self.problem.terms[0], self.problem.start
        behind_operator = fit in self.split and fit.f.is_smooth and fit.A.eigenbasis
        if rough and behind_operator and any(term.tv for term in self.split):
            for i, term in enumerate(self.split):
                kind = "data" if term is fit else "bound" if term.f.is_constraint else "prior"
                met = kind == "bound" and term.direct and term.f(start) == 0
                self.nus[i] *= FIRST["met" if met else kind]

    def stiffness(self) -> float:
        """ν‖B‖², or a bound just above it."""
        return sum(nu * block.norm2 for nu, block in zip(self.nus, self.blocks, strict=True))

    def run(
        self,
        relaxation: float,
        theta: float = 1.0,
        c: float = 0.0,
        damping: float = 1.0,
        balance: "Balance | None" = None,
    ) -> States:
        x, ys, nus = self.problem.start, [block.zeros() for block in self.blocks], self.nus
        if self._head_start:
            x = yield from head_start(self.problem, self.blocks[0], ys[0])
            self.step = TransformStep(self.problem, self.problem.terms[:1], self.split, x)
        self.step.set_metric([theta * nu for nu in nus], c)
        for k, rho in enumerate(relaxations(relaxation)):
            yield State(x, *zip(self.blocks, ys, strict=True))
            if balance and balance.due(k):
                nus = balance.update(k, nus, self.split, x, ys)
                self.step.set_metric(nus, c)
            steps = list(zip(self.split, ys, (nu / damping for nu in nus), strict=True))
            if isinstance(self.step, FilteredStep):
                x = self.step.pulled(_force(steps[1:], x, rho), *steps[0], rho)
            else:
                x = self.step(x, _force(steps, x, rho), rho)


def _force(steps: list[tuple[Term, Array, float]], x: Array, rho: float) -> Array:
    """Takes the dual step of each term, and returns Σ Aᵀ(2ỹ − y)."""
    if not steps:
        return np.zeros_like(x)
    *others, (last, y, nu) = steps
    force = last.ascend(x, y, nu, rho)
    for term, y, nu in others:
        force += term.ascend(x, y, nu, rho)
    return force


class Balance:
    """Draws each ν towards the ratio of how far y and Ax have lately moved.

    That ratio minimises the distance to the solution in the method's own norm. A little more
    measures best for priors, and a little less for data terms. The updates are finitely many, so
    the convergence proof holds from the last one on.

    A blur's unknown rim needs a smaller ν. A data term of curvature h settles at the rate ν/h. The
    rim, which only the prior moves, settles at the prior's ν over ν·width². So once the inside has
    taken shape, ν is at most the value that makes these rates alike, and the prior's is raised.
    """

    _marked: tuple[Array, list[Array]] | None = None

    @staticmethod
    def due(k: int) -> bool:
        return k in (5, 10, 20, 30, 40, 60, 80, 120, 160, 320, 640, 1280, 2560)

    def update(
        self, k: int, nus: Sequence[float], terms: Sequence[Term], x: Array, ys: Sequence[Array]
    ) -> list[float]:
        nus = list(nus)
        if self._marked:
            moved, stiffer = x - self._marked[0], 1.0
            prior = sum(nu for nu, t in zip(nus, terms, strict=True) if isinstance(t.f, GroupNorm))
            for i, (term, y, before) in enumerate(zip(terms, ys, self._marked[1], strict=True)):
                dual, primal = length(y - before), length(term.A(moved))
                if dual and primal:
                    target = (
                        (1.3 * stiffer if isinstance(term.f, GroupNorm) else 0.7) * dual / primal
                    )
                    nus[i] *= float(np.clip(target / nus[i], 1 / 16, 16)) ** 0.5
                    if k >= SHAPED and term.f.is_smooth and isinstance(term.A, Blur):
                        limit = _rim_limit(term.A, moved, dual / primal, prior)
                        nus[i], stiffer = min(nus[i], limit), BOOST if limit < target / 2 else 1.0
                elif primal and k >= SHAPED and term.f.is_constraint:
                    nus[i] /= 4  # it is not in the way, and would only hold the others back
        self._marked = x, [y.copy() for y in ys]
        return nus


def _rim_limit(K: Blur, moved: Array, curvature: float, prior: float) -> float:
    """It lifts if little of the move is in the rim, and never makes the inside very slow."""
    inside = (slice(before, -after or None) for before, after in K.reach)
    share = 1 - (length(moved[trailing(inside)]) / length(moved)) ** 2 if K.rim else 0
    if not (prior and share > 0):
        return np.inf
    return max(RIM * (curvature * prior) ** 0.5 / (K.rim * share), curvature / 40)
