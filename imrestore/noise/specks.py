"""Specks on a black-and-white scan: each pixel has been flipped with a small chance.

A pixel is flipped back if its colour is about as rare, among all pixels with the same surroundings,
as specks are. That is Weissman et al., "Universal discrete denoising: known channel". Dots that
belong to the picture, in text or in dither, shun or favour some surroundings. Chance does not.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from imrestore.image.arrays import Array
from imrestore.image.sampling import box_sums, planes
from imrestore.noise.impulse import Impulse

NEIGHBOURS = [(i, j) for i in range(-2, 3) for j in range(-2, 3) if 0 < i * i + j * j <= 4]
NEAREST = sum(1 << bit for bit, (i, j) in enumerate(NEIGHBOURS) if abs(i) + abs(j) == 1)
WIDE = 9  # the side of an empty square, in which a lone dot is no part of a letter
DENSEST = 0.03  # past this, specks hide each other's surroundings, and are plain impulses
FEWEST = 5


@dataclass(frozen=True)
class Specks(Impulse):
    has_outliers = False  # once mended

    flipped: Array | None = None  # by surroundings and colour

    @classmethod
    def found_in(cls, sample: Array) -> Self | None:
        """None unless the sample has just two values. Its level is 0 if it has no specks."""
        low, high = float(sample.min()), float(sample.max())
        white = sample == high
        if not (low < high and (white | (sample == low)).all()) or min(white.shape[-2:]) < WIDE:
            return None
        white = planes(white)
        counts = np.bincount(_cases(white).ravel(), minlength=2 << len(NEIGHBOURS)).reshape(-1, 2)
        rates = np.array([_rate(white, counts, colour) for colour in (0, 1)])
        if rates.max() > DENSEST:
            return None
        expected = rates * counts[:, ::-1]  # by chance, from the pixels of the other colour
        flipped = (counts < 2 * expected + 2 * np.sqrt(expected)) & (4 * counts < counts[:, ::-1])
        return cls(float(rates.max()), extremes=(low, high), flipped=flipped.ravel())

    def model(self, direct: bool) -> str:
        return "rof" if direct else "l2-tv"

    def mended(self, z: Array) -> Array:
        assert self.flipped is not None
        low, high = self.extremes
        flip = self.flipped[_cases(z == high)] & ((z == low) | (z == high))
        return np.where(flip, low + high - z, z)


def _cases(white: Array) -> Array:
    """Each pixel's surroundings and its own colour, as the bits of a number."""
    rows, columns = white.shape[-2:]
    padded = np.pad(white, [(0, 0)] * (white.ndim - 2) + [(2, 2)] * 2, "reflect").astype(np.int16)
    cases = white.astype(np.int16)
    for bit, (i, j) in enumerate(NEIGHBOURS, 1):
        cases |= padded[..., 2 + i : 2 + i + rows, 2 + j : 2 + j + columns] << bit
    return cases


def _rate(white: Array, counts: Array, colour: int) -> float:
    """The chance of a speck of this colour, or 0 if its lone dots are not spread by chance."""
    dots = white == colour
    inner = dots[:, WIDE // 2 : -(WIDE // 2), WIDE // 2 : -(WIDE // 2)]
    alone = box_sums(dots.astype(np.int16), WIDE, WIDE) == inner
    found, chances = int((alone & inner).sum()), int(alone.sum())
    if chances < 0.002 * dots.size or chances < 50:  # nowhere is that empty
        ground = counts[0 if colour else -1]
        found, chances = ground[colour], ground.sum()
    rate, seen = found / max(chances, 1), counts[:, colour]
    shunned = seen + 3 * np.sqrt(seen) + 3 < rate / 2 * counts.sum(axis=1)
    # With the four nearest of the other colour, as in much of any dither.
    lone = (np.arange(len(counts)) & NEAREST) == (0 if colour else NEAREST)
    favoured = seen[lone].sum() > 4 * rate * counts[lone].sum()
    return 0.0 if found < FEWEST or shunned.any() or favoured else float(rate)
