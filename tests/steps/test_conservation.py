"""Every step keeps what it should keep: black, the mean of a region, and the flux of stars."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import fft, ndimage
from skimage import transform

import imrestore

pytestmark = pytest.mark.filterwarnings("ignore::imrestore.RestoreWarning")

SIDE, PSF = 128, 1.2
ROWS, COLUMNS = np.indices((SIDE, SIDE))
BLACK, DIM, BRIGHT = np.s_[8:120, 6:34], np.s_[8:56, 50:120], np.s_[72:120, 50:120]


class Sensor(NamedTuple):
    """It records zero + gain·(photons + read noise)."""

    zero: float
    gain: float = 1.0

    def recorded(self, light, rng):
        return self.zero + self.gain * (rng.poisson(light.clip(0)) + rng.normal(0, 2, light.shape))

    def light(self, values):
        return (values - self.zero) / self.gain


SENSORS = {"unit": Sensor(0, 1 / 400), "bias": Sensor(1000), "pedestal": Sensor(1e9)}


def regions(rng):
    """Black beside two textured fields."""
    texture = ndimage.gaussian_filter(rng.standard_normal((SIDE, SIDE)), 2)
    return (COLUMNS >= 42) * np.where(ROWS < 64, 60, 250) * (1 + 0.15 * texture / texture.std())


def stars(rng):
    points = np.zeros((SIDE, SIDE))
    places = np.mgrid[16:120:24, 16:120:24].reshape(2, -1) + rng.integers(-4, 5, (2, 25))
    points[*places] = rng.uniform(2000, 20000, 25)
    return ndimage.gaussian_filter(points, 1.4)


def on_one_shot(step, blur=0, **options):
    def run(light, sensor, rng):
        return step(sensor.recorded(ndimage.gaussian_filter(light, blur), rng), **options).image

    return run


def upscale(light, sensor, rng):
    large = imrestore.upscale(sensor.recorded(light, rng), 2).image
    return large.reshape(SIDE, 2, SIDE, 2).mean(axis=(1, 3))


def inpaint(light, sensor, rng):
    return imrestore.inpaint(sensor.recorded(light, rng), rng.random(light.shape) < 0.03).image


def merge(exposures=(1, 1, 1, 1), sky=0, hot_pixels=0):
    """The scene drifts, and the sky's right side brightens from frame to frame."""

    def run(light, sensor, rng):
        hot = np.zeros(light.shape)
        hot[*rng.integers(0, SIDE, (2, hot_pixels))] = 5000
        frames = []
        for number, exposure in enumerate(exposures):
            moved = ndimage.shift(light, (1.3 * number, -2.2 * number), mode="nearest")
            seen = exposure * (moved + sky * number * COLUMNS / SIDE)
            frames.append(sensor.recorded(seen + hot, rng))
        return imrestore.merge(frames, 0).image

    return run


STEPS = {
    "denoise": on_one_shot(imrestore.denoise),
    "best": on_one_shot(imrestore.denoise, config="best"),
    "deblur": on_one_shot(lambda z: imrestore.deblur(z, f"gaussian:{PSF}"), PSF),
    "fix": on_one_shot(imrestore.fix),
    "upscale": upscale,
    "inpaint": inpaint,
    "dust": on_one_shot(imrestore.inpaint, mask="auto"),
    "merge": merge(),
    "merge-bracket": merge(exposures=(1, 2, 0.5, 4)),
    "merge-sky": merge(sky=80),
    "merge-hot": merge(hot_pixels=60),
}
SLOW = ("fix", "deblur")


def cases():
    for step in STEPS:
        for sensor in SENSORS:
            marks = [pytest.mark.slow] if step in SLOW or sensor == "unit" else []
            yield pytest.param(STEPS[step], SENSORS[sensor], id=f"{step}-{sensor}", marks=marks)


@pytest.mark.parametrize(("step", "sensor"), list(cases()))
def test_black_and_the_means_of_regions(step, sensor, rng):
    light = regions(rng)
    result = sensor.light(step(light, sensor, rng))
    assert abs(result[BLACK].mean()) < 1  # photon, of 250 in the bright field
    for region in DIM, BRIGHT:
        assert result[region].mean() == pytest.approx(light[region].mean(), rel=0.015)


@pytest.mark.parametrize(("step", "sensor"), list(cases()))
def test_the_flux_of_stars(step, sensor, rng):
    light = stars(rng)
    result = sensor.light(step(300 + light, sensor, rng))
    apertures = ndimage.binary_dilation(light > 1, iterations=1)
    sky = np.median(result[~apertures])
    assert sky == pytest.approx(300, rel=0.01)
    assert (result - sky)[apertures].sum() == pytest.approx(light.sum(), rel=0.05)


@pytest.mark.parametrize("step", ["denoise", "best", "merge"])
def test_black_in_a_photograph(step, rng):
    clean = 255 * regions(rng) / 400
    frames = [
        np.rint(clean + rng.normal(0, 6, clean.shape)).clip(0, 255).astype("u1") for _ in "abc"
    ]
    if step == "merge":
        result = 255 * imrestore.merge(frames, 0).image
    else:
        result = (
            255 * imrestore.denoise(frames[0], **{"config": "best"} if step == "best" else {}).image
        )
    assert result[BLACK].mean() < frames[0][BLACK].mean() + 0.5
    for region in DIM, BRIGHT:
        assert result[region].mean() == pytest.approx(clean[region].mean(), abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("scanner", ["ct", "mri"])
def test_a_scan_keeps_air_and_tissue(scanner, rng):
    radius = np.hypot(*np.mgrid[-32:32, -32:32])
    body = ndimage.gaussian_filter(0.4 * (radius < 22) + 0.4 * (radius < 9), 0.7)
    if scanner == "ct":
        sinogram = transform.radon(body, np.arange(0, 180, 3))
        result = imrestore.ct(sinogram + rng.normal(0, 0.2, sinogram.shape)).image
    else:
        noisy = body + rng.normal(0, 0.01, body.shape) + 1j * rng.normal(0, 0.01, body.shape)
        result = imrestore.mri(fft.fftshift(fft.fft2(fft.ifftshift(noisy), norm="ortho"))).image
    assert abs(result[(radius > 25) & (radius < 30)].mean()) < 0.015
    assert result[(radius > 12) & (radius < 19)].mean() == pytest.approx(0.4, rel=0.02)
    assert result[radius < 6].mean() == pytest.approx(0.8, rel=0.02)
