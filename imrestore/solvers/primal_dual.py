"""The primal-dual method for f(x) + g(Bx), plain and accelerated.

Here and in the related methods, P is the prox of a·f and Q the prox of b·g*. `step` is the primal
step a, and `product` is s² = ab‖B‖², which sets the dual step b.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from imrestore.image.arrays import Array, Scalars
from imrestore.operators.base import Stack
from imrestore.solvers.forms import ProxForm, State, States, check_bound, relaxations, relaxed
from imrestore.solvers.fused import FusedTV

Schedule = Iterator[tuple[Any, Any, float, float]]  # a, b, extrapolation θ, relaxation ρ


def primal_dual(form: ProxForm, schedule: Schedule, fusable: bool = True) -> States:
    if fusable and form.problem.tv_form:
        yield from FusedTV(form, *form.problem.tv_form).run(schedule)
    f, g, B = form.f, form.block.g, form.block.B
    x, y = form.problem.start, form.block.zeros()
    for a, b, theta, rho in schedule:
        yield State(x, (form.block, y))
        u = f.prox(x - a * B.adjoint(y), a)
        v = g.prox_conjugate(y + b * B(u + theta * (u - x)), b)
        x, y = relaxed((x, y), (u, v), rho)


def pd(
    form: ProxForm,
    step: float | None = None,
    product: float = 0.99,
    relaxation: float = 1.0,
    diagonal: bool = False,
) -> States:
    """Primal-dual method for f(x) + g(Bx).

    Update: x⁺ = P(x − aBᵀy), y⁺ = Q(y + bB(2x⁺ − x)), then relaxed. With `diagonal`, a and b
    follow the column and row sums of |B|.
    Bound: s < 1.
    Source: Chambolle and Pock, "A first-order primal-dual algorithm for convex problems with
    applications to imaging"; Li, Shen, Xu and Zhang, "Multi-Step Proximity Algorithms", 7.3, 7.4.
    """
    check_bound(product < 1, "s² = ab‖B‖² < 1", f"s² = {product:g}")
    a, b = form.steps(step, product)
    if diagonal:
        a, b = _diagonal_steps(form, a, product)
    return primal_dual(form, ((a, b, 1.0, rho) for rho in relaxations(relaxation)), not diagonal)


def _diagonal_steps(form: ProxForm, mean_step: float, product: float) -> tuple[Scalars, Scalars]:
    B, dtype = form.block.B, form.problem.start.dtype
    rows, columns = B.absolute_sums()
    rows, columns = _floored(rows, B.out_shape), _floored(columns, B.in_shape)
    # A function that couples its entries needs one step for them all.
    blocks = B.split(rows) if isinstance(B, Stack) else [rows]
    coupled = [r for r, t in zip(blocks, form.block.terms, strict=True) if not t.f.is_entrywise]
    for sums in coupled + ([] if form.f.is_entrywise else [columns]):
        sums[...] = sums.max()
    balance = mean_step * columns.mean()
    return (balance / columns).astype(dtype), (product / balance / rows).astype(dtype)


def _floored(sums: Scalars, shape: tuple[int, ...]) -> Array:
    return np.maximum(np.broadcast_to(sums, shape), 1e-3 * np.max(sums) or 1.0)


def pd_accel(
    form: ProxForm, step: float | None = None, gamma: float = 0.5, relaxation: float = 1.0
) -> States:
    """Accelerated primal-dual method for f(x) + g(Bx), with f strongly convex of modulus μ.

    Update: that of `pd` with θ = 1/√(1 + 2γμa) in place of 1, after which a shrinks and b grows
    by the factor θ.
    Bound: s ≤ 1, which always holds here, and γ ≤ 1. The proof does not cover a `relaxation`,
    which saves a third of the iterations; the duality gap certifies the result either way.
    Source: Chambolle and Pock, "A first-order primal-dual algorithm for convex problems with
    applications to imaging", Algorithm 2.
    """
    check_bound(gamma <= 1, "γ ≤ 1", f"γ = {gamma:g}")
    mu = form.f.convexity

    def schedule(a: float) -> Schedule:
        for rho in relaxations(relaxation):
            theta = (1 + 2 * gamma * mu * a) ** -0.5
            yield a, 1 / (theta * a * form.block.norm2), theta, rho
            a *= theta

    return primal_dual(form, schedule(step or 2 / mu))
