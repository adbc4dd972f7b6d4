"""Whether and where a picture is blurred, by the judge's look at a grid of small tiles."""

from dataclasses import dataclass
from enum import Enum
from typing import Self

import numpy as np

from imrestore.blur import judge
from imrestore.blur.crops import Crops, Location
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.trial import unchanged
from imrestore.image.arrays import Array, Shape

TILE = 96  # pixels a side
TILES = 4  # along each axis, at most
SHARP_FROM = 0.6  # the sharpness from which no blur is sought
BLURRED_BELOW = 0.25  # and below which a picture is plainly blurred
MIDDLE = ((0.3, 0.82), (0.3, 0.7))  # where a subject is, as fractions of the height and the width


class Extent(Enum):
    NONE = "no blur"
    BACKGROUND = "a sharp subject"  # the blur behind it is meant
    SUBJECT = "a soft subject"  # before a sharp background
    WHOLE = "blur throughout"
    UNEXPLAINED = "a blur that no PSF explains"


@dataclass(frozen=True)
class SharpnessMap:
    """Maps of the judge's cells, with the tiles laid side by side."""

    sharp: Array  # the probability of no blur
    detail: Array  # each cell's weight: its mean gradient above the noise

    @classmethod
    def of(cls, pyramid: Pyramid) -> Self:
        """A wide blur shows best in the overview, and a small one only at full size."""
        size = pyramid.overview.size
        counts = [min(max(n // TILE, 1), TILES) for n in size]
        look = cls._of_tiles(pyramid.overview.at(_tiles(size, counts, TILE)), counts)
        if pyramid.reduction == 1 or look.extent is not Extent.NONE:
            return look
        closer = cls._of_tiles(pyramid.at(_tiles(size, counts, TILE // pyramid.reduction)), counts)
        return min(look, closer, key=lambda each: each.sharpness)

    @classmethod
    def _of_tiles(cls, tiles: Crops, counts: list[int]) -> Self:
        from scipy.ndimage import maximum_filter

        trial = unchanged(tiles)
        prediction = judge.predict(trial)
        captions = judge.to_pixels(prediction.caption > 0.5, tiles.size, judge.CAPTION_CELL)
        ignored = maximum_filter(judge.cell_means(captions) > 0, (1, 3, 3))
        gradients = judge.cell_means(np.hypot(*np.gradient(trial.before, axis=(1, 2))))
        above_noise = np.maximum(gradients - tiles.sigma / trial.peak, 0)
        detail = ~ignored * judge.cell_means(~tiles.masked) ** 4 * above_noise

        def side_by_side(maps: Array) -> Array:
            return np.vstack([np.hstack(list(row)) for row in np.split(maps, counts[0])])

        return cls(side_by_side(prediction.sharp), side_by_side(detail))

    @property
    def has_detail(self) -> bool:
        return bool(self.detail.any())

    @property
    def sharpness(self) -> float:
        """The fraction of the detail that is sharp."""
        return self._sharpness_in(True)

    @property
    def is_sharp(self) -> bool:
        return self.sharpness >= SHARP_FROM and not self.has_soft_middle

    @property
    def extent(self) -> Extent:
        """What to report if no blur is undone."""
        if not self.has_detail:
            return Extent.NONE
        if self.sharpness < BLURRED_BELOW:
            return Extent.UNEXPLAINED
        very_soft = np.average(self.sharp < BLURRED_BELOW / 5, weights=self.detail**0.5)
        return Extent.BACKGROUND if very_soft > BLURRED_BELOW else Extent.NONE

    @property
    def sharpness_of_middle(self) -> float:
        return self._sharpness_in(self._within(MIDDLE))

    @property
    def has_soft_middle(self) -> bool:
        """Whether the middle is blurred, while the top and the sides are sharp. The bottom does not
        count, since a subject often reaches it.
        """
        around = ~self._within(((0.2, 1), (0.2, 0.8)))
        return 2 * self.sharpness_of_middle < BLURRED_BELOW < self._sharpness_in(around)

    def _within(self, fractions: tuple[tuple[float, float], ...]) -> Array:
        places = ((np.arange(n) + 0.5) / n for n in self.sharp.shape)
        inside = ((a < at) & (at < b) for at, (a, b) in zip(places, fractions, strict=True))
        return np.outer(*inside)

    def _sharpness_in(self, cells: Array | bool) -> float:
        """It is 1 where there is no detail, since no blur changes an even area."""
        weights = self.detail * cells
        return float(np.average(self.sharp, weights=weights)) if weights.any() else 1.0


def _tiles(size: Shape, counts: list[int], side: int) -> list[Location]:
    """Evenly spread squares of this side, row by row."""
    rows, columns = (
        [
            slice(at, at + min(side, n))
            for at in (max((2 * i + 1) * n // count - side, 0) // 2 for i in range(count))
        ]
        for n, count in zip(size, counts, strict=True)
    )
    return [(0, (row, column)) for row in rows for column in columns]
