"""How speckle is denoised: on a logarithmic scale, in the echoes only, and keeping their mean."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from imrestore.functions import Box
from imrestore.image.arrays import Array, Shape
from imrestore.image.missing import filled, missing_in
from imrestore.image.shot import Shot
from imrestore.noise import Camera, Speckle, echoes
from imrestore.noise.estimate import estimated
from imrestore.operators import Identity
from imrestore.priors.observation import Observation
from imrestore.priors.smoothing import smoothed
from imrestore.steps.diagnosis import Diagnosis, scale_of
from imrestore.steps.minimisation import Formulation, Range
from imrestore.steps.plan import Place

MULTILOOK = 0.7  # pixels. The logarithm of one look has deep holes, which this mean fills.
REGION = 10.0  # pixels, over which the mean is kept and gaps are filled


@dataclass(frozen=True, kw_only=True)
class Echoes(Observation):
    given: Array
    echo: Array


@dataclass(frozen=True)
class Despeckling(Formulation):
    direct = True

    speckle: Speckle
    tint: Array
    typical: float = 0.0  # of the logarithm, for where no echo is near

    @classmethod
    def of(cls, shot: Shot, found: Diagnosis) -> tuple[Self, Diagnosis]:
        """Builds the formulation, and diagnoses the logarithm of the shot."""
        speckle = found.noise
        assert isinstance(speckle, Speckle)
        colours = np.nan_to_num(found.sample).swapaxes(0, 1).reshape(shot.shape[0], -1)[:, ::7]
        lit = colours[:, colours.mean(axis=0) > 0]
        own = cls(speckle, np.median(lit / lit.mean(axis=0), axis=1) if lit.size else colours[:, 0])
        sample = np.stack([own._echoes_only(block) for block in found.sample])
        if not np.isfinite(sample).any():
            return own, replace(found, noise=Camera(0.0))
        profile = replace(estimated(sample, is_speckle=True).profile, tone=None)
        if speckle.power:  # no scanner's filter hides radar's speckle, so in doubt it is the lesser
            profile = profile.scaled(math.exp(-profile.uncertainty / 2))
        own = replace(own, typical=float(np.nanmedian(sample)))
        scale, noise = scale_of(sample), Camera.of(profile)
        return own, Diagnosis(sample=sample, values=sample, scale=scale, noise=noise)

    def _echo(self, z: Array) -> Array:
        speckle, echo = self.speckle, np.empty(z.shape[1:], bool)
        for plane in np.ndindex(z.shape[1:-2]):
            if speckle.power:
                intensity = z[:, *plane].mean(axis=0).clip(0) ** speckle.power
                echo[plane] = echoes.in_radar(intensity, speckle.level or 1)
            else:
                profile = speckle.profile_for(len(z))
                deviation = profile.deviation * float(np.median(profile.gains)) ** 0.5
                echo[plane] = echoes.in_ultrasound(z[:, *plane], deviation, self.tint)
        return echo

    def _logarithm(self, z: Array, echo: Array) -> Array:
        if not (power := self.speckle.power):
            return z
        intensity = _local_means(z.clip(0) ** power, echo, MULTILOOK / (self.speckle.level or 1))
        return np.log(intensity.clip(np.finfo(z.dtype).tiny))

    def _echoes_only(self, z: Array) -> Array:
        gaps = missing_in(z)
        echo = self._echo(z := filled(z, gaps))
        return np.where(echo if gaps is None else echo & ~gaps, self._logarithm(z, echo), np.nan)

    def observation(self, z: Array, dtype: type, boundary: str, place: Place | None) -> Echoes:
        echo = self._echo(z)
        y = self._logarithm(z, echo)
        if not echo.all():
            y = np.where(echo, y, _local_means(y - self.typical, echo, REGION / 3) + self.typical)
        y = y.astype(dtype)
        return Echoes(y, Identity(y.shape), y, given=z, echo=echo)

    def box(self, observed: Observation, limits: Range, black: float) -> Box | None:
        return None

    def picture(self, image: Array, observed: Observation, limits: Range) -> Array:
        assert isinstance(observed, Echoes)
        z, echo = observed.given, observed.echo
        if power := self.speckle.power:
            image = np.exp(image - self.typical)
            given, found = (_local_means(a, echo, REGION) for a in (z.clip(0) ** power, image))
            image = (image * given / found.clip(1e-30)) ** (1 / power)
        else:
            image = image + _local_means(z - image, echo, REGION)
        return np.where(echo, image, z).clip(*limits or (None, None))

    def reach(self, ndim: int) -> Shape:
        return (0,) * (ndim - 2) + (echoes.REACH // 6,) * 2


def _local_means(image: Array, known: Array, width: float) -> Array:
    """Returns the Gaussian mean of the known pixels in each channel. It fades to 0 far from any."""
    weights = smoothed(known.astype(image.dtype), width) + 1e-4
    return np.stack([smoothed(np.where(known, c, 0), width) / weights for c in image])
