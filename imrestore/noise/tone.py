"""What a tone curve and clipping do to the mean of noise.

Noise has a mean of zero in the light. A camera then bends the tones, which darkens a noisy area,
and clips them to [0, 1], which pulls it away from black and white. A denoiser finds the mean of
what was stored, and so keeps those shifts.
"""

from collections.abc import Callable
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from imrestore.image.arrays import Array, Scalars

BLOCK, MOST = 8, 2000  # the side of the blocks that the shifts are fitted to, and their number
RIDGE = 0.3  # which holds at zero a shift that no block shows


class Tone(NamedTuple):
    """How much of each of the `shifts` a picture has."""

    curve: float = 0.0  # about the curve's gamma, less 1
    black: float = 0.0  # 1 if normal noise was clipped there
    white: float = 0.0

    def unbiased(self, mean: Array, deviation: Array) -> Array:
        """Returns the scene's values, from the mean and the deviation of what was stored."""
        values = mean.copy()
        for share, shift in zip(self, shifts(mean, deviation), strict=True):
            values += np.multiply(shift, share, out=shift)
        return values.clip(0, 1, out=values)


def shifts(mean: Array, deviation: Array) -> tuple[Array, Array, Array]:
    """Returns what undoes a gamma of 2, what undoes clipping at black, and the same for white."""
    mean, deviation = mean.clip(0, 1), deviation + 1e-9
    ratios, biases = _censored_normal()
    low = np.interp(mean / deviation, ratios, -biases).astype(mean.dtype) * deviation
    high = np.interp((1 - mean) / deviation, ratios, biases).astype(mean.dtype) * deviation
    return np.sqrt(mean * mean + deviation * deviation) - mean, low, high


@cache
def _censored_normal() -> tuple[Array, Array]:
    """Returns the mean of max(x + noise, 0), and its excess over max(x, 0), for a range of x. Both
    are in its own standard deviations.
    """
    x, normal = np.linspace(-3, 3, 25), NormalDist()
    share, density = (np.array([*map(f, x)]) for f in (normal.cdf, normal.pdf))
    mean = x * share + density
    deviation = np.sqrt(x * mean + share - mean**2)
    return mean / deviation, (mean - x.clip(0)) / deviation


def tone_in(planes: Array, variance: Callable[[Array], Scalars], cell: float) -> Tone:
    """Returns the shifts in (..., row, column) planes, whose noise has this `variance` by value
    and is alike within about `cell` pixels.

    A curve or a clip moves the mean of noise, but not its median. So the shifts are fitted to the
    differences of the two in blocks, which count for less the more they hold besides noise.
    """
    rows, columns = (n // BLOCK for n in planes.shape[-2:])
    if not rows * columns:
        return Tone()
    grid = planes[..., : rows * BLOCK, : columns * BLOCK].reshape(-1, BLOCK, columns, BLOCK)
    blocks: Array = grid.swapaxes(1, 2).reshape(-1, BLOCK**2)
    blocks = blocks[:: len(blocks) // MOST | 1]
    blocks = np.sort(blocks[np.isfinite(blocks).all(axis=1)])
    if not len(blocks):
        return Tone()
    mean, deviation = blocks.mean(axis=1), blocks.std(axis=1)
    median = blocks[:, 3 * BLOCK**2 // 8 : 5 * BLOCK**2 // 8].mean(axis=1)  # finer than one level
    usual = np.median(variance(mean))
    weights = 1 / (usual + deviation**2 * (1 + deviation**2 / variance(mean)))
    terms = np.stack(shifts(mean, deviation))
    gram = (weights * terms) @ terms.T + RIDGE * np.eye(3)
    # A sample of n independent values has (n − 1)(n − 2) / n² of the third moment.
    n = max(BLOCK**2 / cell, 8)
    gaps = (median - mean) * n**2 / ((n - 1) * (n - 2))
    return Tone(*np.linalg.solve(gram, (weights * terms) @ gaps).tolist())
