"""Tells a detector's counts from a photograph, which a file of 8 bits does not say."""

import numpy as np

from imrestore.image.arrays import Array
from imrestore.image.sampling import blocks
from imrestore.steps.merge.filters import CELL

FEWEST = 30  # cells
CALM = 0.25  # the share of them in which noise is taken to outweigh texture
LEAST_GAIN = 0.5 / 255  # a photon is about one level or more
LEAST_RANGE = 2.0  # of brightness, as a ratio, over which a growth can be told
GROWTH = 0.6  # the least power of the brightness by which the variance of counts grows


def are_counts(values: Array) -> bool:
    """The variance of counts grows with their mean. sRGB's curve makes it even, or falling."""
    sample = blocks(values)
    rows, columns = (n // CELL for n in sample.shape[2:])
    sample = sample[..., : rows * CELL, : columns * CELL]
    cells = sample.reshape(-1, rows, CELL, columns, CELL).swapaxes(2, 3).reshape(-1, CELL, CELL)
    cells = cells[((cells > 0) & (cells < 1)).all(axis=(1, 2))]  # clipping lowers the variance
    if len(cells) < FEWEST:
        return False
    means = cells.mean(axis=(1, 2))
    # Second differences each way leave little of the scene, and 36 times the noise's variance.
    variances = np.mean(np.diff(np.diff(cells, 2, axis=1), 2, axis=2) ** 2, axis=(1, 2)) / 36
    darkest, *_, brightest = np.array_split(np.argsort(means), 4)
    brighter = np.median(means[brightest]) / np.median(means[darkest])
    low, high = (np.quantile(variances[part], CALM) for part in (darkest, brightest))
    return bool(
        np.quantile(variances / means, CALM) > LEAST_GAIN
        and brighter > LEAST_RANGE
        and high > low * brighter**GROWTH
    )
