"""What is lost where a result is clipped and rounded to its integer type."""

from typing import Any, NamedTuple

import numpy as np

from imrestore.errors import warn
from imrestore.image.arrays import Array, thinned, total
from imrestore.image.pixels import to_values
from imrestore.io.lazy import bands

# Of the image's contrast. Deblurred photographs overshoot by a small part of this.
TRACE = 0.03
COARSE = 0.15  # of its light, which rounding moves where the mean is under two counts
OVERSHOOT = 0.05  # of white, which noise and ringing add to a light that was saturated already
# White lies so many mean deviations above the mean of a picture of stars, beads or cells. In a
# photograph by daylight it lies two to five.
HEADROOM = 10


class Clipping(NamedTuple):
    """Sums over a part of an image, on the [0, 1] scale."""

    pixels: int = 0  # that are clipped
    excess: float = 0  # how far they lie outside
    overflows: int = 0  # values that lie well above white
    contrast: float = 0  # how far all pixels lie from their mean
    rounding: float = 0  # how far rounding moves them, in counts
    light: float = 0  # in counts

    def plus(self, other: "Clipping") -> "Clipping":
        return Clipping(*(a + b for a, b in zip(self, other, strict=True)))  # type: ignore[arg-type]

    @property
    def is_heavy(self) -> bool:
        return self.excess > TRACE * self.contrast

    @property
    def is_coarse(self) -> bool:
        return self.rounding > COARSE * self.light


def clipping_in(image: Array, dtype: np.dtype) -> Clipping:
    half_a_count = 0.5 / (256**dtype.itemsize - 1)
    outside = (image < -half_a_count) | (image > 1 + half_a_count)
    values, sample = image[outside], thinned(image).clip(0, 1)
    counts = to_values(sample, dtype)
    errors = abs(counts - np.rint(counts))
    return Clipping(
        pixels=int(np.count_nonzero(outside.any(axis=0))),
        excess=total(abs(values - values.clip(0, 1))),
        overflows=int(np.count_nonzero(values > 1 + OVERSHOOT)),
        contrast=float(np.mean(abs(sample - sample.mean()))) * image.size,
        rounding=float(np.mean(np.where(errors > 0.01, errors, 0))) * image.size,
        light=float(np.mean(abs(counts))) * image.size,
    )


def has_a_dark_ground(frame: Any) -> bool:
    """Whether all that nears white in a frame is small lights, whose flux is then its content."""
    sample = np.concatenate([thinned(frame[band]) for band in bands(frame.shape, 8)])
    mean = sample.mean()
    return bool(1 - mean > HEADROOM * np.mean(abs(sample - mean)))


def warn_of_clipping(lost: Clipping, dtype: np.dtype) -> None:
    if lost.is_coarse:
        warn(
            f"the result is so faint that rounding to {dtype.name} moves "
            f"{lost.rounding / lost.light:.0%} of its light; keep it with --depth 32 --keep-scale "
            "in a .tif"
        )
    if lost.is_heavy:
        warn(
            f"{lost.pixels:,} pixels lie outside the range of {dtype.name} and are clipped; "
            "keep them with --depth 32 in a .tif, or write .npy"
        )
