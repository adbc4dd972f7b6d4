"""The early end of a run with no options, and the quicker ways to the same minimiser."""

import numpy as np
import pytest
from conftest import psnr
from skimage import data, transform

import imrestore
from imrestore.operators import convolution


@pytest.fixture
def blurred(camera):
    clean = camera[40:168, 60:188]
    return imrestore.degrade(clean, "disk:4", noise="gaussian:0.01"), clean


def test_a_default_deblur_ends_within_a_level_of_the_minimiser(blurred):
    z, clean = blurred
    early, given = imrestore.deblur(z, "disk:4"), imrestore.deblur(z, "disk:4", tol=1e-4)
    exact = imrestore.deblur(z, "disk:4", tol=0, max_iter=400)
    assert early.converged and early.iterations < given.iterations
    assert np.std(early.image - exact.image) < 1 / 255
    assert psnr(early.image, clean) > psnr(exact.image, clean) - 0.05
    assert given.energy == pytest.approx(exact.energy, rel=1e-4)


def test_a_default_scan_loses_nothing_by_it():
    clean = transform.resize(data.shepp_logan_phantom(), (64, 64))
    early, exact = (
        imrestore.ct(clean, "0:180:45", simulate=True, noise="gaussian:0.2", **options)
        for options in ({}, {"tol": 0, "max_iter": 600})
    )
    assert early.converged and early.psnr > exact.psnr - 0.05


def test_a_run_that_is_cut_short_has_not_converged(blurred):
    with pytest.warns(imrestore.RestoreWarning, match="max_iter=12"):
        assert not imrestore.deblur(blurred[0], "disk:4", max_iter=12).converged


def test_a_given_lambda_runs_to_the_tolerance(blurred):
    default, given = (imrestore.deblur(blurred[0], "disk:4", lam=900, tol=t) for t in (None, 1e-4))
    assert np.array_equal(default.image, given.image)


def test_a_large_gap_does_not_hold_up_denoising(camera, rng):
    z = camera[:128, :128] + 0.05 * rng.standard_normal((128, 128))
    z[20:100, 30:] = np.nan
    with pytest.warns(imrestore.RestoreWarning, match="missing"):
        result = imrestore.denoise(z)
    assert result.converged and result.iterations < 300


@pytest.mark.parametrize("boundary", ["unknown", "reflect", "periodic"])
def test_keeping_the_coefficients_changes_no_step(boundary, blurred, monkeypatch):
    options = {"model": "l1-tv-deblur", "lam": 30, "tol": 0, "max_iter": 9, "precision": "float64"}
    z = blurred[0][:40, :51]
    kept = imrestore.deblur(z, "disk:4", boundary=boundary, **options).image
    monkeypatch.setattr(convolution.Convolution, "response", convolution.Blur.response)
    assert np.allclose(kept, imrestore.deblur(z, "disk:4", boundary=boundary, **options).image)


@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
def test_the_head_start_reaches_the_same_minimum_sooner(boundary, camera):
    options = {"model": "l2-tv", "lam": 1000, "boundary": boundary, "tol": 0, "log_every": 1}
    z = imrestore.degrade(
        camera[40:136, 60:156], "disk:3", noise="gaussian:0.01", boundary=boundary
    )
    quick, plain = (
        imrestore.deblur(z, "disk:3", solver=solver, max_iter=300, **options)
        for solver in ("auto", "linearized-admm")
    )
    steps = [
        next(row.iteration for row in run.history if row.energy < plain.energy * 1.0001)
        for run in (quick, plain)
    ]
    assert quick.energy == pytest.approx(plain.energy, rel=1e-5) and steps[0] < steps[1] / 2
