"""Half-quadratic splitting, with a denoiser in the place of the prior's prox."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from imrestore.functions import SquaredDistance
from imrestore.image.arrays import Array
from imrestore.operators.base import Composition
from imrestore.operators.convolution import BlockAverage
from imrestore.solvers.forms import State, States
from imrestore.solvers.linear import conjugate_gradients
from imrestore.solvers.problem import Problem, Term


def plug_and_play(
    problem: Problem,
    denoise: Callable[[Array, float], Array],
    sigma: float,
    levels: Sequence[float],
    prior_weight: float,
    momentum: float,
    data_last: bool,
    averaged: int,
    inner: int | None,
) -> States:
    """Plug-and-play for a weighted quadratic data term with noise σ, and any box.

    Update: at each of the falling levels s, x⁺ minimises ‖Kx − z‖²/σ² + prior_weight·‖x − w‖²/s²,
    where w = v + momentum·(v − v⁻), and v⁺ is x⁺ denoised at s and clipped to the box. With
    `data_last`, as suits data that are nearly exact, each iterate is v after one more step on x.
    Otherwise the last is the mean of the last `averaged` v. If `inner` is given, x⁺ is only so many
    steps of conjugate gradients from w.
    Bound: none, since a denoiser has no energy. It ends with the levels.
    Source: Zhang et al., "Plug-and-play image restoration with deep denoiser prior".
    """
    data = problem.terms[0]
    x = problem.start
    before = v = x
    latest = deque([v] * averaged, averaged)
    for remaining, level in zip(range(len(levels))[::-1], levels, strict=True):
        w = v + momentum * (v - before) if momentum else v
        x = _data_step(data, prior_weight * (sigma / level) ** 2, w, w if inner else x, inner)
        before = v
        v = problem.nearest_feasible(denoise(x, level))
        latest.append(v)
        if data_last:
            yield State(_data_step(data, (sigma / levels[-1]) ** 2, v, v, inner))
        else:
            yield State(v if remaining else np.mean(latest, axis=0))


def _data_step(data: Term, mu: float, v: Array, guess: Array, inner: int | None = None) -> Array:
    """argmin over x of Σ weights·(Kx − z)² + μ‖x − v‖²"""
    assert isinstance(data.f, SquaredDistance)
    K = data.A
    z, weights = data.f.z, data.f.weight
    if data.direct:
        return v + weights / (weights + mu + 1e-12) * (z - v)
    if isinstance(K, BlockAverage):  # KKᵀ is a multiple of the identity
        return v + K.adjoint(weights / (weights * K.norm**2 + mu + 1e-12) * (z - K(v)))
    # A filter knows nothing of aliasing, and would blow up the detail that block means cannot see.
    aliased = isinstance(K, Composition) and isinstance(K.outer, BlockAverage)
    basis = None if aliased else K.eigenbasis
    gain = np.asarray(1 / (float(np.mean(weights)) * K.gram_spectrum(basis).values + mu), v.dtype)
    return guess + conjugate_gradients(
        lambda x: K.adjoint(weights * K(x)) + mu * x,
        K.adjoint(weights * (z - K(guess))) + mu * (v - guess),
        most=inner or (30 if aliased else 10),
        preconditioner=(lambda r: basis.filter(r, gain)) if basis and gain.ndim else None,
        rtol=0.01,
    )
