"""Methods for f₁(A₁x) + f₂(A₂x), and for that plus f(x).

Qᵢ is the prox of αᵢ·fᵢ*. `step` is β, and `product` is αᵢβ‖Aᵢ‖², which sets both αᵢ. The source
is Liu, "Implicit Fixed-point Proximity Framework for Optimization Problems and Its Applications".
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from imrestore.functions.base import Function, Zero
from imrestore.solvers.forms import Block, State, States, check_bound
from imrestore.solvers.problem import Problem, Term

InnerStart = Literal["average", "current"]


def fpgs(
    problem: Problem,
    step: float | None = None,
    product: float = 0.99,
    gamma: float = 1.0,
    relaxation: float = 1.0,
) -> States:
    """Fixed-point proximity Gauss-Seidel method for f₁(A₁x) + f₂(A₂x).

    Update: u⁺ = Q₁(u + α₁A₁(x − β(A₁ᵀu + A₂ᵀv))), v⁺ = Q₂(v + α₂A₂(x − β(A₁ᵀu⁺ + A₂ᵀv))),
    x⁺ = x − γ(A₁ᵀu⁺ + A₂ᵀv⁺). `gamma` is γ/β.
    Bound: αᵢβ‖Aᵢ‖² < 1 and γ ≤ β.
    Source: Liu, "Implicit Fixed-point Proximity Framework", (3.13).
    """
    check_bound(gamma <= 1, "γ ≤ β", f"γ = {gamma:g}β")
    return _split(problem, problem.terms, None, step, product, gamma, relaxation, 1, "current")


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

    Update: from v̂ = (v + v⁻)/2, or from v, repeat `inner` times
    û = Q₁(u + α₁A₁(x − β(A₁ᵀu + A₂ᵀv̂))), v̂ = Q₂(v + α₂A₂(x − β(A₁ᵀû + A₂ᵀv))).
    Then relax towards û, v̂ and x − γ(A₁ᵀû + A₂ᵀv̂). `gamma` is γ/β.
    Bound: αᵢβ‖Aᵢ‖² < 1 and γ ≤ 2β.
    Source: Liu, "Implicit Fixed-point Proximity Framework", Algorithm 3 with (3.18).
    """
    check_bound(gamma <= 2, "γ ≤ 2β", f"γ = {gamma:g}β")
    return _split(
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
    """Implicit fixed-point proximity method for f(x) + f₁(A₁x) + f₂(A₂x).

    Update: from v̂ = (v + v⁻)/2, or from v, repeat `inner` times
    û = Q₁(u + α₁A₁(x − βA₂ᵀ(v̂ − v))), v̂ = Q₂(v + α₂A₂(x − βA₁ᵀ(û − u))).
    Then relax towards û, v̂ and the prox of β·f at x − β(A₁ᵀ(2û − u) + A₂ᵀ(2v̂ − v)).
    Bound: αᵢβ‖Aᵢ‖² < 1.
    Source: Liu, "Implicit Fixed-point Proximity Framework", (3.17) with θ = γ, and (3.30).
    """
    terms = problem.terms
    direct = [term for term in terms if term.direct][-1:] if len(terms) > 2 else []
    rest, f = [term for term in terms if term not in direct], direct[0].f if direct else Zero()
    return _split(problem, rest, f, step, product, 1.0, relaxation, inner, inner_start)


def _split(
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
    """The iteration that all three share. With an f it is (3.17), and without one (3.18)."""
    check_bound(product < 1, "αᵢβ‖Aᵢ‖² < 1", f"it is {product:g}")
    check_bound(relaxation <= 1, "relaxation ≤ 1", f"relaxation = {relaxation:g}")
    one, two = Block(terms[:1], problem), Block(terms[1:], problem)
    beta = step or 1 / (two.penalty * two.norm2)
    alpha1, alpha2 = product / (beta * one.norm2), product / (beta * two.norm2)
    x, u, v = problem.start, one.zeros(), two.zeros()
    p = q = q_before = np.zeros_like(x)  # A₁ᵀu, A₂ᵀv and A₂ᵀv⁻
    while True:
        yield State(x, (one, u), (two, v))
        base = x if f else x - beta * (p + q)
        q_new = (q + q_before) / 2 if inner_start == "average" else q
        for _ in range(inner):
            u_new = one.g.prox_conjugate(u + alpha1 * one.B(base - beta * (q_new - q)), alpha1)
            p_new = one.B.adjoint(u_new)
            v_new = two.g.prox_conjugate(v + alpha2 * two.B(base - beta * (p_new - p)), alpha2)
            q_new = two.B.adjoint(v_new)
        pull = p_new + q_new
        x_new = f.prox(x - beta * (2 * pull - p - q), beta) if f else x - gamma * beta * pull
        q_before, old, new = q, (x, u, v, p, q), (x_new, u_new, v_new, p_new, q_new)
        if relaxation == 1:
            x, u, v, p, q = new
        else:
            x, u, v, p, q = (a + relaxation * (b - a) for a, b in zip(old, new, strict=True))
