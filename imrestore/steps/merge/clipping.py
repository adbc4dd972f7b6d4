"""Noise that was cut off at black or at white would make the mean of those parts too grey."""

import numpy as np
from scipy import ndimage, special

from imrestore.image.arrays import Array
from imrestore.steps.merge.filters import blurred

NEAR_BLACK, NEAR_WHITE = 0.03, 0.7  # in linear light, where the noise at each end is measured
FEW_COUNTS = 2.5 / 255 / 12.92  # levels of 8 bits, as sRGB's light
ROWS = 128  # of a frame, at least, in which that noise is measured
FEWEST = 20  # values that tell its level


def unclip(light: Array) -> None:
    """Moves the values at 0 and at 1, in place, as far past them as noise goes on average."""
    rows = light[:, :: max(light.shape[1] // ROWS, 1)].copy()
    around = ndimage.uniform_filter1d(rows, 9)[..., 1:-1]
    steps = abs(np.diff(rows, 2))
    inside = ndimage.minimum_filter1d((rows > 0) & (rows < 1), 3)[..., 1:-1]
    for end, outward, near in ((0, -1, around < NEAR_BLACK), (1, 1, around > NEAR_WHITE)):
        unclipped = steps[near & inside]
        if unclipped.size <= FEWEST or (not end and _are_counts(rows)):
            continue
        sigma = float(np.median(unclipped)) / 1.5
        if end:  # near black, photons are too few for a normal law
            sigma = _sigma_at_white(rows, sigma)
        for channel in light:
            clipped = outward * channel >= end
            if clipped.any():
                share = blurred(clipped.astype(np.float32), 2.0)[clipped].clip(0.05, 0.9)
                channel[clipped] += outward * sigma * _mean_excess(share) / share


def _are_counts(rows: Array) -> bool:
    """Tells counts of photons, whose zeros are true, by the small values that lie among those."""
    shares = ndimage.uniform_filter1d((rows <= 0).astype(np.float32), 9)
    among_zeros = rows[(shares > 0.3) & (rows > 0)]
    return bool(among_zeros.size and np.median(among_zeros) < FEW_COUNTS)


def _sigma_at_white(rows: Array, least: float) -> float:
    """Values that escaped clipping are the calmer ones. How far they fall short of white tells the
    noise better, but an edge inflates that.
    """
    shares = ndimage.uniform_filter1d((rows >= 1).astype(np.float32), 25)
    partly = (shares > 0.1) & (shares < 0.7)
    gaps = ndimage.uniform_filter1d(abs(rows - 1), 25)[partly]
    if gaps.size <= FEWEST:
        return least
    return float(np.clip(np.median(gaps / _mean_excess(1 - shares[partly])), least, 2 * least))


def _mean_excess(share: Array) -> Array:
    """The mean of max(noise − limit, 0), in σ, if this share of normal noise passes the limit."""
    limit = -special.ndtri(share)
    return np.exp(-limit * limit / 2) / (2 * np.pi) ** 0.5 - limit * share
