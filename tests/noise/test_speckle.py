"""Speckle in radar and ultrasound, and the noise of MRI magnitudes."""

import numpy as np
import pydicom
import pytest
from conftest import save
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, stats

import imrestore
from imrestore.noise import Rician
from imrestore.noise.estimate import estimated
from imrestore.noise.speckle import UnderGrain

SIDE = 192
INNER, OUTER = np.s_[69:123, 69:123], np.s_[10:45, 10:180]


def scene(inner, outer=1.0):
    return np.where(np.hypot(*(np.indices((SIDE, SIDE)) - 96)) < 42, inner, outer)


def echoes(power, widths, rng, looks=1):
    waves = rng.standard_normal((2 * looks, *power.shape)) * np.sqrt(power)
    gain = np.sum(ndimage.gaussian_filter(np.pad([[1.0]], 15), widths) ** 2)
    return np.mean(ndimage.gaussian_filter(waves, (0, *widths)) ** 2, axis=0) / gain


@pytest.fixture
def b_mode(rng):
    return (0.4 + np.log10(echoes(scene(30), (1, 2.2), rng, 2)) / 6).clip(0, 1)


@pytest.mark.parametrize("config", [None, "best"])
@pytest.mark.parametrize(("power", "looks"), [(1, 1), (2, 1), (2, 4)])
def test_radar_keeps_its_light_and_its_ships(power, looks, config, rng):
    truth = scene(6e4, 1e4)
    z = echoes(truth, (0.6, 0.6), rng, looks)
    z[170, 30] = z[150, 160] = 2e6
    result = imrestore.denoise(z ** (1 / power), noise="speckle", config=config)
    x = result.image**power
    assert result.noise.kind == "speckle" and result.noise.level == pytest.approx(looks, rel=0.3)
    assert np.allclose(x[z == 2e6], 2e6, rtol=1e-3)
    for region in INNER, OUTER:
        assert x[region].mean() == pytest.approx(z[region].mean(), rel=0.02)
        assert x[region].std() < 0.3 * z[region].std()


@pytest.mark.parametrize(
    "options", [{"noise": "speckle"}, {"noise": "speckle", "config": "best"}, {"model": "rayleigh"}]
)
def test_ultrasound_loses_its_speckle_and_keeps_its_edges(options, b_mode):
    x = imrestore.denoise(b_mode, **options).image
    for region in INNER, OUTER:
        assert x[region].std() < 0.5 * b_mode[region].std()
        assert x[region].mean() == pytest.approx(b_mode[region].mean(), rel=0.02)
    step = b_mode[INNER].mean() - b_mode[OUTER].mean()
    assert x[58, 86:106].mean() - x[50, 86:106].mean() > 0.7 * step


@pytest.mark.slow
@pytest.mark.parametrize("command", ["denoise", "fix"])
@pytest.mark.parametrize("instrument", ["ultrasound", "radar"])
def test_speckle_stays_unless_it_is_named(command, instrument, b_mode, cli, rng):
    z = b_mode if instrument == "ultrasound" else echoes(scene(0.15, 0.05), (0.6, 0.6), rng)
    save("a.png", z.clip(0, 1))
    run = cli(command, "a.png", "-o", "b.png")
    assert "--noise speckle" in " ".join((run.out + run.err).split())
    before, after = (np.asarray(Image.open(name), float)[OUTER] for name in ("a.png", "b.png"))
    assert after.std() > 0.5 * before.std()  # despeckling leaves less, as tested above


def test_what_is_not_echo_stays(b_mode):
    picture = Image.fromarray(np.uint8(255 * np.pad(b_mode, [(40, 0), (0, 0)]))).convert("RGB")
    before, pen = np.array(picture), ImageDraw.Draw(picture)
    pen.text((10, 10), "LIVER 12.5 cm", "silver", ImageFont.load_default(14))
    pen.line([(20, 200), (34, 200), (27, 200), (27, 193), (27, 207)], "white")
    pen.ellipse((150, 190, 170, 205), "red")
    z = np.array(picture)
    result = imrestore.denoise(z, noise="speckle", channel_axis=-1, keep_scale=True)
    drawn = (z != before).any(axis=-1) | (np.arange(len(z)) < 40)[:, None]
    assert result.noise.kind == "speckle" and np.allclose(result.image[drawn], z[drawn], atol=0.01)
    assert result.image[50:85].std() < 0.5 * z[50:85].std()


