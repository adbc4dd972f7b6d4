"""Deblurring with no blur given, and with real PSFs and sensors."""

import warnings

import numpy as np
import pytest
from conftest import SAMPLES, load, psnr, save
from scipy.ndimage import gaussian_filter

import imrestore
from imrestore import RestoreError, RestoreWarning

QUICK = {"tol": 0, "max_iter": 20}


def photographed(clean, blur, **options):
    z = imrestore.degrade(clean, blur, noise="gaussian:0.004", **options)
    return (np.rint(255 * z.clip(0, 1)) / 255).astype("f")


def stars(fluxes, rng, sky=100):
    """A 16-bit frame with a star every 32 pixels along its middle row."""
    scene = np.full((48, 32 * len(fluxes)), float(sky))
    scene[24, 16::32] += fluxes
    return rng.poisson(gaussian_filter(scene, 2)).clip(0, 65535).astype("u2")


@pytest.mark.parametrize(
    ("blur", "gain"), [("motion:13,60", 4), ("disk:3", 2), ("gaussian:1.6", 1)]
)
@pytest.mark.slow
def test_the_blur_is_found(blur, gain, camera):
    z = photographed(camera, blur)
    z[100:104, 20:30] = np.nan
    with pytest.warns(RestoreWarning, match="missing"):
        result = imrestore.deblur(z, **QUICK)
    known = ~np.isnan(z)
    assert np.array_equal(np.isfinite(result.image), known)
    assert psnr(result.image[known], camera[known]) > psnr(z[known], camera[known]) + gain
    assert max(result.psf.shape) < 25 and result.psf.sum() == pytest.approx(1)


@pytest.mark.slow
def test_a_jpeg_with_no_options(cli, cat):
    save("in.jpg", photographed(cat, "motion:11,150", channel_axis=-1), quality=92)
    ran = cli("deblur", "in.jpg", "-o", "out.png", "--json")
    assert ran.json["converged"] and "blur estimated" in ran.err
    assert psnr(load("out.png"), cat) > psnr(load("in.jpg"), cat) + 2


@pytest.mark.slow
def test_size_bounds_the_psf(camera):
    z = photographed(camera[:160, 48:208], "motion:13,0")
    with pytest.warns(imrestore.RestoreWarning, match="wider than the 9 pixels"):
        assert 5 <= max(imrestore.deblur(z, "auto:9", **QUICK).psf.shape) <= 9


def test_a_sharp_picture_is_unchanged(cli):
    ran = cli("deblur", SAMPLES / "camera.png", "-o", "out.png")
    assert "already sharp" in ran.err and "warning" not in ran.err
    assert np.array_equal(load("out.png"), load(SAMPLES / "camera.png"))


@pytest.mark.slow
def test_a_sharp_subject_on_a_blurred_ground_is_left(cat):
    z = photographed(cat[..., 1], "disk:4")
    z[:, :120] = photographed(cat[..., 1], None)[:, :120]
    result = imrestore.deblur(z)
    assert np.array_equal(result.image, z) and "partly sharp" in str(result.steps)


@pytest.mark.parametrize(
    "z", [np.zeros((48, 48)), np.ones((40, 70)), np.kron(np.eye(2), np.ones((32, 32)))]
)
def test_pictures_with_nothing_to_go_on(z):
    assert np.array_equal(imrestore.deblur(z).image, z)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda z: imrestore.deblur(z, simulate=True), "simulating needs the blur"),
        (lambda z: imrestore.degrade(z, "auto"), "simulating needs the blur"),
        (lambda z: imrestore.upscale(z, 2, "auto"), "only deblur"),
        (lambda z: imrestore.deblur(z, "auto:3,4"), r"auto\[:SIZE\]"),
        (lambda z: imrestore.deblur(np.stack([z] * 5)), "volume"),
        (lambda z: imrestore.deblur(z * np.nan), "every pixel is missing"),
    ],
)
@pytest.mark.filterwarnings("ignore::imrestore.RestoreWarning")
def test_refusals(call, words):
    with pytest.raises(RestoreError, match=words):
        call(np.eye(48))


def test_lambda_allows_for_a_wrong_psf(camera):
    z = imrestore.degrade(camera, "motion:15,30", noise="gaussian:0.002")
    trusting = imrestore.deblur(z, "motion:15,30", tol=0, max_iter=0).lam
    wary = imrestore.deblur(z, "motion:16,34", **QUICK).image
    ringing = imrestore.deblur(z, "motion:16,34", lam=trusting, **QUICK).image
    assert psnr(wary, camera) > psnr(ringing, camera) + 1


@pytest.mark.parametrize("config", [None, "best"])
def test_a_clipped_light_does_not_ring(config, camera):
    scene = camera[32:128, 64:160] / 2
    scene[44:52, 44:52] = 8
    z, around = photographed(scene, "motion:11,30"), np.ones(scene.shape, bool)
    around[42:54, 42:54] = False
    bounded = imrestore.deblur(z, "motion:11,30", config=config)
    plain = imrestore.deblur(z, "motion:11,30", config=config, lam=bounded.lam)
    assert psnr(bounded.image[around], scene[around]) > psnr(plain.image[around], scene[around]) + 6


def test_stars_keep_their_flux(rng):
    fluxes = [4e4, 1e5, 5e5]
    counts = 65535.0 * imrestore.deblur(stars(fluxes, rng), "gaussian:2").image
    found = [(counts[14:35, at - 10 : at + 11] - 100).sum() for at in (16, 48, 80)]
    assert counts.min() >= 0 and found == pytest.approx(fluxes, rel=0.03)


def test_a_saturated_star_stays_positive_and_gets_its_flux_back(rng):
    z = stars([5e6], rng)
    counts = 65535.0 * imrestore.deblur(z, "gaussian:2", tol=0, max_iter=500).image
    assert (z - 100.0).sum() < 4e6
    assert counts.min() >= 0 and (counts - 100).sum() == pytest.approx(5e6, rel=0.05)


def test_negative_data_and_a_given_lambda_are_not_constrained(rng):
    z = stars([5e5], rng)
    assert imrestore.deblur(z, "gaussian:2", lam=1e5, **QUICK).image.min() < 0
    assert imrestore.deblur(z / 65535 - 0.01, "gaussian:2", **QUICK).image.mean() < 0


@pytest.mark.parametrize(("lam", "slack"), [(None, 1.1), (3000, 2.5)])
def test_a_wide_crop_of_a_psf_converges(lam, slack, camera):
    z = imrestore.degrade(camera, "gaussian:2", noise="gaussian:0.005")[40:168, 60:188]
    narrow, wide = (imrestore.deblur(z, f"gaussian:2,{size}", lam=lam) for size in (13, 33))
    assert wide.converged and wide.iterations <= slack * narrow.iterations


def test_real_camera_shake(data_folder):
    z, psf = (
        load(data_folder / "levin" / name)
        for name in ("blurred/im1_kernel2.png", "psf/kernel2.png")
    )
    measured = imrestore.deblur(z, psf)
    assert measured.converged and measured.iterations <= 150 and 2000 < measured.lam < 9000


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 8])
def test_repeated_patterns_are_not_taken_for_a_double_image(number, data_folder):
    z = load(data_folder / f"kodak/kodim{number:02}.png")
    with warnings.catch_warnings(action="ignore", category=RestoreWarning):
        assert np.array_equal(imrestore.deblur(z, channel_axis=-1).image, z)
