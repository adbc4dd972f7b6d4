"""What is lost where a result is clipped and rounded to its integer type."""

from typing import NamedTuple

import numpy as np

from imrestore.errors import warn
from imrestore.images.arrays import Array, thinned, total
from imrestore.images.pixels import to_values

# Of the image's contrast. Deblurred photographs overshoot by a small part of this.
TRACE = 0.03
COARSE = 0.15  # of its light, which rounding moves where the mean is under two counts


class Clipping(NamedTuple):
    """Sums over a part of an image, on the [0, 1] scale."""

    pixels: int  # that are clipped
    excess: float  # how far they lie outside
    contrast: float  # how far all pixels lie from their mean
    rounding: float  # in counts, as is the next
    light: float


def clipping_in(image: Array, dtype: np.dtype) -> Clipping:
    sample, rounding = thinned(image).clip(0, 1), 0.5 / (256**dtype.itemsize - 1)
    contrast = float(np.mean(abs(sample - sample.mean()))) * image.size
    outside = (image < -rounding) | (image > 1 + rounding)
    values = image[outside]
    count = int(np.count_nonzero(outside.any(axis=0)))
    counts = to_values(sample, dtype)
    errors = abs(counts - np.rint(counts))
    moved, light = (float(a.mean()) * image.size for a in (errors * (errors > 0.01), abs(counts)))
    return Clipping(count, total(abs(values - values.clip(0, 1))), contrast, moved, light)


def warn_of_clipping(parts: list[Clipping], dtype: np.dtype) -> None:
    count, excess, contrast, rounding, light = np.sum([Clipping(0, 0, 0, 0, 0), *parts], axis=0)
    if rounding > COARSE * light:
        warn(
            f"the result is so faint that rounding to {dtype.name} moves {rounding / light:.0%} of "
            "its light; keep it with --depth 32 --keep-scale in a .tif"
        )
    if excess > TRACE * contrast:
        warn(
            f"{count:,.0f} pixels lie outside the range of {dtype.name} and are clipped; "
            "keep them with --depth 32 in a .tif, or write .npy"
        )
