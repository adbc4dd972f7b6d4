"""What is too faint to tell from noise in one frame may add up in the mean: the ghost of a thin
line, or edges that resampling has softened. The base is the truth, if a noisy one.
"""

from collections.abc import Sequence

import numpy as np

from imrestore.image.arrays import Array
from imrestore.steps.merge.filters import blurred
from imrestore.steps.merge.noise import NoiseCurve

BANDS = ((0, 0.6), (0.7, 2.5))  # of detail, between the σ of two Gaussian filters
WINDOW = 3.0  # the σ of the neighbourhood in which base and mean are compared
SIGNIFICANT = 2.0  # standard errors
TINY = 1e-20


def match_detail(base: Array, mean: Array, others: Array, curves: Sequence[NoiseCurve]) -> None:
    """Strengthens or weakens the detail of the `mean`, in place, where the base clearly has more
    or less of it. `others` is the share of the other frames in each pixel.

    The noise of `base − mean` is independent of the mean. So where that difference follows the
    mean's detail, the slope of the regression is the mean's error.
    """
    samples = 4 * np.pi * WINDOW**2 * len(mean)
    for fine, coarse in BANDS:
        details = np.empty_like(mean)
        xx, xy, yy = np.full((3, *others.shape), TINY, np.float32)
        for own, channel, x, curve in zip(base, mean, details, curves, strict=True):
            x[...] = others * (blurred(channel, fine) - blurred(channel, coarse))
            y = own - channel
            precision = 1 / curve(blurred(channel, 0.6))
            xx += precision * x * x
            xy += precision * x * y
            yy += precision * y * y
        xx, xy, yy = (blurred(product, WINDOW) for product in (xx, xy, yy))
        slope = xy / xx
        squared_score = samples * slope * xy / yy
        details *= slope * (1 - SIGNIFICANT**2 / np.maximum(squared_score, SIGNIFICANT**2))
        mean += details
