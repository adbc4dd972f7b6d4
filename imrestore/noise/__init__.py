"""The laws of noise, the models that they give, and their estimation."""

import numpy as np

from imrestore.errors import ConfigError, unknown
from imrestore.image.arrays import Array
from imrestore.noise.base import LAWS, Noise
from imrestore.noise.camera import Camera
from imrestore.noise.estimate import Estimate, estimated
from imrestore.noise.gaussian import Gaussian
from imrestore.noise.impulse import Impulse
from imrestore.noise.photon import Poisson, Rayleigh
from imrestore.noise.rician import Rician
from imrestore.noise.speckle import Speckle
from imrestore.noise.specks import Specks
from imrestore.noise.tissue import is_ultrasound
from imrestore.parsing import number

__all__ = [
    "LAWS",
    "Camera",
    "Gaussian",
    "Impulse",
    "Noise",
    "Poisson",
    "Rayleigh",
    "Rician",
    "Speckle",
]

DEFECTS = 0.015  # up to this density, impulses amid noise are taken as a sensor's bad pixels


def parse_noise(text: str) -> Noise:
    """From KIND or KIND:LEVEL."""
    kind, colon, given = (part.strip() for part in text.lower().partition(":"))
    if kind not in LAWS:
        raise unknown("noise", kind, LAWS)
    noise = LAWS[kind](number(given, f"noise {text!r}") if colon else None)
    if noise.level is not None and not noise.levels[0] <= noise.level < noise.levels[1]:
        raise ConfigError(f"noise {text!r}: the {noise.unit} must be {noise.levels_text}")
    return noise


def recognised(sample: Array, sharp: bool = True) -> Noise:
    """The noise in a sample of an image, under the simplest law that describes it. Unless it
    is taken to be `sharp`, streaks are blur and not ultrasound.
    """
    if specks := Specks.found_in(sample):
        return specks if specks.level else Gaussian(0.0)
    impulses = Impulse.found_in(sample)
    if impulses and (impulses.level or 0) > DEFECTS:
        return impulses
    noise = _simplest(estimated(sample), sample, sharp)
    return impulses if impulses and not noise.sigma else noise


def finest(sample: Array) -> float:
    """The σ of white noise, from third differences both ways, in which little of a scene stays."""
    finest = np.diff(np.diff(sample, 3, axis=-1), 3, axis=-2).astype(np.float64) / 20
    finest = finest[np.isfinite(finest)]
    return float(np.mean(finest**2)) ** 0.5 if finest.size else 0.0


def _simplest(estimate: Estimate, sample: Array, sharp: bool) -> Noise:
    profile, reading = estimate
    if sharp and reading and is_ultrasound(sample, reading):
        return Speckle(power=0).fitted(sample)
    if not (profile.sigma and reading):
        return Gaussian.of(profile)
    if speckle := Speckle.found_in(sample, estimate):
        return speckle
    if min(reading.rician, reading.even) > 0 and (rician := Rician.found_in(sample)):
        return rician
    photons = Poisson.describing(profile) if reading.counted > 0 else None
    return photons or (Gaussian if profile.is_white and profile.is_even else Camera).of(profile)
