"""The part of an image that estimates are made from."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from imrestore.image.arrays import Array, Window, quantile

WHOLE_UP_TO = 600 * 600
THUMBNAIL = 512


def blocks(
    image: Any,
    side: int = 128,
    most: int = 32,
    whole_up_to: int = WHOLE_UP_TO,
    within: Window | None = None,
) -> Array:
    """Evenly spread blocks of a channel-first image, stacked on a new first axis.

    Only they are read, so a tiled run makes the same choices as a whole one.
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


def picture_area(image: Any) -> Window | None:
    """The part within the margins, if there are any: even strips that end in a straight line."""
    *depth, rows, columns = image.shape[1:]
    step = math.ceil(max(rows, columns) / THUMBNAIL)
    grey = image[:, *(n // 2 for n in depth), ::step, ::step].mean(axis=0, dtype=np.float64)
    grey = np.nan_to_num(grey, posinf=0, neginf=0)
    sides = [lines[::way] for lines in (grey.std(axis=1), grey.std(axis=0)) for way in (1, -1)]
    top, bottom, left, right = (_margin(side) * step for side in sides)
    # One such strip may well be the sky, unless all the contrast sets in with its next line.
    abrupt = [side[end - 2] > 0.75 * side[end] for side in sides if (end := _margin(side))]
    if len(abrupt) < 2 and not any(abrupt):
        return None
    return *(slice(0, n) for n in depth), slice(top, rows - bottom), slice(left, columns - right)


def _margin(contrasts: Array) -> int:
    """How many lines at the start are margin, with two more for a soft edge."""
    inner = float(quantile(contrasts, 0.75))
    count = int(np.argmax(contrasts > 0.15 * inner))
    fits = 0 < count < len(contrasts) / 2 - 16
    return count + 2 if fits and contrasts[count + 2] > 0.4 * inner else 0


def black_and_white(image: Array) -> tuple[float, float]:
    """Returns 0 and 1 for values on a photograph's scale, and else the ends of their range."""
    values = image[..., ::2, ::2]
    values = values[np.isfinite(values)]
    low, high = (float(quantile(values, q)) for q in (0.001, 0.999)) if values.size else (0, 1)
    is_photograph = low > -0.1 and 0.1 < high < 1.1
    return (0, 1) if is_photograph or low == high else (low, float(values.max()))


def planes(sample: Array) -> Array:
    """The sample as grey 2-D images."""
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
    """Returns the part of the last two axes that whole blocks of this side cover."""
    rows, columns = (n // factor * factor for n in images.shape[-2:])
    return images[..., :rows, :columns]
