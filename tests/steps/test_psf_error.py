"""Deconvolving with a PSF that is not exact: no ripples, no sharpened blocks, no streaks."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import load, psnr, save
from scipy import ndimage, signal
from skimage import data

import imrestore
from imrestore.blur.diagnosis import Blur
from imrestore.blur.model import BlurModel
from imrestore.blur.shapes import disk, line
from imrestore.noise import Gaussian
from imrestore.noise.profile import NoiseProfile
from imrestore.steps.deblur import Deblur, psf_error
from imrestore.steps.deblur.camera import CameraDeblur

FACE = data.astronaut()[40:184, 152:296] / 255


def photographed(scene, psf, sigma=0.004):
    psf = psf.reshape(psf.shape + (1,) * (scene.ndim - 2))
    z = ndimage.convolve(scene, psf / psf.sum())
    z += np.random.default_rng(0).normal(0, sigma, z.shape)
    return np.rint(255 * z.clip(0, 1)).astype("u1")


@pytest.fixture
def search_finds(monkeypatch):
    """Makes the blind search answer with this PSF."""

    def answer(psf):
        blur = Blur(BlurModel(psf / psf.sum()), model_error=0.007, is_estimated=True)
        monkeypatch.setattr(Deblur, "blur_of", lambda self, shots: blur)

    return answer


def test_the_scene_still_explains_whitened_data(rng):
    scene, psf = rng.random((1, 40, 44)), rng.random((5, 4))
    z = signal.convolve(scene, psf[None], "valid")
    observed = psf_error.whitened(BlurModel(psf).observation(z, "unknown"), 0.7)
    observed.start[psf_error.INNER] = scene
    assert np.allclose(observed.K(observed.start)[psf_error.INNER], observed.z[psf_error.INNER])
    assert observed.z.mean() < z.mean() / 2


def test_the_data_weigh_less_beside_edges_only():
    z = np.repeat([[[0.1, 0.9]]], 40, 2).repeat(20, 1)
    weights = psf_error.weights_beside_edges(z, 7, error=10)
    assert weights[10, 40] < 0.2 and weights[:, :30] == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("config", [None, "best"])
@pytest.mark.parametrize("light", [0.9, 3])
def test_a_wrong_psf_makes_no_ripples(light, config, search_finds):
    scene = np.full((96, 160), 0.3)
    scene[30:66, 74:86] = light
    z = photographed(scene, line(15, 0))
    search_finds(line(17, 0))
    image = imrestore.deblur(z, config=config).image
    beside = np.hstack([image[30:66, 30:66], image[30:66, 94:130]])
    assert beside.std() < 0.02
    assert image[30:66, 77:83].mean() > 0.85


@pytest.mark.slow
@pytest.mark.parametrize("command", ["deblur", "fix"])
def test_the_blocks_of_a_jpeg_are_not_sharpened(command, cli):
    def steps_between_blocks(image):
        """Against the steps within them."""
        steps = np.diff(image, axis=1) ** 2
        return steps[:, 7::8].mean() / steps.mean()

    scene = ndimage.gaussian_filter(FACE, (2, 2, 0))
    save("in.jpg", photographed(scene, line(9, 90)) / 255, quality=40)
    assert not cli(command, "in.jpg", "--blur", "motion:9,90", "-o", "out.png").status
    before, after = (steps_between_blocks(load(name) - scene) for name in ("in.jpg", "out.png"))
    assert before > 2 and after < 1.3


@pytest.mark.slow
@pytest.mark.parametrize("config", [None, "best"])
def test_skin_gets_no_streaks(config, search_finds):
    skin = ndimage.maximum_filter(ndimage.gaussian_gradient_magnitude(FACE[..., 1], 1), 3) < 0.015
    z = photographed(FACE, line(13, 60))
    search_finds(line(13.5, 62))
    image = imrestore.deblur(z, config=config, channel_axis=-1).image
    assert (image - FACE)[skin].std() < 0.75 * (z / 255 - FACE)[skin].std()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("true", "found"),
    [(line(13, 30), line(13.5, 32)), (disk(3), disk(3.25)), (disk(2), disk(2))],
    ids=["motion", "wrong disk", "disk"],
)
@pytest.mark.parametrize("name", ["astronaut", "coffee", "camera"])
def test_fix_is_no_worse_than_deblur(name, true, found, search_finds):
    scene = getattr(data, name)()[100:212, 180:292] / 255
    z, colours = photographed(scene, true), {"channel_axis": -1 if scene.ndim == 3 else None}
    search_finds(found)
    quick, best = (run(z, **colours).image for run in (imrestore.deblur, imrestore.fix))
    assert psnr(best, scene) > psnr(quick, scene) > psnr(z / 255, scene)


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["tgv", "framelet", "adaptive", "nonlocal"])
def test_any_prior_takes_an_estimated_psf_with_clipping(prior, search_finds):
    scene = 1.2 * FACE[40:103, 40:110, 0]
    z = photographed(scene, disk(2))
    search_finds(disk(2))
    image = imrestore.deblur(z, prior=prior).image
    assert psnr(image.clip(0, 1), scene.clip(0, 1)) > psnr(z / 255, scene.clip(0, 1)) + 1


@pytest.mark.slow
def test_noise_that_was_taken_for_texture_is_read_from_the_spectrum(monkeypatch):
    doubtful = replace(NoiseProfile.white(0.0008, 1), confidence=0.5)
    monkeypatch.setattr(CameraDeblur, "noise_in", lambda self, sample: Gaussian.of(doubtful))
    z = imrestore.degrade(FACE[..., 1], "motion:9,70", noise="gaussian:0.003")
    assert imrestore.deblur(z, "motion:9,70").noise.level == pytest.approx(0.003, rel=0.2)


def test_a_clipped_light_does_not_prolong_the_run(search_finds):
    scene, psf = 0.8 * data.camera()[:320, 96:416] / 255, line(9, 30)
    lit = scene.copy()
    lit[20:40, 20:40] = 1.2
    search_finds(psf)
    plain, clipped = (imrestore.deblur(photographed(each, psf)) for each in (scene, lit))
    assert clipped.iterations <= plain.iterations
    inner = np.s_[60:-10, 10:-10]
    assert psnr(clipped.image[inner], scene[inner]) > psnr(plain.image[inner], scene[inner]) - 0.5
