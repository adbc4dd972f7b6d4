"""Speckle: waves from many scatterers interfere, and multiply the intensity by a gamma variable.

A picture holds that intensity, its square root, which is the amplitude, or its logarithm, as in
ultrasound. On a logarithmic scale the speckle is added, and so it is removed there.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from imrestore.functions import SquaredDistance
from imrestore.images.arrays import Array, Scalars
from imrestore.images.shot import Units
from imrestore.noise.base import Noise
from imrestore.noise.estimate import Estimate, estimated
from imrestore.noise.profile import NoiseProfile

SCALES = ("log-compressed", "intensity", "amplitude")  # by the power that gives the intensity


@dataclass(frozen=True)
class Speckle(Noise):
    """The level is the number of looks. A scanner's compression hides it."""

    kind, unit, of_a_sensor = "speckle", "looks", False
    levels, levels_text = (0.5, 1e6), "at least 0.5, such as 1 or 4"

    power: int | None = None  # an index into SCALES

    @classmethod
    def found_in(cls, estimate: Estimate) -> Self | None:
        return cls()._with(estimate) if max(_odds(estimate)) > 0 else None

    def fitted(self, sample: Array) -> Self:
        return self._with(estimated(sample, surely=True))

    def _with(self, estimate: Estimate) -> Self:
        profile = replace(estimate.profile, tone=None)
        power = int(np.argmax(_odds(estimate))) if self.power is None else self.power
        looks = _looks(profile, power) if power else None
        if (
            self.level and looks
        ):  # which tells an amplitude from an intensity, and sets the strength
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


def _odds(estimate: Estimate) -> list[float]:
    """Returns the log-odds of each scale. A value that multiplies cannot be negative."""
    reading = estimate.reading
    if not reading or estimate.profile.values.min() < 0:
        return [float(reading.compressed) if reading else 0.0]
    return [reading.compressed, reading.intensity, reading.amplitude]


def _looks(profile: NoiseProfile, power: int) -> float:
    """Returns them from the contrast. An intensity of L looks has a variance of mean² / L."""
    contrasts = profile.deviation**2 * profile.gains / np.maximum(profile.values, 1e-30) ** 2
    return 1 / (power**2 * float(np.median(contrasts)) + 1e-6) + (power - 1) / 12
