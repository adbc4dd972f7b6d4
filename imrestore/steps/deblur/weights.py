"""The weights of the data, where a blur's model errs more in some places than in others."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter, uniform_filter

from imrestore.image.arrays import Array, Shape
from imrestore.image.missing import filled, missing_in

# Of the residual's variance, at most this share is the PSF's: a JPEG has more noise than it seems.
LARGEST_SHARE = 0.75


class EdgeWeights(NamedTuple):
    """Lowers the data's weight beside strong edges, where a wrong PSF starts its ringing."""

    psf_share: float  # of the residual's variance, that is the PSF's error and not noise
    psf_width: int
    mean_variance: float  # of the local variances over the picture

    @classmethod
    def of(cls, sample: Array, psf_width: int, noise: float, error: float) -> "EdgeWeights | None":
        """Returns None if the σ of the model's `error` is no more than that of the `noise`.

        The sample is NaN where the picture is not blurred.
        """
        blurred = np.isfinite(sample).all(axis=1)
        if error <= noise or not blurred.any():
            return None
        blocks = (filled(block, missing_in(block)) for block in sample)
        variances = np.array([_local_variance(block, psf_width) for block in blocks])
        mean_variance = float(variances[blurred].mean())
        if not mean_variance > 0:
            return None
        return cls(min(1 - (noise / error) ** 2, LARGEST_SHARE), psf_width, mean_variance)

    def at(self, z: Array) -> Array:
        """Returns one over the residual's variance at each pixel, relative to its mean."""
        relative = _local_variance(z, self.psf_width) / self.mean_variance
        return 1 / (1 - self.psf_share + self.psf_share * relative)


def _local_variance(z: Array, width: int) -> Array:
    grey = z.mean(axis=0)
    side = max(width, 5) | 1
    return uniform_filter((grey - uniform_filter(grey, side)) ** 2, side).clip(0)


def weights_beside_lights(z: Array, reach: Shape, glare: float) -> Array:
    """Lowers the data's weight near bright lights, whose tones a camera compresses.

    Within the blur's `reach`, that acts as up to `glare` times the noise elsewhere.
    """
    light = z.max(axis=0)
    size = [2 * r + 1 for r in reach]
    contrast = uniform_filter(maximum_filter(light, size) - minimum_filter(light, size), size)
    return (1 / (1 + (glare * contrast**4) ** 2)).astype(z.dtype)
