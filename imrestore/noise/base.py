"""What a law of noise is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from imrestore.functions.data import DataTerm
from imrestore.images.arrays import Array, Scalars
from imrestore.noise.defects import without_defects
from imrestore.noise.grain import Grain
from imrestore.noise.lambda_rules import LEAST_NOISE, detail, rule


@dataclass(frozen=True)
class Noise(ABC):
    """`level` is in the law's own `unit`, or None if it is not known. `fitted` sets the rest."""

    kind: ClassVar[str]
    unit: ClassVar[str] = "sigma"
    levels: ClassVar[tuple[float, float]] = (0, 1e30)
    levels_text: ClassVar[str] = "a positive number below 1e30"
    has_outliers: ClassVar[bool] = False

    level: float | None = None
    sigma: float = 0.0  # of white Gaussian noise that is as strong, or that lies under the outliers
    black: float = 0.0  # the value at which noise that grows with the signal would vanish
    grain: Grain | None = None  # the shape of the noise, where it is not just white
    defective: bool = False  # the sensor has many bad pixels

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
        return not self.grain or self.grain.is_white

    @property
    def is_even(self) -> bool:
        return not self.grain or self.grain.is_even

    def grain_for(self, channels: int) -> Grain:
        """The whole model, at the strength `sigma`."""
        if not (self.grain and self.grain.sigma):
            return Grain.white(self.sigma, channels)
        return self.grain.scaled(self.sigma / self.grain.sigma)

    def compressed(self, tables: Array, subsampling: int, channels: int) -> Self:
        """With the artefacts of a JPEG that has these quantisation tables."""
        grain = self.grain_for(channels).with_jpeg(tables, subsampling)
        return replace(self, sigma=grain.sigma, grain=grain)

    def remarks(self) -> list[str]:
        """What was found, beyond the kind and the level."""
        found = {
            "spatially correlated": not self.is_white,
            "signal-dependent": not self.is_even,
            "hot or dead pixels": self.defective,
            f"black level {self.black:.3g}": self.black,
        }
        return [remark for remark, holds in found.items() if holds]

    def repaired(self, z: Array) -> Array:
        """Without the sensor's bad pixels."""
        return without_defects(z, self.grain_for(len(z)), self.defective)

    def suspects(self, z: Array) -> Array | None:
        """The pixels that say nothing of the scene."""
        return None

    def variance(self, expected: Array) -> Scalars:
        """At each pixel, over σ². `expected` is counted from the black level."""
        return self.grain.level(expected) if self.grain else 1.0

    def lambda_unit(self, brightness: float, sigma: float) -> float:
        """The weight at which the data term is as stiff as ½‖x − z‖², at this brightness."""
        return 1.0

    def tv_lambda(
        self, sample: Array, scale: float, sharpness: float | None, screened: bool
    ) -> float:
        """`sharpness` is the length of a column of the blur, if there is one. If `screened`, the
        suspects are left out of the data term.
        """
        sigma = max(self.sigma, LEAST_NOISE * scale)
        brightness = max(float(np.nanmean(abs(sample - self.black))), 1e-3 * scale)
        ratio = sigma / detail(sample, self.sigma, scale)
        weight = rule("deblur", ratio, sharpness) if sharpness else rule("denoise", ratio)
        return self.lambda_unit(brightness, sigma) / sigma * weight
