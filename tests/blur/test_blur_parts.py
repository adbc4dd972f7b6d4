"""The pieces behind deblur's automatic choices."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.signal import convolve2d

import imrestore
from imrestore.blur.crops import Crops
from imrestore.blur.saturation import NEARLY_WHITE, ceiling_of
from imrestore.blur.shapes import blur_model, to_find
from imrestore.blur.spectra import Spectra
from imrestore.blur.support import centred, resampled, trimmed
from imrestore.config import Limits
from imrestore.functions import Box, Function, L1Norm, Poisson, SquaredDistance
from imrestore.functions.data import AtLeast


def psf_of(text):
    return blur_model(text, Limits()).psf


@pytest.mark.parametrize("size", [33, 32])
def test_trimming_keeps_the_blur(size, rng):
    wide = np.zeros((size, size))
    wide[14:19, 15:21] = rng.random((5, 6))
    narrow, image = trimmed(wide + 1e-9), rng.random((40, 40))
    assert max(narrow.shape) <= 10
    assert np.allclose(imrestore.degrade(image, narrow), imrestore.degrade(image, wide), atol=1e-6)


def test_resampling_centres_the_weight():
    psf = centred(resampled(np.pad(psf_of("gaussian:1.2,8"), (0, 3)), 1))
    assert np.allclose(psf, psf[::-1, ::-1], atol=1e-3)


def test_the_size_to_find():
    assert to_find("auto:31") == ("auto", 31) and to_find(None) == to_find("auto")
    assert to_find("disk") == ("disk", to_find(None)[1]) and to_find(None)[1] > 150
    assert not to_find("disk:3")[1] and not to_find(np.eye(3))[1]


def test_crops_go_where_edges_run_both_ways(camera):
    grey = np.tile(np.arange(512, dtype="f") // 16 % 2, (1, 512, 1))
    grey[0, 320:448, 64:192] = camera[32:160, 64:192]
    (chosen,) = Crops.of(grey[None] / 2).best(128, 128**2).grey
    assert np.mean(chosen % 0.5 > 0) > 0.6


def test_the_windows_see_the_psfs_spectrum(rng):
    psf, white = psf_of("motion:9,20"), rng.standard_normal((400, 400))
    spectra = Spectra(convolve2d(white, psf, "valid")[None], psf.shape)
    expected = spectra.transfer(psf) * spectra.laplacian / spectra.scale**2
    assert abs(np.log(spectra.power.mean(axis=0) / expected)).mean() < 0.15


def test_only_a_wrong_psf_has_a_misfit(camera):
    z = imrestore.degrade(camera, "motion:15,30", noise="gaussian:0.003")
    spectra = Spectra(z[None], (15, 15))
    right, wrong = (spectra.fit(psf_of(blur)) for blur in ("motion:15,30", "motion:16,34"))
    assert right.misfit < 0.003 < wrong.misfit and right.loss < wrong.loss


def test_the_ceiling_is_where_values_pile_up(rng):
    values = rng.random(5000)
    assert ceiling_of(values) is None
    assert ceiling_of(np.minimum(1.1 * values, 1)) == NEARLY_WHITE
    assert ceiling_of(np.minimum(values, 0.9) / 16) == 0.9 / 16


@pytest.mark.parametrize("make", [SquaredDistance, Poisson, None])
def test_quick_dual_steps_equal_the_general_one(make, rng):
    z, w, y = rng.random((3, 1, 9, 8)) + 0.1
    f = AtLeast(make(z, 3.0), z > 0.6) if make else Box(0.2, 0.9)
    quick, general = y - 0.6, y - 0.6
    assert np.allclose(
        f.dual_ascent(w, quick, 2.0, 1.7), Function.dual_ascent(f, w, general, 2, 1.7)
    )
    assert np.allclose(quick, general)


def test_bounds_give_the_minimiser(rng):
    A, z = rng.standard_normal((30, 12)), rng.standard_normal(30)
    bound, x = z > 0.3, cp.Variable(12)
    fit = cp.sum_squares((A @ x - z)[~bound]) + cp.sum_squares(cp.neg(A @ x - z)[bound])
    least = cp.Problem(cp.Minimize(fit + cp.norm1(x))).solve()
    problem = imrestore.Problem([(AtLeast(SquaredDistance(z, 2.0), bound), A), L1Norm()])
    assert imrestore.solve(problem, tol=1e-8).energy == pytest.approx(least, rel=1e-5)
