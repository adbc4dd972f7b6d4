"""Crops of a picture, on which its blur is estimated."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from imrestore.blur.curve import GammaCurve
from imrestore.blur.saturation import ceiling_of
from imrestore.image.arrays import Array, Window, trailing
from imrestore.image.colour import LUMA, mixed
from imrestore.image.missing import filled
from imrestore.image.sampling import shrunk

SIDE = 200  # pixels, of the crops on which a PSF is traced and tried
PIXELS = 2 * SIDE**2  # in those crops together
CELL = 4  # pixels a side, at which the strength of edges is measured

Location = tuple[int, Window]  # a crop's index, and a window within that crop


@dataclass(frozen=True)
class Crops:
    """A stack of equally large crops, with the tone curve that they are assumed to have."""

    values: Array  # (crop, channel, row, column), as stored in the file
    masked: Array  # (crop, row, column): pixels to ignore
    clipped: Array  # (crop, row, column): saturated pixels, which give only a lower bound
    curve: GammaCurve = GammaCurve()  # noqa: RUF009 (it is immutable)

    @classmethod
    def of(cls, sample: Array) -> Self:
        """Takes (crop, channel, row, column). Missing pixels are masked and filled."""
        ceiling = ceiling_of(sample[..., ::2, ::2])
        masked = np.asarray(~np.isfinite(sample).all(axis=1))
        clipped = 2 * (sample >= (ceiling or np.inf)).sum(axis=1) > sample.shape[1]
        values = np.stack([filled(crop, gaps) for crop, gaps in zip(sample, masked, strict=True)])
        return cls(values.astype("f"), masked, clipped & ~masked)

    def with_gamma(self, gamma: float) -> Self:
        return replace(self, curve=GammaCurve.normalised(gamma, self.values[..., ::4, ::4]))

    def masking(self, pixels: Array) -> Self:
        """Masks these pixels too, and fills them from their neighbours to remove their edges."""
        masked = self.masked | pixels
        values = np.stack([filled(v, gaps) for v, gaps in zip(self.values, masked, strict=True)])
        return replace(self, values=values, masked=masked, clipped=self.clipped & ~masked)

    def in_luma(self) -> Self:
        """Reduces RGB to luma, the one channel that a JPEG keeps at full resolution."""
        if self.values.shape[1] != 3:
            return self
        linear = mixed(LUMA, self.curve.to_linear(self.values).swapaxes(0, 1))
        return replace(self, values=self.curve.to_stored(linear).swapaxes(0, 1))

    @cached_property
    def grey(self) -> Array:
        """The mean of the channels in linear light, as (crop, row, column)."""
        return self.curve.to_linear(self.values).mean(axis=1)

    @cached_property
    def valid(self) -> Array:
        """The pixels that are neither masked nor clipped."""
        return ~(self.masked | self.clipped)

    @property
    def size(self) -> tuple[int, ...]:
        return self.masked.shape[1:]

    @cached_property
    def contrast(self) -> float:
        """The root mean square step between 8×8 blocks, which a blur changes little."""
        coarse = shrunk(self.grey, min(8, min(self.size) // 2)).astype(float)
        return float(np.sqrt(sum(np.mean(np.diff(coarse, axis=axis) ** 2) for axis in (1, 2))))

    @cached_property
    def sigma(self) -> float:
        """The σ of the noise, which is all that a blur leaves at the highest frequencies."""
        # This is 1.2% above `robust_sigma`, and the judge was trained with it.
        grey = self.values.mean(axis=1)
        finest = abs(np.diff(np.diff(grey, 2, axis=1), 2, axis=2))[self.valid[:, 2:, 2:]]
        return float(np.median(finest[::3])) / 4 if finest.size else 0.0

    def reduced(self, factor: float) -> Self:
        """Downscales the crops by this factor and, unless it is 1, converts them to grey."""
        from PIL import Image

        if factor == 1:
            return self
        size = [max(round(n / factor), 1) for n in self.size[::-1]]

        def resized(images: Array, method: Image.Resampling) -> Array:
            return np.stack([np.asarray(Image.fromarray(i).resize(size, method)) for i in images])

        def majority(mask: Array) -> Array:
            return resized(mask.view("u1") * np.uint8(255), Image.Resampling.BOX) > 127

        values = self.curve.to_stored(resized(self.grey, Image.Resampling.BICUBIC))[:, None]
        return replace(
            self, values=values, masked=majority(self.masked), clipped=majority(self.clipped)
        )

    def at(self, locations: list[Location]) -> Self:
        """Cuts out smaller crops, which must all have one size."""

        def cut(array: Array) -> Array:
            return np.stack([array[index][trailing(window)] for index, window in locations])

        return replace(
            self, values=cut(self.values), masked=cut(self.masked), clipped=cut(self.clipped)
        )

    def best(self, side: int, pixels: int) -> Self:
        """Keeps about this many pixels, in the squares that `best_locations` chooses."""
        if self.masked.size <= 1.3 * pixels:
            return self
        return self.at(self.best_locations(side, pixels))

    def best_locations(self, side: int, pixels: int) -> list[Location]:
        """Chooses squares, of about `pixels` in all, that have strong edges in every direction."""
        from scipy.ndimage import uniform_filter

        shape = [min(side, n) // CELL for n in self.size]
        centres = [slice(n // 2, (n // 2 + 1 - n) or None) for n in shape]
        tensor = self._structure_tensor.copy()
        chosen: list[Location] = []
        for _ in range(max(round(pixels / (shape[0] * shape[1] * CELL**2)), 1)):
            a, b, c = uniform_filter(tensor, (1, 1, *shape))[:, :, *centres]
            weakest = a + b - np.hypot(a - b, 2 * c)  # twice the smaller eigenvalue
            index, *corner = np.unravel_index(weakest.argmax(), weakest.shape)
            cells = [slice(at, at + n) for at, n in zip(corner, shape, strict=True)]
            tensor[:, index, *cells] = 0
            chosen.append((int(index), tuple(slice(s.start * CELL, s.stop * CELL) for s in cells)))
        return chosen

    @cached_property
    def _structure_tensor(self) -> Array:
        """Its three entries in each cell, divided by the gradient's length so that a few bright
        edges do not outweigh many others.
        """
        down, across = np.gradient(shrunk(self.grey, CELL), axis=(1, 2))
        all_valid = shrunk(self.valid.astype("f"), CELL) == 1
        weight = all_valid / (np.hypot(down, across) + np.float32(1e-12))
        return weight * np.stack([down * down, across * across, down * across])
