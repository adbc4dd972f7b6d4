"""The parts of a picture that say most about its blur."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from imrestore.blur.curve import Curve
from imrestore.blur.saturation import ceiling_of
from imrestore.image.arrays import Array, Window, trailing
from imrestore.image.colour import LUMA, mixed
from imrestore.image.missing import filled
from imrestore.image.sampling import shrunk

CELL = 4  # pixels a side, at which edges are judged


@dataclass(frozen=True)
class Regions:
    """Blocks of one size with channels, as they are stored, and the curve that gives their light.

    Where they are `hidden` they say nothing, and where they are `clipped` only a lower bound.
    """

    values: Array
    hidden: Array
    clipped: Array
    curve: Curve = Curve()  # noqa: RUF009 (it is immutable)

    @classmethod
    def of(cls, sample: Array) -> Self:
        """Missing pixels are hidden."""
        ceiling, hidden = (
            ceiling_of(sample[..., ::2, ::2]),
            np.asarray(~np.isfinite(sample).all(axis=1)),
        )
        clipped = 2 * (sample >= (ceiling or np.inf)).sum(axis=1) > sample.shape[1]
        values = np.stack([filled(block, gaps) for block, gaps in zip(sample, hidden, strict=True)])
        return cls(values.astype("f"), hidden, clipped & ~hidden)

    def under(self, gamma: float) -> Self:
        return replace(self, curve=Curve.suiting(gamma, self.values[..., ::4, ::4]))

    def hiding(self, marked: Array) -> Self:
        """Returns them with these pixels hidden too, and so filled that they mislead nothing."""
        hidden = self.hidden | marked
        values = np.stack([filled(v, gaps) for v, gaps in zip(self.values, hidden, strict=True)])
        return replace(self, values=values, hidden=hidden, clipped=self.clipped & ~hidden)

    def in_luma(self) -> Self:
        """Returns them as the one channel that a JPEG keeps in full."""
        if self.values.shape[1] != 3:
            return self
        light = mixed(LUMA, self.curve.light(self.values).swapaxes(0, 1))
        return replace(self, values=self.curve.values(light).swapaxes(0, 1))

    @cached_property
    def grey(self) -> Array:
        """The light."""
        return self.curve.light(self.values).mean(axis=1)

    @cached_property
    def trusted(self) -> Array:
        return ~(self.hidden | self.clipped)

    @property
    def size(self) -> tuple[int, ...]:
        return self.hidden.shape[1:]

    @cached_property
    def contrast(self) -> float:
        """The root mean square step between 8×8 blocks, which a blur changes little."""
        coarse = shrunk(self.grey, min(8, min(self.size) // 2)).astype(float)
        return float(np.sqrt(sum(np.mean(np.diff(coarse, axis=axis) ** 2) for axis in (1, 2))))

    @cached_property
    def sigma(self) -> float:
        """Of the noise, which is all that a blur leaves at the highest frequencies."""
        grey = self.values.mean(axis=1)
        finest = abs(np.diff(np.diff(grey, 2, axis=1), 2, axis=2))[self.trusted[:, 2:, 2:]]
        return float(np.median(finest[::3])) / 4 if finest.size else 0.0

    def reduced(self, factor: float) -> Self:
        """Returns them smaller and in grey."""
        from PIL import Image

        if factor == 1:
            return self
        size = [max(round(n / factor), 1) for n in self.size[::-1]]

        def resized(images: Array, method: Image.Resampling = Image.Resampling.BOX) -> Array:
            return np.stack([np.asarray(Image.fromarray(i).resize(size, method)) for i in images])

        hidden, clipped = (
            resized(m.view("u1") * np.uint8(255)) > 127 for m in (self.hidden, self.clipped)
        )
        values = self.curve.values(resized(self.grey, Image.Resampling.BICUBIC))
        return replace(self, values=values[:, None], hidden=hidden, clipped=clipped)

    def at(self, places: list[tuple[int, Window]]) -> Self:
        """Returns these windows of these blocks."""
        arrays = (self.values, self.hidden, self.clipped)
        values, hidden, clipped = (
            np.stack([a[number][trailing(window)] for number, window in places]) for a in arrays
        )
        return replace(self, values=values, hidden=hidden, clipped=clipped)

    def best(self, side: int, pixels: int) -> Self:
        """Returns about this many pixels, in squares that have strong edges in every direction."""
        return self if self.hidden.size <= 1.3 * pixels else self.at(self.places(side, pixels))

    def places(self, side: int, pixels: int) -> list[tuple[int, Window]]:
        from scipy.ndimage import uniform_filter

        shape = [min(side, n) // CELL for n in self.size]
        inside = (slice(n // 2, (n // 2 + 1 - n) or None) for n in shape)
        window, moments = (slice(None), *inside), self._moments.copy()
        chosen: list[tuple[int, Window]] = []
        for _ in range(max(round(pixels / (shape[0] * shape[1] * CELL**2)), 1)):
            a, b, c = uniform_filter(moments, (1, 1, *shape))[:, *window]
            weakest = a + b - np.hypot(a - b, 2 * c)  # twice the smaller eigenvalue
            number, *corner = np.unravel_index(weakest.argmax(), weakest.shape)
            cells = [slice(at, at + n) for at, n in zip(corner, shape, strict=True)]
            moments[:, number, *cells] = 0
            chosen.append((int(number), tuple(slice(s.start * CELL, s.stop * CELL) for s in cells)))
        return chosen

    @cached_property
    def _moments(self) -> Array:
        """The structure tensor of each cell. It grows only as the contrast does, so that a few
        bright edges do not outweigh many others.
        """
        down, across = np.gradient(shrunk(self.grey, CELL), axis=(1, 2))
        whole = shrunk(self.trusted.astype("f"), CELL) == 1
        weight = whole / (np.hypot(down, across) + np.float32(1e-12))
        return weight * np.stack([down * down, across * across, down * across])
