"""The noise of a mosaic is white, and its variance is a line by brightness. A scene's colours go
together, so the weakest principal components of its patches hold noise alone. After Chen, Zhu and
Heng, "An efficient statistical method for image noise level estimation".
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imrestore.image.arrays import Array

SIDE, MOST, FEWEST = 6, 60_000, 400  # of a patch, patches in all, and patches in a band
BANDS = (0, 0.08, 0.25, 0.5, 0.75, 1)  # quantiles of the brightness


def variance_line(mosaics: Array) -> tuple[float, float] | None:
    """Returns the slope, and the variance at black, for blocks of a mosaic whose black is zero."""
    from scipy.optimize import nnls

    if min(mosaics.shape[1:]) < SIDE:
        return None
    patches = sliding_window_view(mosaics, (SIDE, SIDE), (1, 2))[:, ::2, ::2].reshape(-1, SIDE**2)
    patches = patches[:: len(patches) // MOST + 1].astype(float)
    patches = patches[patches.max(axis=1) < np.nanmax(mosaics)]  # neither clipped nor missing
    if len(patches) < FEWEST or not (mean := float(patches.clip(0).mean())):
        return None
    ranked, offset = patches[np.argsort(patches.mean(axis=1))], mean
    bands = np.split(ranked, (len(ranked) * np.array(BANDS[1:-1])).astype(int))
    bands = [band for band in bands if len(band) >= FEWEST] or [ranked]
    levels = np.array([max(band.mean(), 0) for band in bands])
    for _ in range(3):  # on the roots of value + offset, all colours have the same noise
        roots = (2 * np.sqrt(np.maximum(band + offset, offset / 4)) for band in bands)
        variances = np.array([*map(_weakest, roots)]) * (levels + offset)
        if not variances.min() > 1e-12 * mean**2:
            return None
        terms = np.column_stack([levels, np.ones_like(levels)]) / variances[:, None]
        slope, floor = nnls(terms, np.ones(len(terms)))[0].tolist()
        offset = min(floor / (slope or 1e-30) + 3 * slope, 100 * mean)
    return slope, floor


def _weakest(patches: Array) -> float:
    """Returns the mean of the most eigenvalues that lie evenly about it, as those of noise do."""
    values = np.linalg.eigvalsh(np.cov(patches.T))
    while values.size > 6 and values.mean() > np.median(values):
        values = values[:-1]
    return float(values.mean())
