"""The noise of an MRI magnitude image: z = |x + σ·N(0, 1) + iσ·N(0, 1)|."""

from dataclasses import replace
from functools import cache
from typing import Self

import numpy as np

from imrestore.images.arrays import Array
from imrestore.images.sampling import shrunk
from imrestore.noise.gaussian import Gaussian
from imrestore.noise.profile import NoiseProfile

FLOOR = (np.pi / 2) ** 0.5  # the mean of z where x is 0, over σ
SLACK = 0.06  # over σ: what a denoiser's error amounts to in such a flat background


class Rician(Gaussian):
    """It is removed as even noise, and then the floor that it has raised the mean to."""

    kind, of_a_sensor = "rician", False

    @classmethod
    def of(cls, profile: NoiseProfile) -> Self:
        return super().of(replace(profile, tone=None))

    def fitted(self, sample: Array) -> Self:
        found = super().fitted(sample)
        return found if self.level else found.measured_in_air(sample)

    def measured_in_air(self, sample: Array) -> Self:
        """Returns it with the σ that the background shows, whose mean tells it most exactly."""
        side = min(8, *sample.shape[-2:])
        means, squares = (shrunk(a, side) for a in (sample, sample.astype(float) ** 2))
        sigma = self.level or 0.0
        for _ in range(3):
            if not (air := abs(means - FLOOR * sigma) < 0.3 * sigma).any():
                return self
            sigma = float(np.quantile(squares[air], 0.4) / 2) ** 0.5
        return replace(self, level=sigma)

    def added_to(self, image: Array, rng: "np.random.Generator") -> Array:
        assert self.level is not None
        return np.hypot(super().added_to(image, rng), super().added_to(0 * image, rng))

    def unbiased(self, mean: Array) -> Array:
        """Returns the x whose magnitude has this mean."""
        means, values = _rice_means()
        ratio = mean / (self.level or 1)
        inverse = np.interp(ratio, means, values - means) + ratio.clip(means[0])
        # The inverse is infinitely steep at the floor, where a straight line takes its place.
        inverse = np.minimum(inverse, (ratio - FLOOR - SLACK).clip(0) / (4 * SLACK))
        return (inverse * (self.level or 1)).astype(mean.dtype)


@cache
def _rice_means() -> tuple[Array, Array]:
    """Returns the mean of z for σ = 1, and the x that give it."""
    from scipy.special import i0e, i1e

    values = np.append(np.linspace(0, 5, 101), np.geomspace(5.5, 1e3, 30))
    t = values**2 / 4
    return FLOOR * ((1 + 2 * t) * i0e(t) + 2 * t * i1e(t)), values
