"""The FP²O family and its relatives, for h(x) + g(Bx) with a smooth h.

As in the papers, the parameters refer to the problem divided by the weight of h. L is the
Lipschitz constant of that problem's ∇h, and `ell` is the papers' dual step λ, written ℓ here.
"""

from collections.abc import Callable

import numpy as np

from imrestore.image.arrays import Array, Scalars
from imrestore.operators import Identity
from imrestore.solvers.forms import SmoothForm, State, States, check_bound, relaxed


def _fixed_point(
    form: SmoothForm, M: Callable[[Array], Array], sigma: float, kappa: float
) -> States:
    """u = x − M∇h(x), y⁺ = prox of σ·g* at y + σB(u − MBᵀy), x⁺ = u − MBᵀy⁺, averaged by κ.

    The papers write this with v = y/σ, and I − prox of g/σ in place of the conjugate's prox.
    """
    check_bound(0 <= kappa < 1, "0 ≤ κ < 1", f"κ = {kappa:g}")
    g, B = form.block.g, form.block.B
    x, y = form.problem.start, form.block.zeros()
    MBty = np.zeros_like(x)
    while True:
        yield State(x, (form.block, y))
        u = x - M(form.h.gradient(x))
        v = g.prox_conjugate(y + sigma * B(u - MBty), sigma)
        MBtv = M(B.adjoint(v))
        x, y, MBty = relaxed((x, y, MBty), (u - MBtv, v, MBtv), 1 - kappa)


def _inverse(form: SmoothForm, Q: Scalars) -> tuple[Callable[[Array], Array], float]:
    """The inverse of the weighted matrix with eigenvalues Q, and ‖BQ⁻¹Bᵀ‖."""
    basis = form.problem.eigenbasis
    Q = np.maximum(Q, 1e-9 * np.max(Q))
    norm = float(np.max(form.block.B.gram_spectrum(basis).values / Q)) or 1.0
    gain = np.asarray(1 / (form.weight * Q), form.problem.start.dtype)
    return (lambda r: basis.filter(r, gain) if basis and gain.ndim else gain * r), norm


def fp2o(form: SmoothForm, ell: float | None = None, kappa: float = 0.0) -> States:
    """Dual fixed-point method for ½‖x − z‖² + g(Bx).

    Update: v⁺ = (I − prox of g/ℓ)(Bz + (I − ℓBBᵀ)v), averaged by κ; x = z − ℓBᵀv.
    Bound: ℓ < 2/‖B‖².
    Source: Chen, Huang and Zhang, "A primal-dual fixed point algorithm for convex separable
    minimization with applications to image restoration", Algorithm 1.
    """
    return ifp2o(form, ell, kappa)


def ifp2o(form: SmoothForm, ell: float | None = None, kappa: float = 0.0) -> States:
    """FP²O for ½xᵀQx − bᵀx + g(Bx), with Q invertible.

    Update: v⁺ = (I − prox of g/ℓ)(BQ⁻¹b + (I − ℓBQ⁻¹Bᵀ)v), averaged by κ; x = Q⁻¹(b − ℓBᵀv).
    Bound: ℓ < 2/‖BQ⁻¹Bᵀ‖.
    Source: Chen, Huang and Zhang, "A primal-dual fixed point algorithm for convex separable
    minimization with applications to image restoration", Algorithm 2.
    """
    M, norm = _inverse(form, form.h.A.gram_spectrum(form.problem.eigenbasis).values)
    ell = ell or 1.9 / norm
    check_bound(ell * norm < 2, f"ℓ < 2/‖BQ⁻¹Bᵀ‖ = {2 / norm:.4g}", f"ℓ = {ell:g}")
    return _fixed_point(form, M, ell * form.weight, kappa)


def pdfp2o(
    form: SmoothForm, gamma: float | None = None, ell: float | None = None, kappa: float = 0.0
) -> States:
    """Primal-dual fixed-point method for h(x) + g(Bx). With γ = 1 on ROF it is `fp2o`.

    Update: u = x − γ∇h(x), v⁺ = (I − prox of (γ/ℓ)g)(B(u − ℓBᵀv) + v), x⁺ = u − ℓBᵀv⁺,
    averaged by κ.
    Bound: γ < 2/L and ℓ ≤ 1/‖B‖².
    Source: Chen, Huang and Zhang, "A primal-dual fixed point algorithm for convex separable
    minimization with applications to image restoration", Algorithms 4 and 5.
    """
    norm2 = form.block.norm2
    # A step beyond what suits the prior would starve the dual, whose step is ℓ/γ.
    balanced = form.weight / (form.block.penalty * norm2)
    step = gamma or min(1.8 / form.require(form.lipschitz, "gamma"), balanced)
    ell = ell or 1 / norm2
    _check_gradient_step(form, step, 2)
    check_bound(ell * norm2 <= 1 + 1e-9, f"ℓ ≤ 1/‖B‖² = {1 / norm2:.4g}", f"ℓ = {ell:g}")
    return _fixed_point(form, lambda r: step / form.weight * r, ell * form.weight / step, kappa)


def _check_gradient_step(form: SmoothForm, gamma: float, limit: int) -> None:
    L = form.lipschitz or np.inf
    check_bound(gamma * L < limit + 1e-9, f"γ < {limit}/L = {limit / L:.4g}", f"γ = {gamma:g}")


