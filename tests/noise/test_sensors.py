"""Noise that is not white or not even: simulated, and from real instruments."""

import io

import numpy as np
import pytest
import tifffile
from conftest import SAMPLES, load, psnr
from PIL import Image
from scipy import fft, ndimage
from skimage import data

import imrestore
from imrestore.noise.estimate import estimated


def through(codec, image, quality):
    stored = io.BytesIO()
    Image.fromarray(np.uint8(np.rint(255 * image.clip(0, 1)))).save(stored, codec, quality=quality)
    return np.asarray(Image.open(stored)) / 255


def test_the_spectrum_is_that_of_the_filter_which_made_the_noise(rng):
    noise = ndimage.gaussian_filter(rng.standard_normal((384, 384)), 0.7)
    found = estimated((noise + np.linspace(0, 9, 384))[None, None]).profile
    blocks = fft.dctn(noise.reshape(48, 8, 48, 8), axes=(1, 3), norm="ortho")
    ratios = found.by_frequency(0)[0] / (blocks**2).mean(axis=(0, 2))
    assert np.allclose(np.sqrt(ratios[:5, :5]), 1, atol=0.25) and found.is_even


def test_the_simulated_camera(cat):
    options = {"noise": "camera:0.03", "channel_axis": -1}
    z = imrestore.degrade(cat, **options)
    assert np.std(z - cat) == pytest.approx(0.03, rel=0.01)
    assert np.array_equal(z, imrestore.degrade(cat, **options))
    assert np.corrcoef((z - cat)[:, 1:].ravel(), (z - cat)[:, :-1].ravel())[0, 1] > 0.3
    result = imrestore.denoise(z, channel_axis=-1)
    assert result.noise.kind == "camera" and result.noise.level == pytest.approx(0.03, rel=0.25)
    assert psnr(result.image, cat) > psnr(z, cat) + 1


def test_white_noise_on_fur_is_not_taken_for_a_cameras():
    noise = imrestore.denoise(load(SAMPLES / "cat_shaken.png"), channel_axis=-1).noise
    assert noise.kind == "gaussian" and noise.level == pytest.approx(0.01, rel=0.1)


def test_a_given_level_keeps_the_spectrum(cat, rng):
    noise = ndimage.zoom(rng.standard_normal((112, 144, 3)), (2, 2, 1))
    z = cat + 0.04 / noise.std() * noise
    told, plain = (
        psnr(imrestore.denoise(z, config="best", channel_axis=-1, **options).image, cat)
        for options in ({"noise": "gaussian:0.04"}, {})
    )
    assert told > plain - 0.3 > psnr(z, cat) + 3


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["auto", "nonlocal", "combined", "tv", "framelet"])
@pytest.mark.parametrize("photons", [0.05, 0.5, 5])
def test_photons_keep_their_light(photons, prior, rng):
    field = ndimage.gaussian_filter(np.random.default_rng(3).standard_normal((128, 128)), 6)
    clean = np.maximum(field, 0) + 0.02 * field.max()
    clean *= photons / clean.mean()
    z = rng.poisson(clean).astype("f")
    image = imrestore.denoise(z, prior=prior, max_iter=100, tol=0).image
    assert image.mean() == pytest.approx(z.mean(), rel=0.01)
    # A frame's ripples dip below zero beside bright edges, by a small part of the noise.
    assert image.min() > (-0.15 * photons**0.5 if prior == "framelet" else -1e-3 * photons)
    assert psnr(image, clean) > psnr(z, clean) + 7


@pytest.mark.parametrize(("config", "gain"), [(None, 2.5), ("best", 3.9)])
@pytest.mark.slow
def test_real_cameras(config, gain, data_folder):
    gains = []
    for path in (data_folder / "camera/cc/noisy").iterdir():
        z, clean = load(path), load(data_folder / "camera/cc/clean" / path.name)
        image = imrestore.denoise(z, config=config, channel_axis=-1).image
        gains.append(psnr(image, clean) - psnr(z, clean))
    assert np.mean(gains) > gain and min(gains) > 0


def test_a_real_confocal_microscope(data_folder):
    leads = []
    for path in (data_folder / "confocal/noisy").iterdir():
        z, clean = (tifffile.imread(p) / 255 for p in (path, path.parents[1] / "clean" / path.name))
        image = imrestore.denoise(z).image
        smooth = imrestore.denoise(z, set={"model.points": False}).image
        leads.append(psnr(smooth, clean) - psnr(ndimage.gaussian_filter(z, 1), clean))
        assert psnr(image, clean) > psnr(smooth, clean) - 0.6  # the price of keeping the flux
        assert image.mean() == pytest.approx(z.mean(), rel=0.01)
    assert np.mean(leads) > 0


@pytest.mark.xfail(strict=True, reason="grain that lies only on the grass passes for the grass")
def test_grain_is_found_on_a_print_whose_highlights_hide_it(rng):
    scene = ndimage.gaussian_filter(data.camera()[60:316, 130:386] / 255, 1)
    grain = ndimage.gaussian_filter(rng.standard_normal(scene.shape), 0.6)
    z, clean = ((1 + np.tanh(4 * (a - 0.4))) / 2 for a in (scene + 0.07 * grain, scene))
    assert psnr(imrestore.denoise(z).image, clean) > psnr(z, clean) + 0.5


@pytest.mark.parametrize("quality", [75, 95])
def test_a_cameras_noise_is_found_in_a_jpeg_that_has_lost_its_tables(quality, cat):
    clean = ndimage.gaussian_filter(cat, (2, 2, 0))
    z = through("jpeg", imrestore.degrade(clean, noise="camera:0.015", channel_axis=-1), quality)
    result = imrestore.denoise(z[3:, 5:], channel_axis=-1)
    assert result.noise.level == pytest.approx(np.std(z - clean), rel=0.25)
    assert psnr(result.image, clean[3:, 5:]) > psnr(z, clean) + 1


@pytest.mark.parametrize("codec", ["jpeg", "webp"])
@pytest.mark.parametrize("name", ["rocket", "coffee"])
def test_the_artefacts_of_compression_cost_no_detail(name, codec):
    """Those of a coarse JPEG can pass for a sensor's noise, but for none stronger than they are."""
    clean = getattr(data, name)()[:256, 128:384] / 255
    z = through(codec, clean, 40)
    result = imrestore.denoise(z, channel_axis=-1)
    assert result.noise.level < np.std(z - clean)
    assert psnr(result.image, clean) > psnr(z, clean) - 0.01


def test_clean_photographs_are_left_alone(data_folder):
    images = [load(path) for path in sorted((data_folder / "kodak").iterdir())[::3]]
    scores = [psnr(imrestore.denoise(x, channel_axis=-1).image + 1e-6, x) for x in images]
    assert min(scores) > 35 and np.median(scores) > 42
