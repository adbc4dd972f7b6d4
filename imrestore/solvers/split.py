"""Methods for f₁(A₁x) + f₂(A₂x), and for that plus f(x).

u and v are the duals of the two terms, and Qᵢ is the prox of αᵢ·fᵢ*. `step` is the primal step β,
and `product` sets the dual steps αᵢ. The source is Liu, "Implicit Fixed-point Proximity Framework
for Optimization Problems and Its Applications".
"""

from collections.abc import Sequence

import numpy as np

from imrestore.errors import ConfigError
from imrestore.functions.base import Function, Zero
from imrestore.solvers.forms import Block, State, States, check_bound, relaxed
from imrestore.solvers.problem import Problem, Term
from imrestore.solvers.two_step import InnerStart, inner_guess, skew_product


def fpgs(
    problem: Problem,
    step: float | None = None,
    product: float = 0.99,
    gamma: float = 1.0,
    relaxation: float = 1.0,
) -> States:
    """Fixed-point proximity Gauss-Seidel method for f₁(A₁x) + f₂(A₂x).

    Update: u⁺ = Q₁(u + α₁A₁(x − β(A₁ᵀu + A₂ᵀv))), v⁺ = Q₂(v + α₂A₂(x − β(A₁ᵀu⁺ + A₂ᵀv))),
    x⁺ = x − γ(A₁ᵀu⁺ + A₂ᵀv⁺). `gamma` is γ/β, and `product` is αᵢβ‖Aᵢ‖².
    Bound: αᵢβ‖Aᵢ‖² < 1 and γ ≤ β.
    Source: Liu, "Implicit Fixed-point Proximity Framework", (3.13).
    """
    check_bound(gamma <= 1, "γ ≤ β", f"γ = {gamma:g}β")
    return _coupled_duals(
        problem, problem.terms, None, step, product, gamma, relaxation, 1, "current"
    )


def implicit_split(
    problem: Problem,
    step: float | None = None,
    product: float = 0.99,
    gamma: float = 1.6,
    relaxation: float = 1.0,
    inner: int = 1,
    inner_start: InnerStart = "average",
) -> States:
    """Implicit fixed-point proximity method for f₁(A₁x) + f₂(A₂x).

    Update: from v̂ = ρv + (1−ρ)v⁻, where ρ is `inner_start`, repeat `inner` times
    û = Q₁(u + α₁A₁(x − β(A₁ᵀu + A₂ᵀv̂))), v̂ = Q₂(v + α₂A₂(x − β(A₁ᵀû + A₂ᵀv))).
    Then relax towards û, v̂ and x − γ(A₁ᵀû + A₂ᵀv̂). `gamma` is γ/β, and `product` is αᵢβ‖Aᵢ‖².
    Bound: αᵢβ‖Aᵢ‖² < 1 and γ ≤ 2β.
    Source: Liu, "Implicit Fixed-point Proximity Framework", Algorithm 3 with (3.18).
    """
    check_bound(gamma <= 2, "γ ≤ 2β", f"γ = {gamma:g}β")
    return _coupled_duals(
        problem, problem.terms, None, step, product, gamma, relaxation, inner, inner_start
    )


def implicit_three_term(
    problem: Problem,
    step: float | None = None,
    product: float = 0.9,
    relaxation: float = 1.0,
    inner: int = 1,
    inner_start: InnerStart = "average",
) -> States:
    """Implicit fixed-point proximity method for f(x) + f₁(A₁x) + f₂(A₂x), with coupled duals.

    Update: from v̂ = ρv + (1−ρ)v⁻, where ρ is `inner_start`, repeat `inner` times
    û = Q₁(u + α₁A₁(x − βA₂ᵀ(v̂ − v))), v̂ = Q₂(v + α₂A₂(x − βA₁ᵀ(û − u))).
    Then relax towards û, v̂ and the prox of β·f at x − β(A₁ᵀ(2û − u) + A₂ᵀ(2v̂ − v)).
    `product` is αᵢβ‖Aᵢ‖².
    Bound: αᵢβ‖Aᵢ‖² < 1.
    Source: Liu, "Implicit Fixed-point Proximity Framework", (3.17) with θ = γ, and (3.30).
    """
    f, terms = _third_term(problem)
    return _coupled_duals(problem, terms, f, step, product, 1.0, relaxation, inner, inner_start)


