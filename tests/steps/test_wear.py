"""The networks for compression, screens and fading."""

import io

import numpy as np
import pytest
from conftest import psnr
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter
from skimage import data

from imrestore.image.shot import Shot
from imrestore.steps import compression, descreen
from imrestore.steps.unfade import Fading


@pytest.fixture
def photograph(cat):
    return np.moveaxis(cat, -1, 0).astype("f")


def saved(image, codec, quality):
    pixels = np.rint(255 * np.moveaxis(image, 0, -1)).astype("u1").squeeze()
    Image.fromarray(pixels).save(file := io.BytesIO(), codec, quality=quality)
    pixels = np.asarray(Image.open(file).convert("RGB" if len(image) == 3 else "L"), "f")
    return np.moveaxis(np.atleast_3d(pixels), -1, 0) / 255


def printed(grey, period, degrees):
    """A scan of black dots, and what a far finer screen would give."""
    rows, columns = np.indices([4 * n for n in grey.shape]) / 4
    along = (columns + 1j * rows) * np.exp(1j * np.radians(degrees)) * 2 * np.pi / period
    spot = np.cos(along.real) + np.cos(along.imag)
    ranks = spot.argsort(None).argsort().reshape(spot.shape) / spot.size
    paper = (ranks < np.kron(grey**2.2, np.ones((4, 4)))).reshape(len(grey), 4, -1, 4).mean((1, 3))
    return (gaussian_filter(0.03 + 0.9 * v, 0.7)[None] ** (1 / 2.2) for v in (paper, grey**2.2))


@pytest.mark.parametrize(("codec", "channels"), [("JPEG", 3), ("JPEG", 1), ("WEBP", 3)])
def test_artefacts_go_from_a_cropped_picture(codec, channels, photograph):
    truth = photograph[:channels, 3:, 5:]
    arrived = saved(photograph[:channels], codec, 20)[:, 3:, 5:]
    gain = psnr(compression.without_artefacts(arrived), truth) - psnr(arrived, truth)
    assert gain > 0.3
    assert compression.Artefacts.of(arrived).gain == pytest.approx(gain, abs=0.5)


@pytest.mark.parametrize("sigma", [0, 0.05])
def test_a_picture_that_was_never_compressed_has_nothing_to_gain(sigma, photograph, rng):
    noisy = rng.normal(photograph, sigma).clip(0, 1)
    assert compression.removal(Shot(noisy), None, 1) is None


@pytest.mark.parametrize(("period", "degrees"), [(2.6, 45), (5, 20), (11, 70)])
def test_descreening_beats_the_best_gaussian_filter(period, degrees, camera):
    scan, truth = printed(camera[:160, 48:208], period, degrees)
    peer = max(
        psnr(gaussian_filter(scan**2.2, (0, width, width)) ** (1 / 2.2), truth)
        for width in period * np.arange(0.2, 0.7, 0.05)
    )
    assert descreen.has_screen(scan)
    assert psnr(descreen.descreened(scan), truth) > peer + 2


def test_type_beside_a_screen_stays_sharp(camera):
    scan, _ = printed(camera[:128, 64:192], 4, 45)
    pen = ImageDraw.Draw(page := Image.new("L", (128, 128), 240))
    pen.text(
        (8, 8), "Plate 7.2\nA man with\nhis camera,\nin a field.", 50, ImageFont.load_default(18)
    )
    text = np.asarray(page)[None] / 255
    result = descreen.descreened(np.concatenate([scan, text], axis=2))
    assert psnr(result[..., 136:], text[..., 8:]) > 35


def test_a_photograph_has_no_screen(photograph):
    assert not descreen.has_screen(photograph)


def test_faded_dyes_come_back():
    fresh = np.moveaxis(data.astronaut()[::2, ::2], -1, 0) / 255
    faded = (0.02 + 0.9 * fresh) ** np.array([0.4, 0.7, 0.6])[:, None, None]
    fading = Fading.of(faded)
    assert fading.is_likely and not Fading.of(fresh).is_likely
    assert psnr(fading.undone(faded), fresh) > psnr(faded, fresh) + 4
    assert np.allclose(
        fading.undone(faded[:, :50, :70]), fading.undone(faded)[:, :50, :70], atol=1e-5
    )


def test_a_sepia_print_keeps_its_tone_and_gets_its_contrast(camera):
    sepia = (0.3 + 0.45 * camera) ** np.array([0.85, 1, 1.3])[:, None, None]
    result = Fading.of(sepia).undone(sepia)
    assert result[1].std() > 1.6 * sepia[1].std()
    assert np.median(result[0] - result[2]) == pytest.approx(
        np.median(sepia[0] - sepia[2]), abs=0.01
    )