def fp2o_qn(
    form: SmoothForm,
    beta: float | None = None,
    epsilon: float | None = None,
    ell: float | None = None,
    kappa: float = 0.0,
) -> States:
    """Quasi-Newton fixed-point method for h(Kx) + g(Bx).

    Update: that of `pdfp2o` with Q⁻¹ in place of γ, where Q = βKᵀK + εBᵀB is inverted by FFT or
    DCT. Where no transform makes KᵀK diagonal, a matrix above it takes its place.
    Bound: ℓ ≤ 1/‖BQ⁻¹Bᵀ‖, which comes to about ε. The paper also asks ‖Q⁻¹‖ < 2/L, and breaks
    that itself; what matters is that Q exceeds half the Hessian, or β > h″/2.
    Source: Chen et al., "Fixed Point Algorithm Based on Quasi-Newton Method", Algorithms 1, 2.
    """
    basis = form.problem.eigenbasis
    curvature = form.curvature or np.inf
    beta = beta or form.require(form.curvature, "beta")
    epsilon = epsilon or form.block.penalty / form.weight
    Q = (
        beta * form.h.A.gram_spectrum(basis).values
        + epsilon * form.block.B.gram_spectrum(basis).values
    )
    M, norm = _inverse(form, Q)
    ell = ell or 1 / norm
    check_bound(2 * beta > curvature, f"β > h″/2 = {curvature / 2:.4g}", f"β = {beta:g}")
    check_bound(ell * norm <= 1 + 1e-9, f"ℓ ≤ 1/‖BQ⁻¹Bᵀ‖ = {1 / norm:.4g}", f"ℓ = {ell:g}")
    return _fixed_point(form, M, ell * form.weight, kappa)


def pfbs(
    form: SmoothForm, gamma: float | None = None, inner: int = 5, momentum: bool = False
) -> States:
    """Proximal forward-backward splitting for h(x) + g(Bx).

    Update: x⁺ = prox of γ·g∘B at x − γ∇h(x). The prox is exact if B = I, and otherwise takes
    `inner` steps of `fp2o` from the last dual. `momentum` adds Nesterov's extrapolation, which
    restarts whenever it points uphill: unchecked, it would pile up the inner errors.
    Bound: γ < 2/L, or γ ≤ 1/L with momentum.
    Source: Chen, Huang and Zhang, "A primal-dual fixed point algorithm for convex separable
    minimization with applications to image restoration", (1.4) and Algorithm 3.
    """
    g, B = form.block.g, form.block.B
    exact = isinstance(B, Identity)
    gamma_times_L = 1 if momentum or form.h.direct else 1.8
    gamma = gamma or gamma_times_L / form.require(form.lipschitz, "gamma")
    _check_gradient_step(form, gamma, 1 if momentum else 2)
    a = gamma / form.weight
    b = 1 / (a * form.block.norm2)
    x = ahead = form.problem.start
    y = form.block.zeros()
    t = 1.0
    while True:
        yield State(x, (form.block, y))
        u = ahead - a * form.h.gradient(ahead)
        for _ in range(1 if exact else inner):
            y = g.prox_conjugate(y + b * B(u - a * B.adjoint(y)), b)
        u = g.prox(u, a) if exact else u - a * B.adjoint(y)
        t = t if momentum and np.vdot(ahead - u, u - x) <= 0 else 1.0
        t_next = (1 + (1 + 4 * t * t) ** 0.5) / 2
        ahead = u + (t - 1) / t_next * (u - x)
        x = u
        t = t_next


def siu(form: SmoothForm, delta: float | None = None, nu: float | None = None) -> States:
    """Split inexact Uzawa method for h(x) + g(Bx).

    Update: x⁺ = x − δ∇h(x) − δνBᵀ(Bx − d + v), d⁺ = prox of g/ν at Bx⁺ + v, v⁺ = v + Bx⁺ − d⁺.
    Bound: δ ≤ 1/‖∇²h + νBᵀB‖.
    Source: Chen, Huang and Zhang, "A primal-dual fixed point algorithm for convex separable
    minimization with applications to image restoration", (4.11).
    """
    g, B = form.block.g, form.block.B
    basis = form.problem.eigenbasis
    w = form.weight
    nu = nu or form.block.penalty / w
    curvature = (form.curvature or np.inf) if delta else form.require(form.curvature, "delta")
    hessian = curvature * np.maximum(form.h.A.gram_spectrum(basis).values, 1e-30)
    norm = float(np.max(hessian + nu * B.gram_spectrum(basis).values))
    delta = delta or 1 / norm
    check_bound(delta * norm <= 1 + 1e-9, f"δ ≤ 1/‖AᵀA + νBᵀB‖ = {1 / norm:.4g}", f"δ = {delta:g}")
    x, v = form.problem.start, form.block.zeros()
    Bx = d = B(x)
    while True:
        yield State(x, (form.block, w * nu * v))
        x = x - delta * (form.h.gradient(x) / w + nu * B.adjoint(Bx - d + v))
        Bx = B(x)
        d = g.prox(Bx + v, 1 / (w * nu))
        v = v + Bx - d
