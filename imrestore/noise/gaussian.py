"""Even noise: z = x + σ·N(0, 1)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from imrestore.functions import SquaredDistance
from imrestore.image.arrays import Array, Scalars
from imrestore.noise.base import Noise
from imrestore.noise.estimate import estimated
from imrestore.noise.profile import NoiseProfile

AGREEMENT = 2.5  # the factor within which a given level speaks of the noise that was found


@dataclass(frozen=True)
class Gaussian(Noise):
    kind = "gaussian"

    @classmethod
    def of(cls, profile: NoiseProfile) -> Self:
        profile = profile.evened()
        return cls(profile.deviation, profile.sigma, profile=profile)

    def added_to(self, image: Array, rng: "np.random.Generator") -> Array:
        assert self.level is not None
        return image + self.level * rng.standard_normal(image.shape)

    def fitted(self, sample: Array) -> Self:
        found = self.of(profile := estimated(sample).profile)
        if self.level is None:
            return found
        # The level sets the strength, and the picture still tells the shape.
        agrees = self.level / AGREEMENT < profile.deviation < self.level * AGREEMENT
        if not agrees or (found.is_white and found.is_even):
            return type(self)(self.level, self.level)
        scaled = self.of(profile.scaled(self.level / profile.deviation))
        return type(self)(self.level, scaled.sigma, profile=scaled.profile)

    @staticmethod
    def data_term(z: Array, weight: Scalars) -> SquaredDistance:
        return SquaredDistance(z, weight)

    def model(self, direct: bool) -> str:
        return "rof" if direct else "l2-tv"
