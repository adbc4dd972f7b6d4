"""Where a picture is blurred, by the judge's map of its sharp areas."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from imrestore.blur import judge
from imrestore.blur.crops import Crops
from imrestore.blur.trial import deconvolved, unchanged
from imrestore.image.arrays import Array, trailing

BLURRED_BELOW = 0.25  # the sharpness below which a picture is plainly blurred
MIDDLE = ((0.3, 0.82), (0.3, 0.7))  # where a subject is, as fractions of the height and the width


class Extent(Enum):
    NONE = "no blur"
    BACKGROUND = "a sharp subject"  # the blur behind it is meant
    SUBJECT = "a soft subject"  # before a sharp background
    WHOLE = "blur throughout"
    UNEXPLAINED = "a blur that no PSF explains"


class SharpnessMap(NamedTuple):
    sharp: Array  # the probability of no blur, in each cell of each crop
    detail: Array  # each cell's weight: its mean gradient above the noise
    captions: Array  # the pixels under sharp text

    @classmethod
    def of(cls, crops: Crops) -> "SharpnessMap":
        from scipy.ndimage import maximum_filter

        trial = unchanged(crops)
        prediction = judge.predict(trial)
        caption = prediction.caption
        if crops.values.shape[1] == 3:  # an orange date may be no brighter than its background
            red_less_blue = (1 + crops.values[:, :1] - crops.values[:, 2:]) / 2
            tint = unchanged(Crops(red_less_blue, crops.masked, crops.clipped))
            caption = np.maximum(caption, judge.predict(tint).caption)
        captions = _to_pixels(caption > 0.5, crops.size, judge.CAPTION_CELL)
        captions = maximum_filter(captions, (1, 3, 3))
        ignored = crops.masked | maximum_filter(captions, (1, 17, 17))
        gradients = judge.cell_means(np.hypot(*np.gradient(trial.before, axis=(1, 2))))
        above_noise = np.maximum(gradients - crops.sigma / trial.peak, 0)
        detail = judge.cell_means(~ignored) ** 4 * above_noise + 1e-9
        return cls(prediction.sharp, detail, captions)

    def sharpness(self, cells: Array | float = 1) -> float:
        """The fraction of the detail in these cells that is sharp."""
        return float(np.sum(self.sharp * self.detail * cells) / np.sum(self.detail * cells + 1e-12))

    @property
    def extent(self) -> Extent:
        """What to report if no blur is undone."""
        if self.sharpness() < BLURRED_BELOW:
            return Extent.UNEXPLAINED
        very_soft = np.average(self.sharp < BLURRED_BELOW / 5, weights=self.detail**0.5)
        return Extent.BACKGROUND if very_soft > BLURRED_BELOW else Extent.NONE

    @property
    def has_soft_middle(self) -> bool:
        """Whether the middle is blurred, while the top and the sides are sharp. The bottom does not
        count, since a subject often reaches it.
        """
        rows, columns = np.ix_(*((np.arange(n) + 0.5) / n for n in self.sharp.shape[1:]))
        (top, bottom), (left, right) = MIDDLE
        middle = (top < rows) & (rows < bottom) & (left < columns) & (columns < right)
        around = (abs(columns - 0.5) > 0.3) | (rows < 0.2)
        return 2 * self.sharpness(middle) < BLURRED_BELOW < self.sharpness(around)


def harmed_by(crops: Crops, psf: Array, model_error: float) -> list[Array]:
    """Gives two masks of the first crop: the pixels that deconvolving by this PSF harms, and those
    of them that connect to its edge. The rest lie within a subject, as the glint of an eye does.
    """
    from scipy.ndimage import binary_fill_holes, gaussian_filter, maximum_filter

    prediction = judge.predict(deconvolved(crops, psf, np.hypot(crops.sigma, model_error)))
    harmed = gaussian_filter((prediction.error_after - 1.5 * prediction.error_before)[0], 1) > 0
    masks = harmed, ~binary_fill_holes(~harmed)
    return [_to_pixels(maximum_filter(mask, 3), crops.size, judge.CELL) for mask in masks]


def _to_pixels(cells: Array, size: tuple[int, ...], cell: int) -> Array:
    return cells.repeat(cell, -2).repeat(cell, -1)[trailing(map(slice, size))]
