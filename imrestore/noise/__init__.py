"""The laws of noise, the models that they give, and their estimation."""

from dataclasses import replace

import numpy as np

from imrestore.errors import ConfigError, unknown
from imrestore.images.arrays import Array
from imrestore.noise.base import Noise
from imrestore.noise.camera import Camera
from imrestore.noise.estimate import estimate_grain
from imrestore.noise.gaussian import Gaussian
from imrestore.noise.grain import Grain
from imrestore.noise.impulse import Impulse
from imrestore.noise.photon import Poisson, Rayleigh
from imrestore.noise.specks import Specks
from imrestore.parsing import number

LAWS = {law.kind: law for law in (Gaussian, Impulse, Rayleigh, Poisson, Camera)}
DEFECTS = 0.015  # up to this density, impulses amid grain are taken as a sensor's bad pixels
COMMON = 2e-4  # the share of lone pixels that no scene has
TAILS = 1.25  # the most that they add to σ, once the worst are mended
NEARLY_WHITE = 2.5  # the unevenness of a photon counter's spectrum, whose electronics lag a little


def parse_noise(text: str) -> Noise:
    """From KIND or KIND:LEVEL."""
    kind, colon, given = (part.strip() for part in text.lower().partition(":"))
    if kind not in LAWS:
        raise unknown("noise", kind, LAWS)
    noise = LAWS[kind](number(given, f"noise {text!r}") if colon else None)
    if noise.level is not None and not noise.levels[0] <= noise.level < noise.levels[1]:
        raise ConfigError(f"noise {text!r}: the {noise.unit} must be {noise.levels_text}")
    return noise


def recognised(sample: Array) -> Noise:
    """The noise in a sample of an image, under the simplest law that describes it."""
    if specks := Specks.found_in(sample):
        return specks if specks.level else Gaussian(0.0)
    impulses = Impulse.found_in(sample)
    if impulses and (impulses.level or 0) > DEFECTS:
        return impulses
    noise = _simplest(estimate_grain(sample))
    if impulses and not noise.sigma:
        return impulses
    lit = sample - noise.black
    lone = sum(np.count_nonzero(abs(noise.repaired(block) - block) > 0) for block in lit)
    if lone <= COMMON * sample.size + 2:
        return noise
    mended = np.stack([replace(noise, defective=True).repaired(block) for block in lit])
    grain = estimate_grain(mended + noise.black)
    if grain.sigma and grain.is_white and grain.is_even:
        # Pixels that are only a little bad remain, and the calmest patches are those with none.
        grain = grain.scaled(float(np.clip(finest(mended) / grain.deviation, 1, TAILS)))
    return replace(_simplest(grain), defective=True)


def finest(sample: Array) -> float:
    """The σ of white noise, from third differences both ways, in which little of a scene stays."""
    finest = np.diff(np.diff(sample, 3, axis=-1), 3, axis=-2).astype(np.float64) / 20
    finest = finest[np.isfinite(finest)]
    return float(np.mean(finest**2)) ** 0.5 if finest.size else 0.0


def _simplest(grain: Grain) -> Noise:
    photons = Poisson.describing(grain) if grain.unevenness < NEARLY_WHITE else None
    return photons or (Gaussian if grain.is_white and grain.is_even else Camera).of(grain)
