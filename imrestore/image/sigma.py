"""The plain estimate of white noise: a high-pass filter, and a robust standard deviation."""

import math
from statistics import NormalDist

import numpy as np

from imrestore.image.arrays import Array


def high_pass(images: Array, order: int) -> Array:
    """Takes differences of this order along rows and columns, scaled so that white noise keeps its
    σ. The higher the order, the less of a smooth scene is left. An axis of one pixel is skipped.
    """
    for axis in (-2, -1):
        if images.shape[axis] > 1:
            images = np.diff(images, order, axis) / math.comb(2 * order, order) ** 0.5
    return images


def robust_sigma(values: Array, quantile: float = 0.5) -> float:
    """Estimates the σ of zero-mean Gaussian values from a quantile of their magnitudes.

    With the median this is the usual 1.4826·MAD. A lower quantile bears more outliers, such as
    edges. Values that are not finite are left out, and the result is 0 if none remain.
    """
    magnitudes = abs(values[np.isfinite(values)])
    if not magnitudes.size:
        return 0.0
    return float(np.quantile(magnitudes, quantile)) / NormalDist().inv_cdf((1 + quantile) / 2)
