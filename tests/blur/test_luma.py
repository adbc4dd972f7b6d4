"""Deblurring by the luma alone."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from conftest import load, psnr
from PIL import Image
from scipy import ndimage, signal

import imrestore
from imrestore.blur.model import BlurModel
from imrestore.noise.models import MODELS
from imrestore.solvers.driver import Watch
from imrestore.solvers.method import Method
from imrestore.steps.deblur.luma import FITTED, LUMA, LumaVariation, colours_follow_luma


def matrix_of(operator):
    units = np.eye(np.prod(operator.in_shape)).reshape(-1, *operator.in_shape)
    return np.array([operator(unit).ravel() for unit in units]).T


@pytest.mark.slow
def test_the_brightness_is_the_minimiser(rng):
    z, blur = rng.random((3, 8, 9)), BlurModel(np.outer([1, 2, 1], [1, 3, 4]) / 32)
    observed = replace(blur.observation(z, "unknown"), model=MODELS["l2-tv"])
    found = LumaVariation(40).minimise(observed, Method(tol=1e-9, max_iter=4000), Watch())
    K = blur.operator((1, 8, 9), "unknown")
    D = matrix_of(imrestore.operators.Gradient(K.in_shape, 2)).reshape(2, 110, 110)
    x, lengths, softness = cp.Variable(110), cp.Variable(110), FITTED["softness"]
    misfit = cp.sum_squares(matrix_of(K) @ x - np.tensordot(LUMA, z, 1).ravel())
    energy = 40 * 3**0.5 / 2 * misfit + cp.sum(cp.huber(lengths, softness)) / (2 * softness)
    slopes = cp.norm(cp.vstack([D[0] @ x, D[1] @ x]), axis=0)
    least = cp.Problem(cp.Minimize(energy), [slopes <= lengths]).solve()
    assert found.energy == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("blur", ["gaussian:1.6", "disk:3", "motion:13,30"])
@pytest.mark.slow
def test_the_colours_are_as_good_as_from_all_three_channels(blur, cli, cat):
    z = imrestore.degrade(cat, blur, channel_axis=-1)
    Image.fromarray(np.rint(255 * z).astype("u1")).save("in.jpg", quality=95)
    for prior in ("auto", "tv"):
        assert not cli(
            "deblur", "in.jpg", "--blur", blur, "--prior", prior, "-o", f"{prior}.png"
        ).status
    own, full = load("auto.png"), load("tv.png")
    assert not np.array_equal(own, full) and psnr(own, cat) > psnr(full, cat) - 0.15
    assert np.allclose(own.mean(axis=(0, 1)), full.mean(axis=(0, 1)), atol=2e-3)


def test_the_colours_stay_bounded_where_no_noise_was_found(rng):
    z = ndimage.gaussian_filter(rng.random((3, 40, 40)), (0, 2, 2)) + rng.normal(
        0, 0.002, (3, 40, 40)
    )
    observed = BlurModel(np.outer(*[signal.windows.gaussian(13, 2) / 5] * 2)).observation(
        z, "unknown"
    )
    assert abs(LumaVariation(1e5).image(observed.start[:1], observed) - 0.5).max() < 0.5


def test_dyes_and_coloured_lights_keep_their_channels(cat, rng):
    photograph, dyes = (
        np.moveaxis(cat, -1, 0),
        ndimage.gaussian_filter(rng.random((3, 96, 96)), (0, 2, 2)),
    )
    assert colours_follow_luma(photograph[None], None)
    assert not colours_follow_luma(dyes[None], None)
    assert not colours_follow_luma((1.6 * photograph[None]).clip(0, 1), 1)
