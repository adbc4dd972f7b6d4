"""A picture of any size, as the few regions at each scale that say most about its blur."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from imrestore.blur.regions import Regions
from imrestore.image.arrays import Array, Window
from imrestore.image.sampling import black_and_white, shrunk

OVERVIEW = 1_600_000  # pixels, at most
STRIP = 1 << 20  # pixels that are read at a time


@dataclass(frozen=True)
class Pyramid:
    z: Any
    area: Window
    overview: Regions  # all of the area, reduced
    reduction: int
    levels: tuple[float, float]  # the values that are taken for black and white

    @classmethod
    def of(cls, z: Any, area: Window) -> Self:
        rows, columns = area
        size = [part.stop - part.start for part in area]
        doublings = min(math.log(math.prod(size) / OVERVIEW, 4), math.log2(min(size) / 64))
        reduction = 2 ** max(math.ceil(doublings), 0)
        step = reduction * max(STRIP // size[1] // reduction, 1)
        strips = (slice(at, min(at + step, rows.stop)) for at in range(rows.start, rows.stop, step))
        small = np.concatenate([shrunk(z[:, strip, columns], reduction) for strip in strips], 1)
        levels = black_and_white(small)
        overview = Regions.of(((small - levels[0]) / (levels[1] - levels[0]))[None])
        return cls(z, area, overview, reduction, levels)

    @property
    def is_photograph(self) -> bool:
        """Whether its values may have gone through a tone curve."""
        return self.levels == (0, 1)

    def under(self, gamma: float) -> Self:
        return replace(self, overview=self.overview.under(gamma if self.is_photograph else 1))

    def hiding(self, marked: Array) -> Self:
        """`marked` has the overview's size."""
        return replace(self, overview=self.overview.hiding(marked[None])) if marked.any() else self

    def part(self, window: Window) -> Self:
        """Returns the pyramid of this window of the overview."""
        return replace(
            self, area=self._in_picture(window), overview=self.overview.at([(0, window)])
        )

    def regions(self, factor: float, side: int, pixels: int) -> Regions:
        """Returns about so many pixels of the picture reduced by this factor, in squares."""
        if factor >= self.reduction:
            return self.overview.reduced(factor / self.reduction).best(side, pixels)
        share = factor / self.reduction
        places = self.overview.places(max(int(side * share), 8), int(pixels * share**2))
        hidden = self.overview.at(places).hidden.repeat(self.reduction, 1).repeat(self.reduction, 2)
        return self.at(places).hiding(hidden).reduced(factor)

    def at(self, places: list[tuple[int, Window]]) -> Regions:
        """Returns these like windows of the overview, at full size."""
        black, white = self.levels
        sample = np.stack([self.z[:, *self._in_picture(window)] for _, window in places])
        return replace(Regions.of((sample - black) / (white - black)), curve=self.overview.curve)

    def _in_picture(self, window: Window) -> Window:
        ends = (self.reduction * np.array([part.start, part.stop]) for part in window)
        return tuple(slice(*(a.start + e).tolist()) for a, e in zip(self.area, ends, strict=True))