def implicit_skew(
    problem: Problem,
    theta: float = 0.5**0.5,
    step: float | None = None,
    product: float | None = None,
    share: float = 0.5,
    relaxation: float = 1.0,
    inner: int = 1,
    inner_start: InnerStart = "average",
) -> States:
    """Implicit fixed-point proximity method for f(x) + f₁(A₁x) + f₂(A₂x), with skew blocks.

    Update: from x̂ = ρx + (1−ρ)x⁻, where ρ is `inner_start`, repeat `inner` times
    û = Q₁(u + α₁A₁((1−θ)x̂ + θx)), v̂ = Q₂(v + α₂A₂((1−θ)x̂ + θx)),
    x̂ = prox of β·f at x − β(A₁ᵀ((1+θ)û − θu) + A₂ᵀ((1+θ)v̂ − θv)). Then relax towards them.
    `product` is s² = β(α₁‖A₁‖² + α₂‖A₂‖²), of which the first term has this `share`.
    Bound: s²θ² < 1 and s²|1−θ²| < 1.
    Source: Liu, "Implicit Fixed-point Proximity Framework", (3.29).
    """
    if share >= 1:
        raise ConfigError(f"solver.share must be between 0 and 1, not {share:g}")
    product = skew_product(theta, product)
    check_bound(relaxation < 2, "relaxation < 2", f"relaxation = {relaxation:g}")
    f, terms = _third_term(problem)
    first, second = Block(terms[:1], problem), Block(terms[1:], problem)
    A1, A2 = first.B, second.B
    beta = step or 1 / (second.penalty * second.norm2)
    alpha1 = share * product / (beta * first.norm2)
    alpha2 = (1 - share) * product / (beta * second.norm2)
    x = x_before = problem.start
    u, v = first.zeros(), second.zeros()
    while True:
        yield State(x, (first, u), (second, v))
        x_new = inner_guess(x, x_before, inner_start)
        for _ in range(inner):
            mixed = (1 - theta) * x_new + theta * x
            u_new = first.g.prox_conjugate(u + alpha1 * A1(mixed), alpha1)
            v_new = second.g.prox_conjugate(v + alpha2 * A2(mixed), alpha2)
            slope = A1.adjoint((1 + theta) * u_new - theta * u)
            slope = slope + A2.adjoint((1 + theta) * v_new - theta * v)
            x_new = f.prox(x - beta * slope, beta)
        x_before = x
        x, u, v = relaxed((x, u, v), (x_new, u_new, v_new), relaxation)


def _third_term(problem: Problem) -> tuple[Function, list[Term]]:
    """f and the other terms. f is the last function of x itself, if there are more than two."""
    direct = [term for term in problem.terms if term.direct]
    if len(problem.terms) <= 2 or not direct:
        return Zero(), problem.terms
    return direct[-1].f, [term for term in problem.terms if term is not direct[-1]]


def _coupled_duals(
    problem: Problem,
    terms: Sequence[Term],
    f: Function | None,
    step: float | None,
    product: float,
    gamma: float,
    relaxation: float,
    inner: int,
    inner_start: InnerStart,
) -> States:
    """Liu's Algorithm 3, in which u and v are solved together: (3.17) with an f, else (3.18)."""
    check_bound(product < 1, "αᵢβ‖Aᵢ‖² < 1", f"it is {product:g}")
    check_bound(relaxation <= 1, "relaxation ≤ 1", f"relaxation = {relaxation:g}")
    first, second = Block(terms[:1], problem), Block(terms[1:], problem)
    A1, A2 = first.B, second.B
    beta = step or 1 / (second.penalty * second.norm2)
    alpha1 = product / (beta * first.norm2)
    alpha2 = product / (beta * second.norm2)
    x, u, v = problem.start, first.zeros(), second.zeros()
    p = q = q_before = np.zeros_like(x)  # A₁ᵀu, A₂ᵀv and A₂ᵀv⁻
    while True:
        yield State(x, (first, u), (second, v))
        base = x if f else x - beta * (p + q)
        q_new = inner_guess(q, q_before, inner_start)
        for _ in range(inner):
            u_new = first.g.prox_conjugate(u + alpha1 * A1(base - beta * (q_new - q)), alpha1)
            p_new = A1.adjoint(u_new)
            v_new = second.g.prox_conjugate(v + alpha2 * A2(base - beta * (p_new - p)), alpha2)
            q_new = A2.adjoint(v_new)
        if f:
            x_new = f.prox(x - beta * (2 * (p_new + q_new) - p - q), beta)
        else:
            x_new = x - gamma * beta * (p_new + q_new)
        q_before = q
        x, u, v, p, q = relaxed((x, u, v, p, q), (x_new, u_new, v_new, p_new, q_new), relaxation)
