"""Speckle: waves from many scatterers interfere, and multiply the intensity by a gamma variable.

A picture holds that intensity, its square root, which is the amplitude, or its logarithm, as in
ultrasound. On a logarithmic scale the speckle is added, and so it is removed there.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from imrestore.functions import SquaredDistance
from imrestore.image.arrays import Array, Scalars
from imrestore.image.origin import Speckled
from imrestore.image.shot import Units
from imrestore.noise.base import Noise
from imrestore.noise.estimate import estimated, white_sigma
from imrestore.noise.gaussian import Gaussian
from imrestore.noise.profile import NoiseProfile

ELONGATION = 1.15  # a beam is wider than its pulse is long, so the steps along it are steeper
SCALES = ("log-compressed", "intensity", "amplitude")  # by the power that gives the intensity


@dataclass(frozen=True)
class Speckle(Noise):
    """The level is the number of looks. A scanner's compression hides it."""

    kind, unit, of_a_sensor = "speckle", "looks", False
    levels, levels_text = (0.5, 1e6), "at least 0.5, such as 1 or 4"

    power: int | None = None  # an index into SCALES

    @classmethod
    def of_instrument(cls, instrument: Speckled, sample: Array) -> Self:
        """Returns the speckle of a file whose tags name its instrument."""
        return cls(power=0 if instrument == "ultrasound" else None).fitted(sample)

    def fitted(self, sample: Array) -> Self:
        profile, chances = estimated(sample, is_speckle=True)
        profile, power = replace(profile, tone=None), self.power
        if power is None:
            scales = SCALES if profile.values.min() >= 0 else SCALES[:1]
            power = int(np.argmax([chances.get(scale, 0) for scale in scales]))
        looks = max(_looks(profile, power), 1) if power else None
        if self.level and looks:  # they tell amplitude from intensity, and set the strength
            power = min((1, 2), key=lambda p: abs(np.log(_looks(profile, p) / (self.level or 1))))
            profile = profile.scaled((_looks(profile, power) / self.level) ** 0.5)
        return type(self)(self.level or looks, profile.sigma, profile=profile, power=power)

    def added_to(self, image: Array, rng: "np.random.Generator") -> Array:
        assert self.level is not None
        return image * rng.gamma(self.level, 1 / self.level, image.shape)

    @staticmethod
    def data_term(z: Array, weight: Scalars) -> SquaredDistance:
        return SquaredDistance(z, weight)

    def model(self, direct: bool) -> str:
        return "rof" if direct else "l2-tv"

    def described(self, units: Units) -> str:
        scale = "" if self.power is None else f"{SCALES[self.power]} "
        return f"{scale}speckle" + (f" (looks {self.level:.2g})" if self.level else "")

    def remarks(self, units: Units) -> list[str]:
        return []


class UnderGrain(Gaussian):
    """The white noise under a grain that looks like speckle. Stars, fibres and particles make such
    a grain too, so the grain itself is taken for the scene.
    """

    of_a_sensor = False  # or the grains would pass for hot pixels, and their width for blur

    @classmethod
    def found_in(cls, sample: Array, scale: str, profile: NoiseProfile) -> Self | None:
        """None unless the sample and its noise look like speckle on this one of the SCALES."""
        resembles = _multiplies(profile) if SCALES.index(scale) else _lies_across_a_beam(sample)
        if not resembles:
            return None
        sigma = min(white_sigma(sample), float(profile.spectrum[0].min()) ** 0.5)
        return cls(sigma, sigma)

    def remarks(self, units: Units) -> list[str]:
        return ["a grain that may be speckle (--noise speckle removes it)"]


def _multiplies(profile: NoiseProfile) -> bool:
    """Whether the variance follows the square of the value more nearly than the value itself, which
    that of photons does.
    """
    if profile.values.min() < 0:
        return False
    lit = profile.values > 0
    if np.count_nonzero(lit) < 2:  # the scene is too even to tell
        return True
    values, gains = np.log(profile.values[lit]), np.log(profile.gains[lit])
    return bool(np.var(gains - 2 * values) < np.var(gains - values))


def _lies_across_a_beam(sample: Array) -> bool:
    """Whether the grain is wider than tall, as under a probe at the top."""
    down, across = (
        np.nanmean(np.sqrt(abs(np.diff(sample[..., ::2, ::2], axis=k)))) for k in (-2, -1)
    )
    return bool(down**2 > ELONGATION * across**2)


def _looks(profile: NoiseProfile, power: int) -> float:
    """Estimates the looks L from the contrast, since an intensity has the variance mean² / L."""
    contrasts = profile.deviation**2 * profile.gains / np.maximum(profile.values, 1e-30) ** 2
    return 1 / (power**2 * float(np.median(contrasts)) + 1e-6) + (power - 1) / 12
