"""What a law of noise is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from imrestore.functions.data import DataTerm
from imrestore.image.arrays import Array, Scalars, thinned
from imrestore.image.missing import missing_in
from imrestore.image.shot import Units
from imrestore.noise.lambda_rules import LEAST_NOISE, detail, rule
from imrestore.noise.profile import NoiseProfile

LAWS: dict[str, type["Noise"]] = {}  # by kind: every law that `imrestore.noise` imports


@dataclass(frozen=True)
class Noise(ABC):
    """`level` is in the law's own `unit`, or None if it is not known. `fitted` sets the rest."""

    kind: ClassVar[str]
    unit: ClassVar[str] = "sigma"
    levels: ClassVar[tuple[float, float]] = (0, 1e30)
    levels_text: ClassVar[str] = "a positive number below 1e30"
    has_outliers: ClassVar[bool] = False
    of_a_sensor: ClassVar[bool] = True  # whose pixels and lines may have flaws of their own

    level: float | None = None
    sigma: float = 0.0  # of white Gaussian noise that is as strong, or that lies under the outliers
    black: float = 0.0  # the value at which noise that grows with the signal would vanish
    profile: NoiseProfile | None = None  # the shape of the noise, where it is not just white

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            LAWS[cls.kind] = cls

    def __str__(self) -> str:
        level = "" if self.level is None else f" ({self.unit} {self.level:.3g})"
        return f"{self.kind} noise{level}"

    @abstractmethod
    def added_to(self, image: Array, rng: "np.random.Generator") -> Array:
        """Nothing is clipped."""

    @abstractmethod
    def fitted(self, sample: Array) -> Self:
        """With whatever is open estimated from the sample, whose missing pixels are NaN."""

    @staticmethod
    @abstractmethod
    def data_term(z: Array, weight: Scalars) -> DataTerm:
        """The negative logarithm of the likelihood, up to a factor."""

    def model(self, direct: bool) -> str:
        """The name of the model that suits it. If `direct`, K is the identity."""
        return self.kind

    @property
    def is_white(self) -> bool:
        return not self.profile or self.profile.is_white

    @property
    def is_even(self) -> bool:
        return not self.profile or self.profile.is_even

    def profile_for(self, channels: int) -> NoiseProfile:
        """The whole model, at the strength `sigma`."""
        if not (self.profile and self.profile.sigma):
            return NoiseProfile.white(self.sigma, channels)
        return self.profile.scaled(self.sigma / self.profile.sigma)

    def profile_by_value(self, channels: int) -> NoiseProfile:
        """Returns the model with its levels by the pixels' own values, not counted from black."""
        return self.profile_for(channels).in_units(-self.black, 1)

    def compressed(self, tables: Array, subsampling: int, channels: int) -> Self:
        """With the artefacts of a JPEG that has these quantisation tables."""
        profile = self.profile_for(channels).with_jpeg(tables, subsampling)
        return replace(self, sigma=profile.sigma, profile=profile)

    def described(self, units: Units) -> str:
        """Returns its kind and its level, for a file with these units."""
        if self.level is None or self.unit != "sigma" or units.span == 1:
            return str(self)
        sigma = float(f"{self.level * units.span:.3g}")  # so that 4070 has no exponent
        return f"{self.kind} noise (sigma {sigma:g}/{units.span:g})"

    def remarks(self, units: Units) -> list[str]:
        """Returns what was found, beyond the kind and the level."""
        found = {
            "spatially correlated": not (self.is_white or self.level == 0),
            "signal-dependent": not self.is_even,
            f"black level {units.zero + units.span * self.black:.4g}": self.black,
            "hard to tell from texture": self.profile and self.profile.is_doubtful,
            "JPEG artefacts": self.profile and self.profile.jpeg_share,
        }
        return [remark for remark, holds in found.items() if holds]

    def outliers(self, z: Array) -> Array | None:
        """The pixels that say nothing of the scene."""
        return None

    def variance(self, expected: Array) -> Scalars:
        """At each pixel, over σ². `expected` is counted from the black level."""
        return self.profile.level(expected) if self.profile else 1.0

    def lambda_unit(self, brightness: float, sigma: float) -> float:
        """Returns the weight that makes the data term as stiff as ½‖x − z‖² at this brightness."""
        z, step = np.full(1, brightness), np.clip(sigma, 1e-5 * brightness, brightness / 8)
        term = self.data_term(z, 1.0)
        return float(step**2 / (term(z + step) + term(z - step) - 2 * term(z)))

    def tv_lambda(
        self, sample: Array, scale: float, sharpness: float | None, skips_outliers: bool
    ) -> float:
        """Returns TV's lambda by a rule of thumb. `sharpness` is the length of a column of the
        blur, if there is one. With `skips_outliers`, they are left out of the data term.
        """
        sigma = max(self.sigma, LEAST_NOISE * scale)
        known = sample if missing_in(sample) is None else sample[np.isfinite(sample)]
        brightness = max(float(np.mean(abs(thinned(known, 1 << 16) - self.black))), 1e-3 * scale)
        ratio = sigma / detail(sample, self.sigma, scale)
        weight = rule("deblur", ratio, sharpness) if sharpness else rule("denoise", ratio)
        return self.lambda_unit(brightness, sigma) / sigma * weight
