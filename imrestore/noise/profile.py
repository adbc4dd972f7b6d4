"""The model of a sensor's noise: a spectrum by colour and scale, times a level by brightness."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from imrestore.image.arrays import Array, Scalars
from imrestore.noise.tone import Tone
from imrestore.operators.basis import opponent

SIDE = 8  # pixels across the patches whose DCT defines the bands
RADII = np.hypot(*np.ogrid[:SIDE, :SIDE]).ravel()
RINGS = np.digitize(RADII, [0.5, 2.5, 4.5, 7])[:, None] == [4, 3, 2, 1]  # the finest first
# The middle of each band, in cycles per 16 pixels. The last two are found at half and quarter size.
CENTRES = RADII @ RINGS / RINGS.sum(axis=0)
CENTRES = np.append(CENTRES, CENTRES[-1] / [2, 4])
# How much each band's noise counts for total variation. fitting/adaptive_prior.py fits it.
BAND_WEIGHTS = np.array([0.374, 0.257, 0.232, 0.393, 0.0641, 0.0605])
# JPEG's artefacts: σ = factor·step^power for brightness and for colour, in 8-bit levels, and the
# power by which their spectrum falls, and the most of the tables' error that can be removed. The
# same script fits them.
JPEG = {"brightness": 0.957, "colour": 0.0799, "power": 0.515, "fall": 0.541, "removable": 0.5}
DOUBTFUL = 0.7  # the share of an estimated σ that is safe, under which the summary says so
FLAT = 1.6  # the ratio of variances within which a spectrum counts as flat


@dataclass(frozen=True, eq=False)
class NoiseProfile:
    """`spectrum` holds variances by opponent colour and band, the finest first. White noise has σ²
    throughout. At the brightnesses `values`, they are multiplied by `gains`.
    """

    spectrum: Array
    values: Array = field(default_factory=lambda: np.zeros(1))
    gains: Array = field(default_factory=lambda: np.ones(1))
    jpeg_share: float = 0.0  # of the brightness's variance
    tone: Tone | None = None  # how storing it on [0, 1] has shifted its mean
    confidence: float = 1.0  # the probability that it is noise at all, and not texture
    uncertainty: float = 0.0  # of the logarithm of σ

    @classmethod
    def white(cls, sigma: float, channels: int) -> Self:
        return cls(np.full((channels, len(CENTRES)), float(sigma) ** 2))

    @property
    def is_grey(self) -> bool:
        """Whether it has colours, and is the same in all of them."""
        return len(sigmas := self.sigmas) > 1 and sigmas[1:].max() < sigmas[0] / 20

    def of_grey(self) -> Self:
        """The profile of the mean of the colours."""
        return replace(self, spectrum=self.spectrum[:1] / len(self.spectrum))

    def scaled(self, factor: float) -> Self:
        return replace(self, spectrum=factor**2 * self.spectrum)

    def evened(self) -> Self:
        """The same profile with one level at every brightness."""
        return replace(self, values=np.zeros(1), gains=np.ones(1))

    def whitened(self) -> Self:
        """The same profile with a flat spectrum, at the level of the fine bands."""
        level = self.by_frequency(0).mean(axis=(1, 2))
        level = np.full_like(level, level.mean()) if level.max() < FLAT * level.min() else level
        return replace(self, spectrum=level[:, None] * np.ones_like(self.spectrum))

    def in_units(self, zero: float, unit: float) -> Self:
        """For the image (z − zero) / unit."""
        spectrum, values = self.spectrum / unit**2, (self.values - zero) / unit
        tone = self.tone if (zero, unit) == (0, 1) else None
        return replace(self, spectrum=spectrum, values=values, tone=tone)

    @property
    def unevenness(self) -> float:
        """The largest ratio between two variances of the brightness, or of the colour."""
        fine = self.spectrum[:, :4]  # the coarser bands are less certain
        fine = np.stack([fine[0], fine[-2:].mean(axis=0)]) + 0.03 * fine.mean() + 1e-300
        return float((fine.max(axis=1) / fine.min(axis=1)).max())

    @property
    def is_white(self) -> bool:
        return self.unevenness <= FLAT

    @property
    def is_doubtful(self) -> bool:
        """Whether the estimate may well be far too high, and so was lowered."""
        return self.confidence * math.exp(-self.uncertainty) < DOUBTFUL

    @property
    def is_even(self) -> bool:
        return len(self.gains) == 1

    @property
    def deviation(self) -> float:
        """The standard deviation of a pixel."""
        return float(self.by_frequency(0).mean()) ** 0.5

    @property
    def sigmas(self) -> Array:
        """By opponent colour, the σ of white noise that does as much harm."""
        return np.sqrt(self.spectrum @ BAND_WEIGHTS / BAND_WEIGHTS.sum())

    @property
    def sigma(self) -> float:
        return float(np.mean(self.sigmas**2)) ** 0.5

    def at(self, frequencies: Array) -> Array:
        """The spectrum of each colour at these frequencies, in cycles per 16 pixels."""
        where, centres = -np.log(np.maximum(frequencies, 1e-3)), -np.log(CENTRES)
        return np.stack([np.interp(where, centres, row**0.25) ** 4 for row in self.spectrum])

    def by_frequency(self, halvings: int) -> Array:
        """(colour, 8, 8): the variances in the DCT of a patch, once the image has been halved so
        many times by summing each 2×2 block and dividing by 2.
        """
        return self.at(np.maximum(RADII, 0.6).reshape(SIDE, SIDE) / 2**halvings)

    def level(self, brightness: Array) -> Scalars:
        """The factor on the variance."""
        if len(self.values) == 1:
            return float(self.gains[0])
        return np.interp(brightness, self.values, self.gains).astype(brightness.dtype)

    def drawn(self, image: Array, rng: "np.random.Generator") -> Array:
        """Such noise, for a channel-first image."""
        white = rng.standard_normal(image.shape, np.float32)
        rows, columns = image.shape[-2:]
        shaped: Array
        if np.ptp(self.spectrum, axis=1).any():
            frequencies = 16 * np.hypot(*np.ix_(np.fft.fftfreq(rows), np.fft.rfftfreq(columns)))
            gains = np.sqrt(self.at(frequencies), dtype="f")
            gains = gains if image.ndim == 3 else gains[:, None]
            shaped = np.fft.irfft2(gains * np.fft.rfft2(white), (rows, columns))
        else:
            shaped = (white.T * np.sqrt(self.spectrum[:, 0], dtype="f")).T
        noise = np.tensordot(opponent(len(image)).T, shaped, 1)
        return (noise * np.sqrt(self.level(image))).astype(image.dtype)

    def with_jpeg(self, tables: Array, subsampling: int) -> Self:
        """Adds the blocks and ringing that these tables cause.

        They follow the steps of the lowest frequencies. But they cannot pass the tables' whole
        error, step² / 12, and what rounding to whole levels accounts for cannot be removed.
        """
        channels = len(self.spectrum)
        tables = tables[:channels].astype(float)
        steps = tables[:, :3, :3].mean(axis=(1, 2))
        factors = np.where(np.arange(len(steps)), JPEG["colour"] * subsampling, JPEG["brightness"])
        removable = JPEG["removable"] * (np.mean(tables**2, axis=(1, 2)) - 1) / 12
        variances = np.minimum((factors * steps ** JPEG["power"]) ** 2, removable)
        variances = np.resize(channels * variances / 255**2, channels)
        artefacts = variances[:, None] * (CENTRES / 3) ** -JPEG["fall"]
        if not artefacts[0].any():
            return self
        spectrum = self.spectrum + artefacts
        share = (artefacts[0] @ BAND_WEIGHTS) / (spectrum[0] @ BAND_WEIGHTS)
        gains = share + (1 - share) * self.gains
        return replace(self, spectrum=spectrum, gains=gains, jpeg_share=float(share))
