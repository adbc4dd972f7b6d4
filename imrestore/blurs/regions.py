"""The parts of a picture that say most about its blur."""

from typing import NamedTuple

import numpy as np

from imrestore.blurs.saturation import ceiling_of
from imrestore.images.arrays import Array
from imrestore.images.missing import filled
from imrestore.images.sampling import blocks, shrunk
from imrestore.noise import Gaussian

CELL = 4  # pixels a side, at which edges are judged


class Regions(NamedTuple):
    """Grey images of one size, and where their values can be trusted."""

    grey: Array
    trusted: Array

    @classmethod
    def of(cls, sample: Array) -> "Regions":
        """From blocks with channels. Missing pixels and mostly clipped ones are not trusted."""
        ceiling, grey = ceiling_of(sample[..., ::2, ::2]), sample.mean(axis=1)
        missing = ~np.isfinite(grey)
        clipped = ceiling is not None and 2 * (sample >= ceiling).sum(axis=1) > sample.shape[1]
        grey = filled(grey, missing)
        return cls((grey - grey.mean()).astype("f"), ~(missing | clipped))

    @property
    def contrast(self) -> float:
        """The root mean square step between 8×8 blocks, which a blur changes little."""
        coarse = self.reduced(8).grey.astype(float)
        return float(np.sqrt(sum(np.mean(np.diff(coarse, axis=axis) ** 2) for axis in (1, 2))))

    @property
    def sigma(self) -> float:
        """Of the noise."""
        return Gaussian().fitted(blocks(np.hstack(list(self.grey))[None], 128, 16)).sigma

    def reduced(self, factor: float) -> "Regions":
        from PIL import Image

        if factor == 1:
            return self
        size = (round(self.grey.shape[2] / factor), round(self.grey.shape[1] / factor))

        def resized(images: Array, method: Image.Resampling) -> Array:
            return np.stack([np.asarray(Image.fromarray(i).resize(size, method)) for i in images])

        trusted = resized(self.trusted.view(np.uint8) * np.uint8(255), Image.Resampling.BOX) > 127
        return Regions(resized(self.grey, Image.Resampling.BICUBIC), trusted)

    def best(self, side: int, pixels: int) -> "Regions":
        """About this many pixels, in squares that have strong edges in every direction."""
        from scipy.ndimage import uniform_filter

        if self.grey.size <= 1.3 * pixels:
            return self
        shape = [min(side, n) // CELL for n in self.grey.shape[1:]]
        inside = (slice(n // 2, (n // 2 + 1 - n) or None) for n in shape)
        window, moments = (slice(None), *inside), self._moments()
        chosen: list[tuple[int | slice, ...]] = []
        for _ in range(max(round(pixels / (shape[0] * shape[1] * CELL**2)), 1)):
            a, b, c = uniform_filter(moments, (1, 1, *shape))[:, *window]
            weakest = a + b - np.hypot(a - b, 2 * c)  # twice the smaller eigenvalue
            number, *corner = np.unravel_index(weakest.argmax(), weakest.shape)
            cells = [slice(at, at + n) for at, n in zip(corner, shape, strict=True)]
            moments[:, number, *cells] = 0
            chosen.append((int(number), *(slice(s.start * CELL, s.stop * CELL) for s in cells)))
        return Regions(*(np.stack([images[at] for at in chosen]) for images in self))

    def _moments(self) -> Array:
        """The structure tensor of each cell. It grows only as the contrast does, so that a few
        bright edges do not outweigh many others.
        """
        down, across = np.gradient(shrunk(self.grey, CELL), axis=(1, 2))
        whole = shrunk(self.trusted.astype("f"), CELL) == 1
        weight = whole / (np.hypot(down, across) + np.float32(1e-12))
        return weight * np.stack([down * down, across * across, down * across])
