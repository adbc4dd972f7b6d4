"""A PSF that the blind search tries, with its name if it has a simple shape."""

import math
from typing import NamedTuple

import numpy as np

from imrestore.blur.shapes import blur_model
from imrestore.blur.support import ALIKE, likeness
from imrestore.config import Limits
from imrestore.image.arrays import Array

SLIGHT = 7  # pixels: a disk of radius 1.5


class Candidate(NamedTuple):
    psf: Array
    name: str = ""  # its text for --blur, if it has a named shape
    advantage: float = 0.0  # of a disk over the best Gaussian, in log-likelihood per frequency

    @classmethod
    def named(cls, kind: str, *numbers: float) -> "Candidate":
        name = f"{kind}:" + ",".join(f"{round(n, 2):g}" for n in numbers)
        return cls(blur_model(name, Limits()).psf, name)

    @property
    def shape(self) -> str:
        """One of "disk", "gaussian" and "motion", or "" for a free PSF."""
        return self.name.partition(":")[0]

    @property
    def is_round(self) -> bool:
        return self.shape in ("disk", "gaussian")

    @property
    def is_slight(self) -> bool:
        """Whether it mixes so few pixels that a sharp lens would do the same."""
        return bool(1 / np.sum(self.psf**2) < SLIGHT)

    @property
    def is_like_a_gaussian(self) -> bool:
        if self.name:
            return self.shape == "gaussian"
        sigma = 1 / math.sqrt(4 * math.pi * np.sum(self.psf**2))  # of one that mixes as many pixels
        return likeness(self.psf, self.named("gaussian", sigma).psf) > ALIKE

    @property
    def is_like_a_line(self) -> bool:
        return likeness(self.psf, self.named("motion", *self.as_line()).psf) > ALIKE**2

    def as_line(self) -> tuple[float, float]:
        """The length, and the angle in degrees, of the line that spreads as this PSF does."""
        places = np.indices(self.psf.shape).reshape(2, -1)
        (narrow, wide), axes = np.linalg.eigh(np.cov(places, aweights=self.psf.ravel(), bias=True))
        length = max(12 * (wide - narrow), 4) ** 0.5  # a line's variance is a twelfth of its square
        return length, math.degrees(math.atan2(-axes[0, 1], axes[1, 1])) % 180

    @property
    def nearest_name(self) -> str:
        """A text for --blur: its own, or that of the line which is most like it."""
        return self.name or "motion:{:.0f},{:.0f}".format(*self.as_line())


IDENTITY = Candidate(np.ones((1, 1)))
