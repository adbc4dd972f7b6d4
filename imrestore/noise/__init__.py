"""The laws of noise, the models that they give, and their estimation."""

import itertools

from imrestore.errors import ConfigError, unknown
from imrestore.image.arrays import Array
from imrestore.noise.base import LAWS, Noise
from imrestore.noise.camera import Camera
from imrestore.noise.defects import without_lone_pixels
from imrestore.noise.estimate import estimated
from imrestore.noise.gaussian import Gaussian
from imrestore.noise.impulse import Impulse
from imrestore.noise.photon import Poisson, Rayleigh
from imrestore.noise.rician import Rician
from imrestore.noise.speckle import SCALES, Speckle, UnderGrain
from imrestore.noise.specks import Specks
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
    """The noise in a sample of an image, under the simplest law that describes it. That is
    never speckle, which the pixels cannot prove. If the image is taken to be `sharp`, a grain like
    speckle is left to the scene. A deconvolution must count it as noise, or would amplify it.
    """
    if specks := Specks.found_in(sample):
        return specks if specks.level else Gaussian(0.0)
    impulses = Impulse.found_in(sample)
    if impulses and (impulses.level or 0) > DEFECTS:
        return impulses
    noise = _likeliest(sample, sharp)
    if not noise.sigma and (calmed := without_lone_pixels(sample)) is not sample:
        noise = _likeliest(calmed, sharp)  # many bad pixels look like a clean drawing's dots
    return impulses if impulses and not noise.sigma else noise


def _likeliest(sample: Array, sharp: bool) -> Noise:
    """Returns the likeliest law that the sample bears out. A sensor's noise always will."""
    profile, chances = estimated(sample)
    kinds = sorted(chances, key=lambda kind: -chances[kind]) if profile.sigma else []
    for kind in itertools.takewhile(lambda kind: kind != "sensor", kinds):
        law: Noise | None = None
        if kind == "poisson":
            law = Poisson.found_in(sample, profile)
        elif kind == "rician":
            law = Rician.found_in(sample)
        elif kind in SCALES and sharp:
            law = UnderGrain.found_in(sample, kind, profile)
        if law:
            return law
    return (Gaussian if profile.is_white and profile.is_even else Camera).of(profile)
