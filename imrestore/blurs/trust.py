"""The weights of the data, where a blur's model errs more in some places than in others."""

from typing import NamedTuple

import numpy as np

from imrestore.images.arrays import Array, Shape
from imrestore.images.missing import filled, missing_in

MOST = 0.75  # of the variance, that may be the PSF's: the noise in a JPEG is more than it seems


class Doubt(NamedTuple):
    """A wrong PSF errs beside strong edges, from which ripples then spread, and not on skin."""

    share: float  # of the variance, that is the PSF's error and not noise
    width: int  # of the PSF
    usual: float  # the mean unrest

    @classmethod
    def of(cls, sample: Array, width: int, noise: float, error: float) -> "Doubt | None":
        """The sample is NaN where the picture is not blurred."""
        if error <= noise:
            return None
        seen = np.isfinite(sample).all(axis=1)
        unrest = np.array([_unrest(filled(block, missing_in(block)), width) for block in sample])
        usual = float(unrest[seen].mean()) if seen.any() else 0
        return cls(min(1 - (noise / error) ** 2, MOST), width, usual) if usual > 0 else None

    def trust(self, z: Array) -> Array:
        return 1 / (1 - self.share + self.share / self.usual * _unrest(z, self.width))


def _unrest(z: Array, width: int) -> Array:
    """Returns the mean square, around each pixel, of the detail that is finer than this."""
    from scipy.ndimage import uniform_filter

    grey, side = z.mean(axis=0), max(width, 5) | 1
    return uniform_filter((grey - uniform_filter(grey, side)) ** 2, side).clip(0)


def trust_beside_lights(z: Array, reach: Shape, glare: float) -> Array:
    """Returns the weights of the data. A camera bends the tones of a light against the dark, which
    within the blur's `reach` acts as up to `glare` times the noise elsewhere.
    """
    from scipy.ndimage import maximum_filter, minimum_filter, uniform_filter

    light, size = z.max(axis=0), [2 * r + 1 for r in reach]
    contrast = uniform_filter(maximum_filter(light, size) - minimum_filter(light, size), size)
    return (1 / (1 + (glare * contrast**4) ** 2)).astype(z.dtype)
