"""Where a picture is blurred, from the judge's first look at it."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from imrestore.blur import judge
from imrestore.blur.regions import Regions
from imrestore.blur.trial import tried, untried
from imrestore.image.arrays import Array, trailing

SOFT = 0.25  # the share of sharp detail under which a picture is plainly blurred
MIDDLE = ((0.3, 0.82), (0.3, 0.7))  # where a subject is, as shares of the height and the width


class Extent(Enum):
    NONE = "no blur"
    GROUND = "a sharp subject"  # and what is soft behind it is meant
    SUBJECT = "a soft subject"  # before a sharp ground
    WHOLE = "blur throughout"
    UNEXPLAINED = "a blur that no PSF explains"


class Look(NamedTuple):
    sharp: Array  # the probability, in each cell of each block
    detail: Array  # how much each cell has to tell by
    captions: Array  # the pixels under sharp text

    @classmethod
    def at(cls, regions: Regions) -> "Look":
        from scipy.ndimage import maximum_filter

        verdict, size = judge.judged(trial := untried(regions)), regions.size
        caption = verdict.caption
        if regions.values.shape[1] == 3:  # an orange date may be no brighter than its ground
            warmth = (1 + regions.values[:, :1] - regions.values[:, 2:]) / 2
            tinted = untried(Regions(warmth, regions.hidden, regions.clipped))
            caption = np.maximum(caption, judge.judged(tinted).caption)
        captions = maximum_filter(_enlarged(caption > 0.5, size, 2), (1, 3, 3))
        slopes = np.hypot(*np.gradient(trial.before, axis=(1, 2)))
        counted = judge.in_cells(~(regions.hidden | maximum_filter(captions, (1, 17, 17)))) ** 4
        detail = counted * np.maximum(judge.in_cells(slopes) - regions.sigma / trial.top, 0) + 1e-9
        return cls(verdict.sharp, detail, captions)

    def sharpness(self, cells: Array | float = 1) -> float:
        """Returns the share of the detail in these cells that is sharp."""
        return float(np.sum(self.sharp * self.detail * cells) / np.sum(self.detail * cells + 1e-12))

    @property
    def extent(self) -> Extent:
        """Of a picture that is left as it is."""
        if self.sharpness() < SOFT:
            return Extent.UNEXPLAINED
        partly_soft = np.average(self.sharp < SOFT / 5, weights=self.detail**0.5) > SOFT
        return Extent.GROUND if partly_soft else Extent.NONE

    @property
    def has_soft_middle(self) -> bool:
        """A subject is in the middle or reaches the bottom. Its ground is above and beside it."""
        rows, columns = np.ix_(*((np.arange(n) + 0.5) / n for n in self.sharp.shape[1:]))
        (top, bottom), (left, right) = MIDDLE
        middle = self.sharpness(
            (top < rows) & (rows < bottom) & (left < columns) & (columns < right)
        )
        around = self.sharpness((abs(columns - 0.5) > 0.3) | (rows < 0.2))
        return 2 * middle < SOFT < around


def spoilt_by(regions: Regions, psf: Array, error: float) -> list[Array]:
    """Returns the pixels of the first block that are spoilt by undoing this PSF, and those of them
    that reach the frame. The others lie within a subject, as the glint of an eye does.
    """
    from scipy.ndimage import binary_fill_holes, gaussian_filter, maximum_filter

    verdict = judge.judged(tried(regions, psf, np.hypot(regions.sigma, error)))
    loss = gaussian_filter((verdict.error_after - 1.5 * verdict.error_before)[0], 1)
    spoilt = loss > 0
    both = spoilt, ~binary_fill_holes(~spoilt)
    return [_enlarged(maximum_filter(each, 3), regions.size, judge.CELL) for each in both]


def _enlarged(cells: Array, size: tuple[int, ...], cell: int) -> Array:
    return cells.repeat(cell, -2).repeat(cell, -1)[trailing(map(slice, size))]
