"""The default energy of denoising: Huber's function of the gradient, in scaled opponent colours."""

import cvxpy as cp
import numpy as np
import pytest
import reference
from conftest import psnr

import imrestore
from imrestore import Problem, solve
from imrestore.functions import SquaredDistance
from imrestore.functions.norms import Huber
from imrestore.image.shot import Shot
from imrestore.operators import Gradient
from imrestore.operators.basis import opponent
from imrestore.priors.weighting import colour_scales
from imrestore.run import configs
from imrestore.run.chain import planned
from imrestore.run.stages import Stage


def huber(differences, weights, softness):
    """min over d of Σ weight·‖d‖ + ‖differences − d‖²/2·softness, which defines it."""
    d = cp.Variable(differences.shape)
    return weights.ravel() @ cp.norm(d, axis=0) + cp.sum_squares(differences - d) / (2 * softness)


@pytest.mark.parametrize("shape", [(1, 9, 11), (3, 7, 9), (2, 6, 9), (1, 4, 5, 6)])
@pytest.mark.parametrize("solver", ["auto", "split-bregman"])
@pytest.mark.slow
def test_the_minimum_of_hubers_function(shape, solver, rng):
    z, weights = rng.random(shape), rng.uniform(0, 2, shape[1:]).round(1)
    terms = [SquaredDistance(z, 6), (Huber((0, 1), weights, 0.1), Gradient(shape, len(shape) - 1))]
    solution = solve(Problem(terms, z), solver, tol=1e-8)
    x = cp.Variable((len(z), z[0].size))
    slopes = cp.vstack([x @ D.T for D in reference.differences(shape[1:])])
    least = reference.minimum(
        3 * cp.sum_squares(x - z.reshape(x.shape)) + huber(slopes, weights, 0.1)
    )
    assert solution.converged and solution.energy == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("limits", [None, (0.3, 0.5)])
def test_the_log_has_the_energy_in_plain_colours(limits, cat):
    z = imrestore.degrade(cat[90:100, 100:112], noise="poisson:200", channel_axis=-1)
    options = {"noise": "poisson:200", "range": limits, "tol": 1e-7, "max_iter": 20_000}
    result, z = imrestore.denoise(z, channel_axis=-1, **options), np.moveaxis(z, -1, 0).copy()
    stage = Stage("denoise", configs.load("denoise", None, options))
    plan = planned(stage.step(), [Shot(z)]).minimisation
    (prior,), x = plan.prior.terms(seen := plan.observe(z)), cp.Variable((3, 120), bounds=limits)
    u = (colour_scales(seen)[:, None] * opponent(3)) @ x
    slopes = cp.vstack([u @ D.T for D in reference.differences((10, 12))])
    fit = result.lam / 2 * cp.sum_squares(x - z.reshape(3, -1))
    least = reference.minimum(fit + huber(slopes, prior.f.weight, prior.f.softness))
    assert result.energy == pytest.approx(least, rel=1e-5)
    assert abs(np.moveaxis(result.image, -1, 0).reshape(3, -1) - x.value).max() < 1e-3


@pytest.mark.parametrize("options", [{"model": "rof"}, {"lam": 9}, {"solver": "pd"}])
def test_a_named_model_lambda_or_solver_keeps_the_plain_energy(options, cat):
    z = imrestore.degrade(cat[:64, :64], noise="gaussian:0.08", channel_axis=-1)
    result = imrestore.denoise(z, channel_axis=-1, **options)
    x = result.image
    slopes = [np.diff(x, axis=a, append=x.take([-1], a)) ** 2 for a in (0, 1)]
    energy = result.lam / 2 * np.sum((x - z) ** 2) + np.sqrt(sum(slopes).sum(axis=2)).sum()
    assert result.prior == "tv" and result.energy == pytest.approx(energy, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [5, 20, 50])
def test_it_is_no_worse_than_rof_on_white_noise(sigma, camera, cat):
    for clean, axis in ((camera, None), (cat, -1)):
        z = imrestore.degrade(clean, noise=f"gaussian:{sigma}/255", channel_axis=axis)
        default, rof = (imrestore.denoise(z, model=m, channel_axis=axis) for m in ("auto", "rof"))
        assert psnr(default.image, clean) > psnr(rof.image, clean) - 0.05
