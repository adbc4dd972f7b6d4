"""Even grain: z = x + σ·N(0, 1)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from imrestore.functions import SquaredDistance
from imrestore.images.arrays import Array, Scalars
from imrestore.noise.base import Noise
from imrestore.noise.estimate import estimate_grain, evened
from imrestore.noise.grain import FLAT, Grain

AGREEMENT = 2.5  # the factor within which a given level speaks of the noise that was found


@dataclass(frozen=True)
class Gaussian(Noise):
    kind = "gaussian"

    @classmethod
    def of(cls, grain: Grain) -> Self:
        grain = evened(grain)
        if grain.is_white:  # the fine bands are the best known, so they speak for all
            level = grain.by_frequency(0).mean(axis=(1, 2))
            level = np.full_like(level, level.mean()) if level.max() < FLAT * level.min() else level
            grain = Grain(level[:, None] * np.ones_like(grain.spectrum))
        return cls(grain.deviation, grain.sigma, grain=grain)

    def added_to(self, image: Array, rng: "np.random.Generator") -> Array:
        assert self.level is not None
        return image + self.level * rng.standard_normal(image.shape)

    def fitted(self, sample: Array) -> Self:
        found = self.of(grain := estimate_grain(sample))
        if self.level is None:
            return found
        # The level sets the strength, and the picture still tells the shape.
        agrees = self.level / AGREEMENT < grain.deviation < self.level * AGREEMENT
        if not agrees or (found.is_white and found.is_even):
            return type(self)(self.level, self.level)
        scaled = self.of(grain.scaled(self.level / grain.deviation))
        return type(self)(self.level, scaled.sigma, grain=scaled.grain)

    @staticmethod
    def data_term(z: Array, weight: Scalars) -> SquaredDistance:
        return SquaredDistance(z, weight)

    def model(self, direct: bool) -> str:
        return "rof" if direct else "l2-tv"
