"""Methods for f(x) + g(Bx) that look two iterates back. The notation is that of primal_dual.py."""

from typing import Literal

from imrestore.image.arrays import Array
from imrestore.solvers.forms import ProxForm, State, States, check_bound, relaxed
from imrestore.solvers.gauss_seidel import Sweeps

InnerStart = Literal["average", "current"] | float  # Liu's ρ. The words mean 1/2 and 1.


def two_step(
    form: ProxForm, theta: float = 0.0, step: float | None = None, product: float | None = None
) -> States:
    """Two-step fixed-point proximity method for f(x) + g(Bx). At θ = 1 it is `pd`.

    Update: x⁺ = P(x − aBᵀ(y + (1−θ)(y − y⁻))), y⁺ = Q(y + bB(x⁺ + θ(x⁺ − x))).
    Bound: s(2|1−θ| + |θ|) < 1, or the same with θ and 1−θ swapped.
    Source: Li, Shen, Xu and Zhang, "Multi-Step Proximity Algorithms", (59) to (61).
    """
    factor = abs(theta) + abs(1 - theta) + min(abs(theta), abs(1 - theta))
    product = product or 0.99 / factor**2
    check_bound(product * factor**2 < 1, f"s² < {factor**-2:.3g}", f"s² = {product:g}")
    return _two_step(form, theta, *form.steps(step, product), Sweeps(form, 0, 0))


def two_step_gs(
    form: ProxForm, theta: float = 0.0, step: float | None = None, product: float | None = None
) -> States:
    """Two-step method with Gauss-Seidel sweeps, for a pixel-wise f(x) plus total variation.

    Update: that of `two-step`, pixel by pixel in reading order. Each x is also moved by
    −(1−θ)(a/ξ)BᵀB, and each y by −θ(b/η)BBᵀ, applied to the changes already made in this sweep.
    The published ξ and η make those factors 1/4 and 1/8 (1/4 at θ = 1).
    Bound: none is proved. Published with s² = 2, which is the default at θ = 0.
    Source: Li, Shen, Xu and Zhang, "Multi-Step Proximity Algorithms", (66) and section 9.
    """
    product = product or (2.0 if theta == 0 else 1.0)
    check_bound(
        product <= 2, "(none is proved; the published steps have s² ≤ 2)", f"s² = {product:g}"
    )
    couplings = {0.0: (1 / 4, 0.0), 1.0: (0.0, 1 / 4)}
    primal, dual = couplings.get(theta, (1 / 4, 1 / 8))
    return _two_step(form, theta, *form.steps(step, product), Sweeps(form, primal, dual))


def _two_step(form: ProxForm, theta: float, a: float, b: float, sweeps: Sweeps) -> States:
    B = form.block.B
    x, y = form.problem.start, form.block.zeros()
    y_before = y
    while True:
        yield State(x, (form.block, y))
        u = sweeps.primal(x - a * B.adjoint(y + (1 - theta) * (y - y_before)), x, a)
        v = sweeps.dual(y + b * B(u + theta * (u - x) if theta else u), y, b)
        y_before = y
        x, y = u, v


def implicit(
    form: ProxForm,
    theta: float = 0.5**0.5,
    step: float | None = None,
    product: float | None = None,
    relaxation: float = 1.0,
    inner: int = 1,
    inner_start: InnerStart = "average",
) -> States:
    """Implicit fixed-point proximity method for f(x) + g(Bx).

    Update: from u = ρx + (1−ρ)x⁻, where ρ is `inner_start`, repeat `inner` times
    v = Q(y + bB((1−θ)u + θx)), u = P(x − aBᵀ((1+θ)v − θy)). Then relax towards (u, v).
    Bound: s²θ² < 1 and s²|1−θ²| < 1. It assumes an exact inner solve: with one inner step, only
    a positive θ and the averaged start reach it.
    Source: Liu, "Implicit Fixed-point Proximity Framework for Optimization Problems and Its
    Applications", Algorithm 2.
    """
    product = skew_product(theta, product)
    check_bound(relaxation < 2, "relaxation < 2", f"relaxation = {relaxation:g}")
    f, g, B = form.f, form.block.g, form.block.B
    a, b = form.steps(step, product)
    x = x_before = form.problem.start
    y = form.block.zeros()
    while True:
        yield State(x, (form.block, y))
        u = inner_guess(x, x_before, inner_start)
        for _ in range(inner):
            v = g.prox_conjugate(y + b * B((1 - theta) * u + theta * x), b)
            u = f.prox(x - a * B.adjoint((1 + theta) * v - theta * y), a)
        x_before = x
        x, y = relaxed((x, y), (u, v), relaxation)


def skew_product(theta: float, product: float | None) -> float:
    """The given s², checked against the bound of `implicit`, or else one just within it."""
    factor = max(theta**2, abs(1 - theta**2))
    product = product or 0.95 / factor
    check_bound(product * factor < 1, "s²·max(θ², |1−θ²|) < 1", f"it is {product * factor:g}")
    return product


def inner_guess(current: Array, before: Array, start: InnerStart) -> Array:
    """ρ·current + (1−ρ)·before, from which an inner loop starts."""
    rho = {"average": 0.5, "current": 1.0}[start] if isinstance(start, str) else start
    return current if rho == 1 else rho * current + (1 - rho) * before
