"""What an experiment can measure, and the words for each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from imrestore.errors import RestoreError
from imrestore.image import metrics
from imrestore.image.arrays import Array, shape_text
from imrestore.run.experiments.spec import Rectangle


class Measure(NamedTuple):
    heading: str
    format: str
    logarithmic: bool = False


MEASURES = {
    "iterations": Measure("iterations", ".0f"),
    "seconds": Measure("seconds", ".3g"),
    "energy": Measure("energy", ".6g", logarithmic=True),
    "psnr": Measure("PSNR (dB)", ".2f"),
    "ssim": Measure("SSIM", ".4f"),
    "nmse": Measure("NMSE", ".2e", logarithmic=True),
    "cnr": Measure("CNR", ".2f"),
    "error": Measure("relative energy error", ".1e", logarithmic=True),
    "distance": Measure("distance to the minimiser", ".1e", logarithmic=True),
}
ALWAYS = ("iterations", "seconds", "energy", "psnr", "ssim")  # the columns of results.csv
NEED_TRUTH = ("psnr", "ssim", "nmse")


def described(column: str) -> Measure:
    """A column is a measure, or `cnr` with the number of a region."""
    name = column.rstrip("0123456789")
    measure = MEASURES[name]
    return measure._replace(heading=f"{measure.heading} {column.removeprefix(name)}".strip())


@dataclass(frozen=True)
class Scoring:
    """The measures that need nothing but a picture and what it is compared with."""

    truth: Array | None
    minimiser: Array | None = None
    regions: tuple[Rectangle, ...] = ()
    background: Rectangle | None = None

    def of(self, picture: Array, column: str) -> float | None:
        if column.startswith("cnr"):
            assert self.background
            region = self.regions[int(column.removeprefix("cnr") or 1) - 1]
            return cnr(picture, region, self.background)
        if column == "distance":
            assert self.minimiser is not None
            return float(np.linalg.norm(np.subtract(picture, self.minimiser, dtype=float)))
        if self.truth is None:
            return None
        if column == "nmse":
            return nmse(picture, self.truth)
        return metrics.ssim(picture, self.truth, metrics.peak(self.truth))


def nmse(image: Array, truth: Array) -> float:
    """Returns ‖image − truth‖²/‖truth‖², over the pixels that the truth has."""
    error = np.nansum(np.subtract(image, truth, dtype=float) ** 2)
    return float(error / np.nansum(np.square(truth, dtype=float)))


def cnr(image: Array, region: Rectangle, background: Rectangle) -> float:
    """Returns the contrast of a region with the background, over the background's deviation."""
    inside, outside = _within(image, region), _within(image, background)
    return float(
        abs(inside.mean(dtype=float) - outside.mean(dtype=float)) / outside.std(dtype=float)
    )


def _within(image: Array, rectangle: Rectangle) -> Array:
    top, left, height, width = rectangle
    part = image[..., top : top + height, left : left + width]
    if part.shape[-2:] != (height, width):
        size = shape_text(image.shape[-2:])
        raise RestoreError(f"the region {list(rectangle)} leaves a picture of {size}; move it")
    return part
