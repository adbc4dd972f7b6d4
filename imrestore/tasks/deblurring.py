"""Deblurring, and upscaling, which undoes a blur followed by block averaging."""

import copy
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from imrestore.arrays import Array, Shape
from imrestore.errors import ConfigError, RestoreError
from imrestore.estimate.noise import Estimate
from imrestore.estimate.sample import blocks
from imrestore.models.blurs import BlurModel, blur_model
from imrestore.models.scene import Scene, filled
from imrestore.operators.convolution import BlockAverage
from imrestore.problem import Problem
from imrestore.tasks.plan import Annealing, Plan, Tile
from imrestore.tasks.task import Task


class Deblur(Task):
    name = "deblur"
    annealing = Annealing(8, 0, 0)
    trial_tolerance = 3.0  # the rim settles last, and a block has far more of it than the image
    blur: BlurModel | None = None

    def prepare(self) -> None:
        if self.settings.degradation.blur is None:
            raise ConfigError("deblur needs the blur; give one, such as --blur motion:15,30")
        depth = self.spacing[0] if self.spacing and len(self.spacing) == 3 else None
        self.blur = blur_model(self.settings.degradation.blur, self.settings.limits, depth)
        self.sharpness = self.blur.sharpness

    def reach(self, ndim: int) -> Shape:
        support = self.blur.psf.shape if self.blur else ()
        return ((0,) * ndim + tuple(k // 2 for k in support))[-ndim:]

    def sample(self, z: Any) -> Array:
        side = max(224, 16 * max(self.reach(z.ndim - 1)))
        return blocks(z, side, max(16 * 224**2 // side**2, 2))

    def trial(self, plan: Plan, sample: Array) -> Problem:
        """One typical block, under the unknown boundary: seams would contradict the blur."""
        contrasts = [
            np.std(block[np.isfinite(block)]) if np.isfinite(block).any() else -1
            for block in sample
        ]
        block = sample[np.argsort(contrasts)[2 * len(sample) // 3]]
        cropped, change = copy.copy(self), msgspec.structs.replace
        cropped.settings = change(
            self.settings, degradation=change(self.settings.degradation, boundary="unknown")
        )
        return cropped.problem(cropped.observe(block, plan), plan)

    def noiseless(self, clean: Array) -> Array:
        if not self.blur:
            return clean
        self.blur.check_fits(clean.shape[1:])
        # What lay past the frame is lost, so its mirror image stands in.
        boundary = self.settings.degradation.boundary.replace("unknown", "reflect")
        K, missing = self.blur.operator(clean.shape, boundary), ~np.isfinite(clean)
        return np.where(missing, np.nan, K(filled(clean, missing)))

    def scene(self, z: Array, known: Array | None, tile: Tile | None) -> Scene:
        if not self.blur:
            return super().scene(z, known, tile)
        self.blur.check_fits(z.shape[1:])
        K = self.blur.operator(z.shape, self.boundary(tile), tile and tile.columns)
        if K.boundary != "unknown":
            return Scene(z, K, z, known)
        reach = [(0, 0)] * (z.ndim - K.ndim) + K.reach
        frame = tuple(
            slice(before, before + n) for (before, _), n in zip(reach, z.shape, strict=True)
        )
        return Scene(z, K, np.pad(z, reach, "edge"), known, frame[1:])


class Upscale(Deblur):
    name = "upscale"
    default_prior = "nonlocal"
    annealing = Annealing(20, 0.18, 0.03)
    tileable = False

    def prepare(self) -> None:
        self.factor = self.settings.degradation.factor
        if self.settings.degradation.blur is not None:
            super().prepare()
        self.sharpness = min(self.sharpness or 1, 1 / self.factor) / self.factor

    def result_shape(self, shape: Shape, simulated: bool) -> Shape:
        sides = (n // self.factor if simulated else n for n in shape[-2:])
        return (*shape[:-2], *(max(n, 1) * self.factor for n in sides))

    def noiseless(self, clean: Array) -> Array:
        *leading, rows, columns = clean.shape
        if min(rows, columns) < self.factor:
            raise RestoreError(f"it is smaller than one block of {self.factor}; lower --factor")
        average = BlockAverage((*leading, rows // self.factor, columns // self.factor), self.factor)
        return average(super().noiseless(clean[*map(slice, average.in_shape)]))

    def identify(self, sample: Array) -> tuple[str, Estimate | None]:
        model, estimate = super().identify(sample)
        if not estimate or self.noise or self.settings.model.name != "auto":
            return model, estimate
        # Averaging leaves so much fine detail that estimates of the noise run high.
        return model, replace(
            estimate, sigma=estimate.sigma / 2
        ) if not estimate.correlated else estimate

    def scene(self, z: Array, known: Array | None, tile: Tile | None) -> Scene:
        from scipy.ndimage import zoom

        if z.size * self.factor**2 > len(z) * self.settings.limits.pixels:
            raise RestoreError("the result would be too large; raise --set limits.pixels=N")
        average = BlockAverage(z.shape, self.factor)
        planes = z.reshape(-1, *z.shape[-2:])
        cubic = [zoom(plane, self.factor, mode="reflect", grid_mode=True) for plane in planes]
        fine = super().scene(np.reshape(cubic, average.in_shape), None, tile)
        return replace(fine, z=z, K=average @ fine.K, known=known)