def test_dicom_says_that_it_is_ultrasound(cli, camera):
    save("a.png", camera)
    cli("degrade", "a.png", "--noise", "gaussian:0.02", "-o", "a.dcm")
    assert cli("denoise", "a.dcm", "--json").json["noise"]["kind"] == "gaussian"
    dataset = pydicom.dcmread("a.dcm")
    dataset.Modality = "US"
    dataset.save_as("b.dcm")
    assert cli("denoise", "b.dcm", "--json").json["noise"]["kind"] == "speckle"


@pytest.mark.parametrize("name", ["gravel", "grass", "brick", "cat"])
def test_texture_is_not_speckle(name):
    from skimage import color, data

    image = getattr(data, name)()
    grey = color.rgb2gray(image) if image.ndim == 3 else image
    assert not isinstance(imrestore.denoise(grey[:256, :256]).noise, UnderGrain)


def test_noise_that_grows_as_that_of_photons_does_is_not_speckle(camera, rng):
    """Even if the estimator is sure of it."""
    photons = rng.poisson(20 * camera + 1).astype(float)[None, None]
    speckled = (camera + 0.05) * rng.gamma(4, 1 / 4, (1, 1, *camera.shape))
    assert UnderGrain.found_in(photons, "intensity", estimated(photons).profile) is None
    assert UnderGrain.found_in(speckled, "intensity", estimated(speckled).profile)


@pytest.mark.parametrize(("power", "looks"), [(1, 1), (1, 4), (1, 9), (2, 1), (2, 3)])
def test_amplitude_is_told_from_intensity(power, looks, camera):
    z = imrestore.degrade(camera**power, noise=f"speckle:{looks}") ** (1 / power)
    result = imrestore.denoise(z, noise="speckle")
    assert np.mean(result.image**power) == pytest.approx(np.mean(z**power), rel=0.02)


def test_simulated_speckle_has_its_looks():
    z = imrestore.degrade(np.full((200, 200), 3.0), noise="speckle:4")
    assert (z.mean(), z.mean() ** 2 / z.var()) == pytest.approx((3, 4), rel=0.03)


@pytest.mark.parametrize("model", ["rof", "rayleigh", "impulse"])
def test_a_named_model_that_changes_nothing_warns(model, cli):
    save("a.png", scene(0.7, 0.3))
    assert f"the model {model} changed nothing" in cli("denoise", "a.png", "--model", model).err


@pytest.mark.parametrize("config", [None, "best"])
@pytest.mark.parametrize("noise", [None, "rician", "rician:0.05"])
def test_a_magnitude_image_loses_its_bias(noise, config, camera):
    clean = scene(0.3 + 0.6 * camera[:SIDE, :SIDE], 0.0)
    clean[150:180, 30:160] = 0.1  # dim tissue, at twice the noise
    z = imrestore.degrade(clean, noise="rician:0.05")
    result = imrestore.denoise(z, noise=noise, config=config)
    assert result.noise.kind == "rician" and result.noise.level == pytest.approx(0.05, rel=0.03)
    assert result.image[OUTER].mean() < 0.1 * z[OUTER].mean()
    assert result.image[155:175, 35:155].mean() == pytest.approx(0.1, rel=0.06)


def test_a_magnitude_keeps_to_a_range_and_other_steps_warn():
    z = imrestore.degrade(scene(0.7, 0.0), noise="rician:0.08")
    assert imrestore.denoise(z, range=(0.2, 0.6)).image.min() >= 0.2
    with pytest.warns(imrestore.RestoreWarning, match="denoise first"):
        imrestore.deblur(z, "gaussian:1", noise="rician:0.08")


def test_the_rician_mean_is_inverted():
    x = np.array([1.2, 2, 4, 9, 30])
    assert np.allclose(Rician(2.0).unbiased(stats.rice(x, scale=2).mean()), 2 * x, rtol=2e-3)
