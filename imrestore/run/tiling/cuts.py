"""Into how many tiles a large image is cut along each axis, and how one is read."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from imrestore.image import tiles
from imrestore.image.arrays import Array, Shape
from imrestore.image.tiles import Cut

LONGEST = 4096


def cuts(
    size: Shape, margins: Sequence[int], most: float, wraps: bool, period: int
) -> list[list[Cut]]:
    """Per axis, the fewest cuts that give tiles of at most `most` pixels. They fall on multiples
    of the `period`. No core is made narrower than its margin.
    """
    counts = [1] * len(size)

    def core(axis: int) -> int:
        return math.ceil(size[axis] / counts[axis] / period) * period

    def side(axis: int) -> int:
        return size[axis] if counts[axis] == 1 and not wraps else core(axis) + 2 * margins[axis]

    while (
        math.prod(map(side, range(len(size)))) > most or max(map(core, range(len(size)))) > LONGEST
    ):
        axis = max(range(len(size)), key=lambda axis: core(axis) / margins[axis])
        if core(axis) <= max(margins[axis], period):  # smaller ones would be all margin
            break
        counts[axis] += 1

    return [tiles.cuts(n, core(axis), margins[axis], period, wraps) for axis, n in enumerate(size)]


def read(frame: Any, tile: Sequence[Cut]) -> Array:
    if all(c.first >= 0 and c.last <= n for c, n in zip(tile, frame.shape[1:], strict=True)):
        return frame[:, *(c.read for c in tile)]
    wrapped = (np.arange(c.first, c.last) % n for c, n in zip(tile, frame.shape[1:], strict=True))
    return frame[:, *np.ix_(*wrapped)]
