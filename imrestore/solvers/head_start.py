"""A quick way to the neighbourhood of the minimiser of a diagonal quadratic plus TV.

A transform costs as much as many fused iterations of TV denoising. So this splits x = u, solves
for x by one pair of transforms, and for u by a few of those iterations. With such inexact steps
and a growing penalty there is no proof of convergence, which is why a proved method takes over.
"""

from collections.abc import Generator

import numpy as np

from imrestore.functions import SquaredDistance
from imrestore.image.arrays import Array, aligned
from imrestore.solvers.forms import Block, State, hessian_spectrum
from imrestore.solvers.fused import iterate
from imrestore.solvers.problem import Problem

ROUNDS = 20
INNER = 8  # iterations of TV denoising in each round
PENALTY = 10.0  # the first μ, times the image's range
GROWTH = 1.15  # of μ, per round
RELAXATION = 1.7
INNER_RELAXATION = 1.9
STIFF = 12  # how far the data term must outweigh μ for this to be the quicker way
STEP = 0.25  # the inner primal step, times μ


def has_head_start(problem: Problem) -> bool:
    """Whether the problem is TV plus a stiff quadratic term that an FFT or DCT makes diagonal."""
    data, *others = problem.terms
    if not (len(others) == 1 and others[0].tv and not data.direct):
        return False
    hessian = hessian_spectrum(data, problem)
    return isinstance(hessian, np.ndarray) and hessian.max() * problem.scale > STIFF * PENALTY


def head_start(problem: Problem, block: Block, y: Array) -> Generator[State, None, Array]:
    """Writes the dual of TV's block into y, and returns the last iterate."""
    data, tv = problem.terms
    basis = problem.eigenbasis
    u = problem.start
    assert basis and tv.tv
    hessian = np.asarray(hessian_spectrum(data, problem), u.dtype)
    b = hessian * basis.forward(u) - basis.forward(data.gradient(u))  # ∇f(x) = Hx − b

    state = aligned(np.zeros, (1 + len(y), *u.shape), u.dtype)
    state[0] = u
    mu = PENALTY / problem.scale
    multiplier = np.zeros_like(u)  # the dual of x = u, divided by μ
    for _ in range(ROUNDS):
        yield State(u, (block, state[1:]))
        c = basis.forward(u - multiplier)
        c *= mu
        c += b
        c *= RELAXATION / (hessian + mu)
        v = basis.inverse(c) + multiplier
        v += np.multiply(u, 1 - RELAXATION, out=multiplier)
        steps = (STEP / mu, mu / (STEP * block.norm2), 1.0)
        schedule = [(*steps, INNER_RELAXATION)] * (INNER - 1) + [(*steps, 1.0)]
        iterate(state, SquaredDistance(v, mu), tv.tv, schedule, measured=False)
        u = state[0].copy()
        v -= u
        multiplier = np.multiply(v, 1 / GROWTH, out=v)
        mu *= GROWTH
    y[...] = state[1:]
    return u
