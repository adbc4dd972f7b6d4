"""The compiled loops against the general methods of the functions and operators that they fuse."""

import numpy as np
import pytest

from imrestore import Problem
from imrestore.functions import Box, Function, GroupNorm, L1Norm, Poisson, SquaredDistance
from imrestore.functions.data import AbsoluteDistance, Known, Rayleigh
from imrestore.functions.norms import Huber
from imrestore.functions.variation import Variation
from imrestore.operators import Gradient
from imrestore.solvers.forms import prox_form
from imrestore.solvers.primal_dual import primal_dual

PICTURES = [(1, 1, 1), (1, 1, 9), (1, 9, 1), (1, 23, 33), (2, 2, 16), (3, 90, 17)]
VOLUMES = [(1, 1, 1, 3), (1, 18, 3, 17), (2, 3, 4, 5)]


def variation(norm, shape, periodic, rng):
    f = {
        "isotropic": GroupNorm((0, 1)),
        "anisotropic": L1Norm(),
        "huber": Huber((0, 1), rng.random(shape[1:]), 0.3),
    }[norm]
    return f, Gradient(shape, len(shape) - 1, periodic, (2, 0.7, 1.3)[1 - len(shape) :])


def iterates(problem, fused):
    states = primal_dual(prox_form(problem), iter([(0.1, 0.5, 0.9, 1.6)] * 30), fused)
    *_, before, last = (next(states) for _ in range(24))
    return last.x, *last.duals().values(), last.change(before)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("norm", ["isotropic", "anisotropic", "huber"])
@pytest.mark.parametrize("shape", PICTURES + VOLUMES)
def test_total_variation(shape, norm, periodic, rng):
    f, D = variation(norm, shape, periodic, rng)
    tv = Variation.of(f, D)
    x, y = rng.standard_normal(shape), D(rng.standard_normal(shape))

    feasible, slack = f.fenchel_slack(D(x), y, 1.0)
    found = tv.assess(x, y)
    assert found[:2] == pytest.approx((f(D(x)), slack))
    assert np.allclose(found[2], D.adjoint(feasible))
    window = (slice(1, 7),) * D.ndim
    assert tv.value(x, window) == pytest.approx(f.finite_value(D(x), window))

    moved = y.copy()
    assert np.allclose(tv.ascend(x, moved, 0.7, 1.5), D.adjoint(f.dual_ascent(D(x), y, 0.7, 1.5)))
    assert np.allclose(moved, y)

    problem = Problem([SquaredDistance(x, 3), (f, D)], x)
    assert all(map(np.allclose, iterates(problem, True), iterates(problem, False)))


@pytest.mark.parametrize("kind", [SquaredDistance, AbsoluteDistance, Rayleigh, Poisson, Known])
def test_data_terms(kind, rng):
    shape = (1, 11, 37)
    z, x = rng.random((2, *shape), np.float32)
    f = kind(z, rng.integers(0, 3, shape).astype("f"))
    y = rng.standard_normal(shape, np.float32)

    moved = y.copy()
    assert np.allclose(
        f.dual_ascent(x, moved, 2.0, 1.5), Function.dual_ascent(f, x, y, 2.0, 1.5), atol=1e-4
    )
    assert np.allclose(moved, y, atol=1e-4)
    in_numpy = f.value_and_gap(x.astype(float), y.astype(float), (0.1, 0.9))
    assert f.value_and_gap(x, y, (0.1, 0.9)) == pytest.approx(in_numpy, rel=1e-4)

    problem = Problem([f, (GroupNorm((0, 1)), Gradient(shape, 2)), Box(0.2, 0.8)], z)
    for fused, general in zip(iterates(problem, True), iterates(problem, False), strict=True):
        assert np.allclose(fused, general, atol=1e-4)
