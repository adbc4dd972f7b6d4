import io

import numpy as np
import pytest
from conftest import psnr
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal
from skimage import data, restoration

import imrestore
from imrestore.blur.shapes import blur_model
from imrestore.config import Limits
from imrestore.noise import recognised
from imrestore.noise.estimate import estimated
from imrestore.noise.impulse import outliers


def estimate(image):
    return recognised(image[None, None])


def lettering():
    page = Image.new("L", (256, 256), 255)
    for top in range(0, 256, 16):
        ImageDraw.Draw(page).text(
            (3, top), "Quick wafting zephyrs vex Jim. " * 2, 0, ImageFont.load_default(13)
        )
    return np.asarray(page) / 255


@pytest.mark.parametrize("clipped", [False, True])
@pytest.mark.parametrize(
    ("kind", "level"),
    [
        ("gaussian", 0.03),
        ("gaussian", 0.1),
        ("gaussian", 0.2),
        ("impulse", 0.02),
        ("impulse", 0.5),
        ("poisson", 30),
        ("poisson", 200),
    ],
)
def test_kind_and_level(kind, level, clipped, camera):
    z = imrestore.degrade(camera, noise=f"{kind}:{level}")
    found = estimate(z.clip(0, 1) if clipped else z)
    assert found.kind == kind
    assert found.level == pytest.approx(level, rel=0.12)


@pytest.mark.parametrize(
    "shape", [(1, 5, 400), (1, 20, 30), (2, 96, 96), (5, 64, 64), (1, 9, 40, 40)]
)
def test_small_pictures_volumes_and_any_channels_are_read(shape, rng):
    ramp = np.linspace(0, 1, shape[-1])
    found = estimated(rng.normal(ramp, 0.05, (1, *shape))).profile
    assert found.spectrum.shape[0] == shape[0]
    assert found.deviation == pytest.approx(0.05, rel=0.15)


def test_the_estimate_ignores_scale_and_offset(cat, rng):
    z = np.moveaxis(rng.normal(cat, 0.03 * np.sqrt(cat)), -1, 0)[None]
    plain, moved = (estimated(image).profile for image in (z, 1e4 * z - 3e7))
    assert plain.sigma > 0
    np.testing.assert_allclose(moved.spectrum, 1e8 * plain.spectrum, rtol=1e-2)


def test_the_uncertainty_is_that_of_the_estimate(rng):
    """White noise on a smooth scene is plain to see. Faint grain on gravel is not."""
    gravel = data.gravel()[:256, :256] / 255
    grain = ndimage.gaussian_filter(rng.normal(0, 0.1, gravel.shape), 0.6)
    scenes = rng.normal(ndimage.gaussian_filter(gravel, 8), 0.05), gravel + grain
    easy, hard = (estimated(z[None, None]).profile for z in scenes)
    assert hard.uncertainty > 2 * easy.uncertainty > 0
    assert abs(np.log(hard.deviation / grain.std())) < 3 * hard.uncertainty


def test_clipped_highlights_and_shadows_do_not_bias_the_level(camera):
    z = imrestore.degrade(
        2.5 * ndimage.gaussian_filter(camera, 1) - 0.8, noise="gaussian:0.05"
    ).clip(0, 1)
    assert np.mean((z == 0) | (z == 1)) > 0.4
    assert estimate(z).kind == "gaussian"
    assert estimate(z).level == pytest.approx(0.05, rel=0.1)


def test_a_cameras_black_level_is_found(camera):
    z = imrestore.degrade(camera, noise="poisson:50") + 0.6
    assert estimate(z).black == pytest.approx(0.6, abs=0.05)
    for shifted in (z - 1, (z - 1).astype("f")):
        np.testing.assert_array_equal(imrestore.denoise(shifted, tol=0, max_iter=0).image, shifted)
    assert psnr(imrestore.denoise(z).image - 0.6, camera) > psnr(z - 0.6, camera) + 6


@pytest.mark.parametrize("prior", ["tv", "nonlocal"])
def test_clean_images_come_back_nearly_unchanged(prior, camera):
    for image in (camera, lettering(), lettering().round(), data.horse() * 1.0):
        result = imrestore.denoise(image, prior=prior)
        assert result.noise.kind == "gaussian"
        assert np.sqrt(np.mean((result.image - image) ** 2)) < 2.5 / 255
    gravel = data.gravel()[:256, :256] / 255  # which is all but noise itself
    assert psnr(imrestore.denoise(gravel, prior=prior).image + 1e-9, gravel) > 35


def test_dense_small_text_is_not_taken_for_noise(rng):
    page = Image.new("L", (128, 128), 255)
    for top in range(-3, 128, 10):
        ImageDraw.Draw(page).text((0, top), "Quick wafting zephyrs vex bold Jim. ", 0)
    clean = np.asarray(page) / 255
    noisy = (clean + 0.1 * rng.standard_normal(clean.shape)).clip(0, 1)
    assert abs(imrestore.denoise(clean).image - clean).max() < 0.02
    assert psnr(imrestore.denoise(noisy).image, clean) > psnr(noisy, clean) - 1


