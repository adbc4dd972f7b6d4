"""What follows the solver, and pictures that mislead a statistic of the whole."""

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from conftest import load, psnr, save
from scipy import ndimage
from skimage import data

import imrestore
from imrestore.image import tiles
from imrestore.noise import Gaussian, tone
from imrestore.noise.profile import NoiseProfile
from imrestore.steps.denoise.check import Check
from imrestore.steps.denoise.light import Unbiasing
from imrestore.steps.plan import Tile

CONFIGS = pytest.mark.parametrize("config", [None, "best"])


@CONFIGS
@pytest.mark.parametrize("side", [5, 24])
def test_one_very_bright_light_misleads_nothing(side, config, camera, rng):
    z, lamp = rng.normal(clean := camera[:128, :128], 0.03), np.zeros((128, 128))
    lamp[4 : 4 + side, 90 : 90 + side] = 20_000
    plain, lit = (imrestore.denoise(image, config=config).image[48:] for image in (z, z + lamp))
    assert psnr(lit, clean[48:]) > psnr(plain, clean[48:]) - 0.5


@CONFIGS
@pytest.mark.parametrize("quality", [95, 98, 100])
def test_a_fine_jpeg_comes_out_no_worse(quality, config, cli, cat):
    save("a.jpg", clean := cat[40:168, 60:188], quality=quality, subsampling=0)
    cli("denoise", "a.jpg", "-o", "a.png", *(["--config", config] if config else []))
    assert psnr(load("a.png"), clean) > psnr(load("a.jpg"), clean) - 0.01


@pytest.mark.parametrize("name", ["gravel", "grass", "brick"])
@pytest.mark.parametrize("sigma", [0.01, 0.03])
def test_texture_is_not_removed_with_its_noise(name, sigma, rng):
    clean = ndimage.zoom(getattr(data, name)() / 255, 0.5, order=1)
    z = rng.normal(clean, sigma)
    assert psnr(imrestore.denoise(z).image, clean) > psnr(z, clean) - 0.5


def test_a_fitted_black_level_lifts_nothing(camera, rng):
    """Most of the picture stands on a pedestal, and a corner is truly black."""
    z = rng.poisson(50 * camera) / 50 + 0.3
    z[:40, :40] = 0
    assert imrestore.denoise(z).noise.kind == "poisson"
    assert imrestore.deblur(z, "gaussian:0.7").image[:24, :24].mean() < 0.02


@CONFIGS
def test_a_blown_photograph_is_not_harmed(config, cat, rng):
    clean = (3.2 * cat[:192, :192]).clip(0, 1)
    z = np.rint(255 * rng.normal(3.2 * cat[:192, :192], 0.03).clip(0, 1)) / 255
    result = imrestore.denoise(z, config=config, channel_axis=-1)
    assert psnr(result.image, clean) > psnr(z, clean)


@pytest.mark.parametrize("cell", [3, 4, 8])
def test_a_heat_map_keeps_its_pixels(cell, rng):
    cells = np.rint(255 * rng.random((40, 40))) / 255
    image = np.kron(np.dstack([cells, cells**2, 1 - cells]), np.ones((cell, cell, 1)))
    assert np.array_equal(imrestore.denoise(image, channel_axis=-1).image, image)


def test_a_noisy_bar_code_is_read_rightly(rng):
    clean = 0.15 + 0.7 * np.kron(rng.random((32, 32)) < 0.5, np.ones((5, 5)))
    result = imrestore.denoise(z := rng.normal(clean, 0.06))
    assert result.noise.level == pytest.approx(0.06, rel=0.3)
    assert psnr(result.image, clean) > psnr(z, clean) + 4


@pytest.mark.parametrize("name", ["a.tif", "a.fits"])
def test_counts_are_reported_in_the_file_s_units(name, cli, camera, rng):
    counts = rng.poisson(200 * camera) + 100
    tifffile.imwrite("a.tif", counts.astype("u2"))
    fits.writeto("a.fits", counts.astype("i2"))
    told = " ".join(cli("denoise", name).err.split())
    assert float(told.partition("poisson noise (")[2].split()[0]) == pytest.approx(1, rel=0.25)
    assert float(told.partition("black level ")[2].split(",")[0]) == pytest.approx(100, abs=10)


