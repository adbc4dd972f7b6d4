"""Samples of an image to estimate from, and sums over its blocks."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from imrestore.image.arrays import Array, Window, thinned

WHOLE_UP_TO = 600 * 600  # pixels, of an image that is its own sample


def blocks(
    image: Any,
    side: int = 128,
    most: int = 32,
    whole_up_to: int = WHOLE_UP_TO,
    within: Window | None = None,
) -> Array:
    """Reads about `most` evenly spread blocks of a channel-first image, onto a new first axis.

    An image of up to `whole_up_to` pixels is one block. Nothing else is read, so a tiled run makes
    the same choices as a whole one.
    """
    within = within or tuple(slice(0, n) for n in image.shape[1:])
    size = [part.stop - part.start for part in within]
    if math.prod(size) <= whole_up_to:
        return image[:, *within][None]
    shape = [min(n, side) for n in size]
    if len(size) == 3:
        shape = [
            min(size[0], 12 if side <= 48 else side // 4),
            *(min(n, side // 2) for n in size[1:]),
        ]
    counts = [n // k for n, k in zip(size, shape, strict=True)]
    while math.prod(counts) > max(most * side**2 / math.prod(shape), 3):
        counts[counts.index(max(counts))] -= 1 + max(counts) // 16
    if max(counts) == 1:
        return image[:, *within][None]
    # Corners stay on multiples of 8, where JPEG's blocks and a camera's colour mosaic start.
    starts = (
        [part.start + int((i + 0.5) * n / count - k / 2) // 8 * 8 for i in range(count)]
        for part, n, k, count in zip(within, size, shape, counts, strict=True)
    )
    windows = (map(slice, at, np.add(at, shape)) for at in itertools.product(*starts))
    return np.stack([image[:, *window] for window in windows])


def black_and_white(image: Array) -> tuple[float, float]:
    """The values to take as black and white: 0 and 1 if the image is on a photograph's scale, and
    else the ends of its range.
    """
    values = image[..., ::2, ::2]
    values = values[np.isfinite(values)]
    if not values.size:
        return 0, 1
    low, high = np.quantile(thinned(values, 1 << 15), [0.001, 0.999]).tolist()
    is_photograph = low > -0.1 and 0.1 < high < 1.1
    return (0, 1) if is_photograph or low == high else (low, float(values.max()))


def planes(sample: Array) -> Array:
    """Stacks all the 2-D planes of a sample, of every block and channel, on one axis."""
    return sample.reshape(-1, *sample.shape[-2:])


def shrunk(images: Array, factor: int) -> Array:
    """The mean of each factor × factor block of the last two axes."""
    rows, columns = (n // factor * factor for n in images.shape[-2:])
    images = _sum(images[..., i:rows:factor, :] for i in range(factor))
    return _sum(images[..., j:columns:factor] for j in range(factor)) / factor**2


def box_sums(images: Array, rows: int, columns: int) -> Array:
    """The sum over each window that fits within the last two axes."""
    height, width = images.shape[-2] - rows + 1, images.shape[-1] - columns + 1
    images = _sum(images[..., i : i + height, :] for i in range(rows))
    return _sum(images[..., j : j + width] for j in range(columns))


def _sum(arrays: Iterator[Array]) -> Array:
    total = next(arrays) + next(arrays, 0)
    for array in arrays:
        total += array
    return total


def cropped_to_blocks(images: Array, factor: int) -> Array:
    """Crops the last two axes to multiples of the factor."""
    rows, columns = (n // factor * factor for n in images.shape[-2:])
    return images[..., :rows, :columns]
