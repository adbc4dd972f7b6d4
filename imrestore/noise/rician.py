"""The noise of an MRI magnitude image: z = |x + σ·N(0, 1) + iσ·N(0, 1)|."""

from dataclasses import replace
from functools import cache
from typing import Self

import numpy as np

from imrestore.image.arrays import Array
from imrestore.image.sampling import shrunk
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

    @classmethod
    def found_in(cls, sample: Array) -> Self | None:
        """Estimates σ from the air around a body, if a tenth of the sample is air. There
        the noise has Rayleigh's law, whose mean square is 4/π times its squared mean.
        """
        if min(sample.shape[-2:]) < 8 or (sample < 0).any():
            return None
        means, squares = (shrunk(sample.astype(float) ** k, 8) for k in (1, 2))
        means, squares = means[means > 0], squares[means > 0]
        if not means.size:
            return None
        air = means < 1.3 * np.quantile(means, 0.07)
        if air.mean() < 0.1:
            return None
        mean, square = means[air].mean(), squares[air].mean()
        if abs(square / mean**2 - 4 / np.pi) > 0.035:
            return None
        return cls(sigma := float(square / 2) ** 0.5, sigma)

    def fitted(self, sample: Array) -> Self:
        return (not self.level and self.found_in(sample)) or super().fitted(sample)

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
