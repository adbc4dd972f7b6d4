"""Speckle: waves from many scatterers interfere, and multiply the intensity by a gamma variable.

A picture holds that intensity, its square root, which is the amplitude, or its logarithm, as in
ultrasound. On a logarithmic scale the speckle is added, and so it is removed there.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from imrestore.functions import SquaredDistance
from imrestore.image.arrays import Array, Scalars, quantile
from imrestore.image.sampling import shrunk
from imrestore.image.shot import Units
from imrestore.noise.base import Noise
from imrestore.noise.estimate import Estimate, estimated
from imrestore.noise.profile import NoiseProfile

BLOCK, SHORTFALL = 12, 0.85  # pixels a side, and the share of the skew that so few of them show
SCALES = ("log-compressed", "intensity", "amplitude")  # by the power that gives the intensity


@dataclass(frozen=True)
class Speckle(Noise):
    """The level is the number of looks. A scanner's compression hides it."""

    kind, unit, of_a_sensor = "speckle", "looks", False
    levels, levels_text = (0.5, 1e6), "at least 0.5, such as 1 or 4"

    power: int | None = None  # an index into SCALES

    @classmethod
    def found_in(cls, sample: Array, estimate: Estimate) -> Self | None:
        """Returns speckle that multiplies. `is_ultrasound` recognises the other kind."""
        return cls()._with(sample, estimate) if max(_odds(estimate)[1:], default=0) > 0 else None

    def fitted(self, sample: Array) -> Self:
        return self._with(sample, estimated(sample, surely=True))

    def _with(self, sample: Array, estimate: Estimate) -> Self:
        profile, power = replace(estimate.profile, tone=None), self.power
        if power is None:
            power = _power_in(sample) if np.argmax(_odds(estimate)) else 0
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


def _odds(estimate: Estimate) -> list[float]:
    """Returns the log-odds of each scale. A value that multiplies cannot be negative."""
    reading = estimate.reading
    if not reading or estimate.profile.values.min() < 0:
        return [float(reading.compressed) if reading else 0.0]
    return [reading.compressed, reading.intensity, reading.amplitude]


def _power_in(sample: Array) -> int:
    """Returns 1 for an intensity and 2 for an amplitude. At one contrast, an amplitude has fewer
    looks, and so its logarithm is more skewed.
    """
    from scipy.special import polygamma

    logs = np.log(np.where(sample > 0, sample, np.nan), dtype=float)
    side = min(BLOCK, *logs.shape[-2:])
    mean, square, cube = (shrunk(logs**k, side).ravel() for k in (1, 2, 3))
    variance, third = square - mean**2, cube - 3 * mean * square + 2 * mean**3
    if not (usable := variance > 1e-12).any():
        return 1
    calm = usable & (variance <= quantile(variance[usable], 0.7))
    looks = np.geomspace(1e3, 0.7, 60)
    skews = -polygamma(2, looks) / polygamma(1, looks) ** 1.5
    skew = -quantile(third[calm] / variance[calm] ** 1.5)
    typical = quantile(variance[calm])
    expected = [np.interp(p * p * typical, polygamma(1, looks), skews) for p in (1, 2)]
    return 1 + int(skew > np.prod(expected) ** 0.5 * SHORTFALL)


def _looks(profile: NoiseProfile, power: int) -> float:
    """Returns them from the contrast. An intensity of L looks has a variance of mean² / L."""
    contrasts = profile.deviation**2 * profile.gains / np.maximum(profile.values, 1e-30) ** 2
    return 1 / (power**2 * float(quantile(contrasts)) + 1e-6) + (power - 1) / 12
