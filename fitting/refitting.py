"""Fits the thresholds of the refitting that keeps flux, on simulated measurements."""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
import simulation as sim
from scipy import ndimage
from simulation import scenes
from tuning import Constant, fit

import imrestore
from imrestore.image.arrays import Array
from imrestore.noise.profile import NoiseProfile
from imrestore.steps.denoise import flux

SIDE = 128
PRICE = 20  # dB for all of the flux, so a hundredth of it is worth 0.2 dB
BRIGHTNESSES = ((5, 10), (10, np.inf))  # in deviations of the noise in the aperture
KINDS = {"sky": 3, "specimen": 3, "relief": 1, "texture": 3}


class Case(NamedTuple):
    clean: Array
    deviation: Array
    z: Array
    x: Array  # as the denoiser left it
    profile: NoiseProfile


def scene(pictures, rng):
    kind = sim.basics.one_of(rng, KINDS)
    if kind == "sky":
        return scenes.sky(SIDE, rng)[0]
    if kind == "texture":
        texture = sim.crop(pictures, SIDE, rng, textured=True)
        return sim.blurred(texture, sim.between(rng, 0.4, 2))[1]
    return getattr(scenes, kind)(SIDE, rng)[0]


def case(pictures, config, rng):
    clean = scene(pictures, rng).astype(float)
    low, high = np.quantile(clean, [0.005, 0.995])
    light = (clean - clean.min()) / (clean - clean.min()).mean()
    photons = rng.choice([0, rng.random()])  # their share of the variance
    sigma = sim.between(rng, 0.01, 0.15) * (high - low or np.ptp(clean))
    deviation = sigma * np.sqrt(1 - photons + photons * light)
    z = rng.normal(clean, deviation)
    result = imrestore.denoise(z, config=config, set={"model.points": False})
    return Case(clean, deviation, z, result.image, result.noise.profile_by_value(1))


def flux_error(image, case):
    """The share that sources gain or lose, in the aperture and brightness where it is largest."""
    errors = []
    for width in (1, 2):
        true, found = (ndimage.gaussian_laplace(-a, width) for a in (case.clean, image))
        noise = case.deviation / (np.sqrt(2 * np.pi) * width**3)
        peaks = true == ndimage.maximum_filter(true, 5)
        for least, most in BRIGHTNESSES:
            sources = peaks & (least * noise < true) & (true <= most * noise)
            if sources.sum() >= 5:
                errors.append(abs(np.mean(found[sources] / true[sources]) - 1))
    return max(errors, default=0)


def loss(case):
    powers = flux.band_powers(case.profile)
    image = flux.refitted(case.x, case.z - case.x, case.profile, powers)
    return 10 * np.log10(np.mean((image - case.clean) ** 2)) + PRICE * flux_error(image, case)


def main(folder):
    pictures, cases = sim.pictures_in(folder), []
    for config in None, "best":
        rng = np.random.default_rng(0)
        cases += [case(pictures, config, rng) for _ in range(60)]
    constants = [Constant(f"band {k}", flux.THRESHOLDS, k, 0.5) for k in range(len(flux.WIDTHS))]
    constants.append(Constant("window", flux.FITTED, "window", 0.3))
    fit(constants, [each for each in cases if each.profile.sigma], loss, 30, 24, rate=0.6)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, help="a folder of clean pictures")
    main(parser.parse_args().pictures)