@CONFIGS
def test_heavy_noise_before_a_tone_curve_does_not_darken(config, cat, rng):
    light = 0.3 * cat[:160, :160] ** 2.2
    grain = ndimage.gaussian_filter(rng.standard_normal(light.shape), (0.6, 0.6, 0))
    z = (light + 0.12 * np.sqrt(light) * grain / grain.std()).clip(0, 1) ** (1 / 2.2)
    x, clean = imrestore.denoise(z, config=config, channel_axis=-1).image, light ** (1 / 2.2)
    assert abs(np.mean(x - clean)) < 0.55 * abs(np.mean(z - clean))


def test_the_light_step_can_be_turned_off(camera, rng):
    z = rng.normal(0.5 * camera[:128, :128], 0.15).clip(0, 1)
    on, off = (imrestore.denoise(z, set={"model.light": light}).image for light in (True, False))
    assert off.mean() == pytest.approx(z.mean(), rel=1e-3) and on.mean() < z.mean() - 0.005


def test_the_shift_of_clipped_noise_is_undone(rng):
    values = np.array([0, 0.03, 0.1, 0.5, 0.92, 1])
    z = rng.normal(values[:, None], 0.08, (6, 200_000)).clip(0, 1)
    assert np.allclose(
        tone.Tone(0, 1, 1).unbiased(z.mean(axis=1), z.std(axis=1)), values, atol=2e-3
    )


@CONFIGS
def test_stars_keep_their_flux(config, rng):
    points = np.zeros((160, 160))
    points[8::16, 8::16] = np.geomspace(12, 300, 100).reshape(10, 10) * 2 * np.pi
    z = rng.normal(100 + ndimage.gaussian_filter(points, 1), 1)
    x = imrestore.denoise(z, config=config).image
    before, after = (ndimage.uniform_filter(a - 100, 5)[points > 0] for a in (z, x))
    true = ndimage.uniform_filter(ndimage.gaussian_filter(points, 1), 5)[points > 0]
    by_brightness = (after / before).reshape(10, 10).mean(axis=1)
    assert np.allclose(by_brightness, 1, atol=0.05 if config else 0.02)  # the network sharpens
    assert np.std(after / true) < 1.1 * np.std(before / true)
    assert x[::16, ::16].std() < 0.5


@pytest.mark.parametrize(("config", "warns"), [([], True), (["--config", "best"], False)])
def test_a_wrong_estimate_is_caught(config, warns, cli, camera, rng, monkeypatch):
    """The noise is read as five times what it is."""
    clean = data.gravel()[:128, :128] / 255
    save("a.png", rng.normal(clean, 0.02))
    save("clean.png", clean)
    monkeypatch.setattr("imrestore.steps.variational.recognised", lambda *_: Gaussian(0.1, 0.1))
    options = ("a.png", "--reference", "clean.png", "--json", *config)
    checked = cli("denoise", *options)
    unchecked = cli("denoise", *options, "--noise", "gaussian:0.1", "--force")
    assert "warning" not in unchecked.err
    assert ("would have gone with the noise" in checked.err) == warns  # the network loses far less
    assert checked.json["psnr"] > unchecked.json["psnr"] + 2


@pytest.mark.parametrize(
    "plan",
    [
        Check(shape=(1, 300, 160), profile=NoiseProfile.white(0.12, 1), learned=False, limits=None),
        Unbiasing(name="", shape=(1, 300, 160), margin=(9,), tone=tone.Tone(1, 1, 1), limits=None),
    ],
)
def test_strips_leave_no_seam(plan, monkeypatch):
    z = data.gravel()[None, :300, :160] / np.float32(255)
    tile = Tile(ndimage.gaussian_filter(z, 2), original=z)
    whole = plan.run(tile).image
    monkeypatch.setattr(tiles, "STRIP", 1)
    assert abs(whole - tile.pixels).max() > 0.01
    np.testing.assert_allclose(plan.run(tile).image, whole, atol=1e-5)


def test_noise_on_steep_terrain_is_not_given_back(rng):
    heights = 3000 * ndimage.gaussian_filter(rng.standard_normal((128, 128)), 6)
    z = rng.normal(heights, 5)
    checked, insisted = (imrestore.denoise(z, strength=s).image for s in (1, 1.0001))
    assert np.std(checked - heights) < 1.03 * np.std(insisted - heights) < 4


def test_photon_noise_rises_though_its_highlights_are_clipped(camera, rng):
    z = np.rint(255 * (rng.poisson(30 * (0.25 + 0.7 * camera)) / 30).clip(0, 1)) / 255
    assert not imrestore.denoise(z).noise.is_even
