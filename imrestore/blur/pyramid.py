"""Gives crops of a picture at any scale, without holding all of a large picture in memory."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from imrestore.blur.crops import PIXELS, SIDE, Crops, Location
from imrestore.image.arrays import Array, Window
from imrestore.image.sampling import black_and_white, shrunk

OVERVIEW = 1_600_000  # pixels, at most
STRIP = 1 << 20  # pixels that are read at a time


@dataclass(frozen=True)
class Pyramid:
    """Holds only a downscaled overview. Finer crops are read from the picture when asked for."""

    z: Any  # the whole picture, channel-first
    area: Window  # the part of it that is used
    overview: Crops  # all of the area, as one downscaled crop
    reduction: int  # the factor by which the overview is downscaled
    value_range: tuple[float, float]  # black and white, which are 0 and 1 in the crops

    @classmethod
    def of(cls, z: Any, area: Window) -> Self:
        rows, columns = area
        size = [part.stop - part.start for part in area]
        halvings = min(math.log(math.prod(size) / OVERVIEW, 4), math.log2(min(size) / 64))
        reduction = 2 ** max(math.ceil(halvings), 0)
        step = reduction * max(STRIP // size[1] // reduction, 1)
        strips = (slice(at, min(at + step, rows.stop)) for at in range(rows.start, rows.stop, step))
        small = np.concatenate([shrunk(z[:, strip, columns], reduction) for strip in strips], 1)
        black, white = black_and_white(small)
        overview = Crops.of(((small - black) / (white - black))[None])
        return cls(z, area, overview, reduction, (black, white))

    @property
    def is_photograph(self) -> bool:
        """Whether the values span about [0, 1], and so may have gone through a tone curve."""
        return self.value_range == (0, 1)

    def with_gamma(self, gamma: float) -> Self:
        """Assumes this tone curve, if the picture is a photograph."""
        return replace(self, overview=self.overview.with_gamma(gamma if self.is_photograph else 1))

    def masking(self, pixels: Array) -> Self:
        """Masks these pixels, which are given at the overview's size."""
        if not pixels.any():
            return self
        return replace(self, overview=self.overview.masking(pixels[None]))

    def part(self, window: Window) -> Self:
        """Narrows the area to this window of the overview."""
        overview = self.overview.at([(0, window)])
        return replace(self, area=self._in_picture(window), overview=overview)

    def crops(self, factor: float, side: int = SIDE, pixels: int = PIXELS) -> Crops:
        """Chooses squares with strong edges, of about `pixels` in all, from the picture downscaled
        by `factor`.
        """
        if factor >= self.reduction:
            return self.overview.reduced(factor / self.reduction).best(side, pixels)
        ratio = factor / self.reduction
        locations = self.overview.best_locations(max(int(side * ratio), 8), int(pixels * ratio**2))
        masked = self.overview.at(locations).masked
        masked = masked.repeat(self.reduction, 1).repeat(self.reduction, 2)
        return self.at(locations).masking(masked).reduced(factor)

    def at(self, locations: list[Location]) -> Crops:
        """Reads equally large windows of the overview from the picture, at full resolution."""
        black, white = self.value_range
        sample = np.stack([self.z[:, *self._in_picture(window)] for _, window in locations])
        return replace(Crops.of((sample - black) / (white - black)), curve=self.overview.curve)

    def _in_picture(self, window: Window) -> Window:
        ends = (self.reduction * np.array([part.start, part.stop]) for part in window)
        return tuple(slice(*(a.start + e).tolist()) for a, e in zip(self.area, ends, strict=True))
