"""An image at several sizes, each half of the one before."""

import numpy as np

from imrestore.image.arrays import Array
from imrestore.image.sampling import shrunk


def halved(images: Array, keep_odd: bool = False) -> Array:
    """Averages each 2×2 block of the last two axes, which halves the σ of white noise.

    The last row or column of an odd side is dropped or, with `keep_odd`, repeated.
    """
    if keep_odd:
        leading = [(0, 0)] * (images.ndim - 2)
        images = np.pad(images, leading + [(0, n % 2) for n in images.shape[-2:]], "edge")
    return shrunk(images, 2)


def pyramid(images: Array, count: int, least_side: int = 2, keep_odd: bool = False) -> list[Array]:
    """Returns up to `count` levels: the images, and then each level `halved`.

    A level with a side below `least_side` is the last.
    """
    levels = [images]
    while len(levels) < count and min(levels[-1].shape[-2:]) >= least_side:
        levels.append(halved(levels[-1], keep_odd))
    return levels
