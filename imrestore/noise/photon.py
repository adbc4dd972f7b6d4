"""Noise whose variance is proportional to the signal: photon counts, and ultrasound speckle."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from imrestore import functions
from imrestore.errors import RestoreError
from imrestore.image.arrays import Array, Scalars
from imrestore.image.sampling import shrunk
from imrestore.image.shot import Units
from imrestore.noise.base import Noise
from imrestore.noise.estimate import estimated
from imrestore.noise.profile import SIDE, NoiseProfile

DARKEST = 0.1  # of the mean: no pixel is trusted as if it were darker
MISFIT = 0.25  # in the logarithm of the variance, past which a line does not describe it
FAR = 1e9


@dataclass(frozen=True)
class Proportional(Noise):
    @property
    @abstractmethod
    def gain(self) -> float:
        """The variance per unit of signal."""

    @staticmethod
    @abstractmethod
    def level_for(gain: float) -> float: ...

    def fitted(self, sample: Array) -> Self:
        mean, channels = _mean(sample), sample.shape[1]
        if self.level is None:
            profile = estimated(sample).profile
            gain = max(
                _slope(profile, 0) or profile.deviation**2 / (mean or 1), 1e-12 * mean, 1e-30
            )
            return type(self)(self.level_for(gain)).fitted(sample)
        line, sigma = np.array([DARKEST, FAR]), (self.gain * mean) ** 0.5
        profile = NoiseProfile(
            NoiseProfile.white(sigma, channels).spectrum, line * (mean or 1), line
        )
        return type(self)(self.level, sigma, profile=profile)

    @classmethod
    def found_in(cls, sample: Array, profile: NoiseProfile) -> Self | None:
        """Returns this law, with a line fitted to the variance, if that line fits and rises."""
        values, gains = profile.values, profile.gains
        if not np.ptp(values):
            return None
        heights = (values - values[0]) / np.ptp(values)
        slope, intercept = np.polyfit(heights, gains, 1, w=1 / gains)
        if slope <= 0 or intercept <= 0:
            return None
        misfits = np.log(gains / (intercept + slope * heights))
        if np.median(abs(misfits)) > MISFIT:
            return None
        line = np.std(misfits)
        # Zero, unless the data clearly say otherwise, as with a camera's bias level.
        from_zero = np.std(np.log(gains / values)) if values[0] > 0 else np.inf
        black = float(values[0] - intercept / slope * np.ptp(values))
        black = 0.0 if from_zero < 1.5 * line + 0.1 or -0.02 * np.ptp(values) < black < 0 else black
        if -black > values[-1]:  # even where it is brightest, most of the noise is not the light's
            return None
        gain = _slope(profile, black)
        black = min(black, _darkest(sample)) if black else 0.0  # or what lies below would be lifted
        # The few brightest pixels lie past the last bin, where the line goes on.
        values, gains = values - black, np.maximum(gains, DARKEST)
        own = NoiseProfile(
            profile.spectrum, np.append(values, FAR * values[-1]), np.append(gains, FAR * gains[-1])
        )
        return cls(cls.level_for(gain), profile.sigma, black, own) if gain else None


def _slope(profile: NoiseProfile, black: float) -> float:
    """The variance per unit of brightness above black."""
    lit = profile.values > black
    if np.count_nonzero(lit) < 2:
        return 0.0
    return profile.deviation**2 * float(
        np.median(profile.gains[lit] / (profile.values - black)[lit])
    )


def _darkest(sample: Array) -> float:
    """Returns the mean of the darkest block, in whichever channel."""
    return float(np.nanmin(shrunk(sample, SIDE)))


def _mean(sample: Array) -> float:
    finite = sample[np.isfinite(sample)]
    return float(abs(finite).mean(dtype=np.float64)) if finite.size else 0.0


class Poisson(Proportional):
    """The level is the count of photons at the value 1."""

    kind, unit, levels = "poisson", "peak", (1e-6, 1.001e15)

    @property
    def gain(self) -> float:
        return 1 / self.level if self.level else 0.0

    @staticmethod
    def level_for(gain: float) -> float:
        return 1 / gain

    def added_to(self, image: Array, rng: "np.random.Generator") -> Array:
        assert self.level is not None
        finite = np.isfinite(image)
        rates = self.level * np.where(finite, np.maximum(image, 0), 0).astype(np.float64)
        if rates.max() > 1e18:
            raise RestoreError("the photon counts would be too large; lower the peak")
        return np.where(finite, rng.poisson(rates) / self.level, image)

    @staticmethod
    def data_term(z: Array, weight: Scalars) -> functions.Poisson:
        return functions.Poisson(np.maximum(z, 0), weight)

    def described(self, units: Units) -> str:
        if self.level is None or units.span == 1:
            return str(self)
        return f"{self.kind} noise ({self.level / units.span:.3g} photons per count)"


class Rayleigh(Proportional):
    """z = x + √x·N(0, σ²)"""

    kind = "rayleigh"

    @property
    def gain(self) -> float:
        return (self.level or 0.0) ** 2

    @staticmethod
    def level_for(gain: float) -> float:
        return gain**0.5

    def fitted(self, sample: Array) -> Self:
        """The papers' noise is white. Real speckle does as much harm as a stronger white noise."""
        if self.level is None and not estimated(sample).profile.is_white:
            profile = estimated(sample, is_speckle=True).profile
            if profile.sigma:
                return type(self)(profile.sigma / (_mean(sample) or 1) ** 0.5).fitted(sample)
        return super().fitted(sample)

    def added_to(self, image: Array, rng: "np.random.Generator") -> Array:
        assert self.level is not None
        return image + self.level * np.sqrt(np.maximum(image, 0)) * rng.standard_normal(image.shape)

    @staticmethod
    def data_term(z: Array, weight: Scalars) -> functions.Rayleigh:
        return functions.Rayleigh(z, weight)
