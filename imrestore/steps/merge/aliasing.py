"""Detail as fine as a pixel cannot be resampled exactly. The error is alike in all aligned frames,
so neither averaging nor denoising removes it, and there the base must count for more.
"""

from collections.abc import Sequence

import numpy as np

from imrestore.image.arrays import Array, thinned
from imrestore.steps.merge.filters import blurred
from imrestore.steps.merge.noise import NoiseCurve

FINE = 0.6  # the σ of the Gaussian filter that removes such detail
AROUND = 2.0  # pixels, over which the interpolation's kernel spreads the error
COST = 2.0  # of such an error against noise of its size, much of which the denoiser removes


def fidelity(
    base: Array, light: Array, shares: Array, curves: Sequence[NoiseCurve], count: int
) -> Array:
    """Gives each pixel a factor on the weight of `light`, which is one of `count` aligned frames.

    The squared error is taken as a multiple of the energy of the finest detail. That multiple is
    fitted where the frame counts, by its `shares`. It is zero for frames that have not moved.
    """
    errors, detail = np.zeros((2, *shares.shape), np.float32)
    for own, theirs, curve in zip(base, light, curves, strict=True):
        middle = (own + theirs) / 2
        precision = 1 / (len(base) * curve(middle))
        errors += precision * (theirs - own) ** 2
        detail += precision * blurred((middle - blurred(middle, FINE)) ** 2, AROUND)
    x, y, weights = (thinned(each).astype(float) for each in (detail, errors, shares))
    if not weights.any():
        return np.ones_like(detail)
    usual = float(np.median(x))
    weights /= (1 + x) ** 2  # the scatter of a square grows with its mean
    x -= np.average(x, weights=weights)
    slope = max(float(np.sum(weights * x * y) / (np.sum(weights * x * x) or 1)), 0)
    error = count * slope * np.maximum(detail - usual, 0)
    return 1 / (1 + COST * error)
