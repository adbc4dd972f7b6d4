"""A denoiser as the prior, for every task."""

import numpy as np
import pytest
from conftest import SAMPLES, load, psnr
from scipy import ndimage
from skimage.restoration import denoise_nl_means

import imrestore
from imrestore import RestoreError


def means(image, sigma):
    axis = -1 if image.ndim == 3 else None
    return denoise_nl_means(image, 3, 3, 0.8 * sigma, sigma=sigma, channel_axis=axis)


@pytest.mark.parametrize("prior", [means, "nonlocal"])
@pytest.mark.parametrize(
    ("task", "options", "gain"),
    [
        ("denoise", {"noise": "gaussian:0.1"}, 6),
        ("deblur", {"noise": "gaussian:0.005", "blur": "gaussian:1"}, 3),
        ("upscale", {}, 0.3),
        ("ct", {"noise": "gaussian:0.2", "angles": "0:180:20"}, 5),
        ("mri", {"noise": "gaussian:0.01"}, 5),
    ],
)
def test_a_denoiser_serves_every_task_within_a_range(task, options, gain, prior):
    clean = load(SAMPLES / "phantom.png")[::2, ::2].clip(0, 0.5)
    result = getattr(imrestore, task)(clean, simulate=True, prior=prior, range=(0, 0.5), **options)
    assert result.psnr > result.history[0].psnr + gain
    assert result.converged and result.energy is None
    assert result.image.min() >= 0 and result.image.max() <= 0.5


def test_a_denoiser_fills_holes(camera):
    clean, holes = camera[60:108, 100:148], np.random.default_rng(0).random((48, 48)) < 0.3
    result = imrestore.inpaint(clean, holes, prior=means, reference=clean)
    assert result.prior == "custom" and result.psnr > result.history[0].psnr + 0.3


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_it_gets_the_callers_layout_and_may_work_in_place(axis, cat):
    z, calls = np.moveaxis(cat[:20, :30], -1, axis).copy(), []

    def halve(image, sigma):
        calls.append((image.shape, sigma))
        image /= 2
        return image

    result = imrestore.denoise(z, noise="gaussian:0.1", prior=halve, channel_axis=axis)
    assert calls == [(z.shape, pytest.approx(0.1))] and np.allclose(result.image, z / 2)
    assert np.array_equal(z, np.moveaxis(cat[:20, :30], -1, axis))


@pytest.mark.parametrize(
    ("prior", "options", "words"),
    [
        (lambda x, s: None, {}, "returned None; it must return 16x16 floats"),
        (lambda x, s: x[1:], {}, "15x16"),
        (lambda x, s: (255 * x).astype("u1"), {}, "uint8"),
        (lambda x, s: x * np.nan, {}, "NaN"),
        (ndimage.gaussian_filter, {"solver": "pd"}, "no energy for a solver"),
        (3, {}, "unknown prior"),
    ],
)
def test_clear_errors(prior, options, words, camera):
    with pytest.raises(RestoreError, match=words):
        imrestore.denoise(camera[:16, :16], prior=prior, noise="gaussian:0.1", **options)


def test_a_named_solver_replaces_a_default_denoiser_by_tv(camera):
    clean = camera[60:92, 100:132]
    result = imrestore.upscale(clean, simulate=True, solver="pd", tol=0, max_iter=30)
    assert (result.prior, result.solver) == ("tv", "pd") and psnr(result.image, clean) > 20
