"""Lets the images of a diffusion, functional or spectral series help each other.

They come as the channels of one shot. `low_rank.py` has the method.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from imrestore.config import Settings
from imrestore.image.arrays import Array, Shape
from imrestore.image.shot import Shot
from imrestore.noise import Gaussian, Noise, parse_noise
from imrestore.noise.rician import Rician
from imrestore.priors import prior_from
from imrestore.steps.denoise import low_rank
from imrestore.steps.denoise.low_rank import NoiseLaw
from imrestore.steps.diagnosis import Diagnosis, scale_of
from imrestore.steps.plan import Plan, Restored, Tile
from imrestore.threads import thread_count

FEWEST = 10  # images
SAMPLED = 128  # patches, and at most so many images of each
ALIKE = 0.8  # `likeness` is near 1 for a series, and near 0.5 for a scene that moves


@dataclass(frozen=True, kw_only=True, eq=False)
class Series(Diagnosis):
    """What was measured of a series."""

    law: NoiseLaw
    noise: Noise  # its typical level

    @classmethod
    def found_in(cls, pixels: Any, settings: Settings) -> Self | None:
        """None unless the channels show one still scene, and the settings leave the method open."""
        if pixels.shape[0] < FEWEST or not _leave_it_open(settings):
            return None
        text = settings.degradation.noise
        given = parse_noise(text) if text else Gaussian()
        if type(given) not in (Gaussian, Rician):
            return None
        sample, used = _sample(pixels)
        if not len(sample):
            return None
        law = NoiseLaw() if given.level else NoiseLaw.of(sample, used)
        scene, deviations, _ = low_rank.denoised_patches(sample, used, law, given.level, 1)
        if likeness(np.where(used[:, None], scene, np.nan)) < ALIKE:
            return None
        sigma = float(np.median(deviations))
        noise = type(given)(sigma, sigma)
        return cls(sample=sample, values=sample, scale=scale_of(sample), noise=noise, law=law)

    def plan(self, shot: Shot, settings: Settings) -> "SeriesDenoising":
        patch = low_rank.patch_shape(shot.shape[1:])
        text = settings.degradation.noise
        return SeriesDenoising(
            shape=shot.shape,
            found=(self.noise.described(shot.units), f"a series of {shot.shape[0]} images"),
            margin=patch,
            period=max(patch) // 2,
            patch=patch,
            law=self.law,
            noise=self.noise,
            sigma=parse_noise(text).level if text else None,
            strength=settings.model.strength,
            limits=settings.model.range,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class SeriesDenoising(Plan):
    name: str = "denoise"
    action: str = "removed the noise that its images do not share"
    patch: Shape
    law: NoiseLaw
    noise: Noise
    sigma: float | None  # if the user has given it
    strength: float
    limits: tuple[float, float] | None

    @property
    def choices(self) -> dict[str, Any]:
        return {"noise": self.noise, "prior": "low-rank"}

    def run(self, tile: Tile) -> Restored:
        z = tile.pixels
        image, deviations = low_rank.denoised(z, self.patch, self.law, self.sigma, self.strength)
        if isinstance(self.noise, Rician):
            noisy = deviations > 0
            sigma = deviations[noisy] / self.strength**0.5
            for each in image:
                each[noisy] = sigma * Rician(1.0, 1.0).unbiased(each[noisy] / sigma)
        return Restored(image.clip(*self.limits) if self.limits else image)

    def strengthened(self, factor: float) -> Self:
        return replace(self, strength=self.strength * factor)

    def bytes_for(self, shape: Shape) -> float:
        batch = max(low_rank.BATCH, shape[0] * math.prod(self.patch))
        return 20 * math.prod(shape) + 100 * batch * min(thread_count(), 4)


def likeness(patches: Array) -> float:
    """The share of the images' detail that a quarter of their principal components hold. It is
    1/4 for unrelated images, and 1 for copies of one.
    """
    slopes = np.diff(np.moveaxis(patches, 1, 0)).reshape(patches.shape[1], -1)
    slopes = np.nan_to_num(slopes)
    lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
    if not lengths.all():
        slopes, lengths = slopes[lengths[:, 0] > 0], lengths[lengths[:, 0] > 0]
    energies = np.linalg.eigvalsh((slopes / lengths) @ (slopes / lengths).T)[::-1]
    return float(energies[: patches.shape[1] // 4].sum() / max(len(slopes), 1))


def _leave_it_open(settings: Settings) -> bool:
    """A model, a prior, a blur or a repair that was named is for one image at a time."""
    model = settings.model
    any_prior = model.prior == "auto" or prior_from(model.prior, model.levels).is_all_purpose
    if not any_prior or model.given_repairs or settings.degradation.blur is not None:
        return False
    return settings.automatic and settings.stop.max_iter > 0


def _sample(pixels: Any) -> tuple[Array, Array]:
    """Patches from all over the series, and their voxels whose values vary."""
    images, *size = pixels.shape
    patch = low_rank.patch_shape(tuple(size))
    last = np.subtract(size, patch)
    steps = np.maximum(np.array(patch) // 2, 1)  # so that a small series is not read over and over
    places = np.random.default_rng(0).integers(-(-last // steps) + 1, size=(SAMPLED, len(size)))
    corners = np.unique(np.minimum(places * steps, last), axis=0)
    patches, used = [], []
    for corner in corners:
        part = pixels[:, *map(slice, corner, corner + patch)][:: math.ceil(images / SAMPLED)]
        whole, varies = low_rank.completed(np.array(part))
        if varies.mean() > 0.5:
            patches.append(whole)
            used.append(varies)
    return np.array(patches), np.array(used)