@pytest.mark.parametrize("ground", ["white", "black"])
def test_a_page_full_of_coloured_print_is_not_taken_for_noise(ground, rng):
    page = Image.new("RGB", (192, 192), ground)
    words = ["for", "(key,", "value)", "in", "rows:", "x[k]", "+=", "0.5", "#", "weigh"]
    for top in range(0, 192, 9):
        pen, left = ImageDraw.Draw(page), 0
        while left < 192:
            word = f"{rng.choice(words)} "
            pen.text((left, top), word, tuple(rng.integers(0, 256, 3).tolist()))
            left += pen.textlength(word)
    clean = np.asarray(page) / 255
    assert abs(imrestore.denoise(clean, channel_axis=-1).image - clean).max() < 0.02


def test_black_and_white_regions_are_not_taken_for_impulses(camera):
    clean = camera.copy()
    clean[20:70, 20:70], clean[150:200, 30:90] = 0, 1
    z = imrestore.degrade(clean, noise="impulse:0.3")
    flagged = outliers(z[None], (0, 1))[0]
    for region in (np.s_[20:70, 20:70], np.s_[150:200, 30:90]):
        assert flagged[region][z[region] == clean[region]].mean() < 0.02
        assert flagged[region][z[region] != clean[region]].mean() > 0.99
        assert np.mean(abs(imrestore.denoise(z).image - clean)[region]) < 0.01


@pytest.mark.parametrize("noise", ["gaussian:0.08", "impulse:0.2", "poisson:40"])
@pytest.mark.parametrize("scale", [255, 1 / 16, 1e-12, 1e15])
def test_the_result_does_not_depend_on_the_scale(noise, scale, camera):
    z = imrestore.degrade(camera[:160, :160], noise=noise)
    assert psnr(imrestore.denoise(z * scale).image / scale, imrestore.denoise(z).image + 1e-9) > 55


def test_deblurring_does_not_depend_on_scale_or_offset(camera):
    z = imrestore.degrade(camera[:128, 64:192], "disk:2", noise="gaussian:0.01")
    # Only values on [0, 1] may have a tone curve.
    plain, moved = (imrestore.deblur(image, "disk:2").image for image in (3 * z, 300 * z - 1e6))
    assert psnr((moved + 1e6) / 300, plain / 3) > 55


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "loss"), [("gaussian:0.1", 0.15), ("rayleigh:0.1", 0.3), ("poisson:30", 0.3)]
)
def test_lambda_is_near_the_best(noise, loss):
    clean = (
        data.moon()[100:356, 100:356] / 255
        + data.text()[:128, :128].repeat(2, 0).repeat(2, 1) / 600
        - 0.2
    )
    z = imrestore.degrade(clean, noise=noise)
    scores = [
        psnr(imrestore.denoise(z, noise=noise.partition(":")[0], strength=s).image, clean)
        for s in (1, 0.7, 0.85, 1.2, 1.4)
    ]
    assert scores[0] > max(scores) - loss


def test_salt_and_pepper_beats_the_median_filter(camera):
    z = imrestore.degrade(camera, noise="impulse:0.3")
    median = max(psnr(ndimage.median_filter(z, size), camera) for size in (3, 5, 7))
    assert psnr(imrestore.denoise(z).image, camera) > median + 6


def test_deblurring_a_crop_beats_wiener_and_does_not_ring(camera, rng):
    psf, crop = blur_model("motion:15,30", Limits()).psf, np.s_[20:200, 40:220]
    clean = camera[crop]
    z = signal.convolve(camera, psf, "same")[crop] + 0.01 * rng.standard_normal(clean.shape)
    padded = np.pad(z, 32, "edge")
    wiener = max(
        psnr(restoration.wiener(padded, psf, b)[32:-32, 32:-32], clean)
        for b in np.geomspace(1e-3, 0.1, 9)
    )
    ours = imrestore.deblur(z, "motion:15,30").image
    assert psnr(ours, clean) > wiener + 2.5
    assert np.std((ours - clean)[:12]) < 0.01  # plain sky, where any ripple would show
    assert psnr(imrestore.deblur(z, "motion:15,30", config="best").image, clean) > psnr(ours, clean)


@pytest.mark.parametrize("config", [None, "best"])
def test_correlated_and_compressed_noise_is_cleaned(config, cat, rng):
    grain = ndimage.gaussian_filter(rng.standard_normal(cat.shape), (0.8, 0.8, 0))
    stored = io.BytesIO()
    Image.fromarray((255 * (cat + 0.15 * grain).clip(0, 1)).astype(np.uint8)).save(
        stored, "jpeg", quality=85
    )
    z = np.asarray(Image.open(stored)) / 255
    assert (
        psnr(imrestore.denoise(z, config=config, channel_axis=-1).image, cat) > psnr(z, cat) + 1.5
    )


def test_weak_noise_that_jpeg_has_smoothed_is_still_found(camera, rng):
    grain = ndimage.gaussian_filter(rng.standard_normal(camera.shape), 0.7)
    stored = io.BytesIO()
    pixels = (255 * (camera + 0.08 * grain).clip(0, 1)).astype(np.uint8)
    Image.fromarray(pixels).save(stored, "jpeg", quality=75)
    assert estimate(np.asarray(Image.open(stored)) / 255).is_white is False


def test_grey_noise_in_a_colour_file(camera):
    z = imrestore.degrade(camera, noise="gaussian:0.1")
    for config in (None, "best"):
        grey = psnr(imrestore.denoise(z, config=config).image, camera)
        assert (
            psnr(
                imrestore.denoise(np.dstack([z] * 3), config=config, channel_axis=-1).image[..., 0],
                camera,
            )
            > grey - 0.3
        )
