"""Upscaling: the operator is an optional blur, and then the mean of each block."""

import copy
import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from imrestore.blurs.given import GivenBlur
from imrestore.blurs.model import BlurModel
from imrestore.config.schema import Settings
from imrestore.errors import RestoreError
from imrestore.images.arrays import Array, Shape
from imrestore.images.sampling import blocks
from imrestore.noise import Noise
from imrestore.operators import Identity
from imrestore.operators.convolution import BlockAverage
from imrestore.priors import Annealing, Learned, Nonlocal, Prior
from imrestore.priors.observation import Observation
from imrestore.restoration.task import Task


class Upscale(Task):
    name, takes_blur = "upscale", True
    default_prior: type[Prior] = Learned
    tileable = True
    annealing = Annealing(8, 0.0634, 0.0151, piloted=False, momentum=0.873)
    blur: BlurModel | None = None

    def __init__(self, settings: Settings, spacing: tuple[float, ...] | None = None) -> None:
        if settings.degradation.factor > 2:  # the network does not follow edges across such blocks
            self.default_prior = Nonlocal
        super().__init__(settings, spacing)
        self.factor, blur = settings.degradation.factor, settings.degradation.blur
        self.given = None if blur is None else GivenBlur(blur, settings.limits, self.spacing)
        self.sharpness = self.factor**-2
        first = self.annealing.first * self.factor / 2  # larger blocks leave larger steps
        self.annealing = self.annealing._replace(first=first, data_last=self.factor > 1)
        if type(self.prior) is Learned and self.factor <= 2:  # it is done sooner than the filter
            self.annealing = self.annealing._replace(steps=5)

    def calibrated(self, z: Any) -> Self:
        task = copy.copy(self)
        if blur := self._fitted(self.result_shape(z.shape, False), self.factor):
            task.blur, task.psf, task.remarks = blur, blur.psf, blur.remarks
            task.sharpness = min(blur.sharpness, 1 / self.factor) / self.factor
        return task

    def _fitted(self, shape: Shape, finer: int) -> BlurModel | None:
        """On the result's pixels, which are so many times `finer` than the file's."""
        voxel = self.origin.voxel
        voxel = voxel and (*voxel[:-2], *(h / finer for h in voxel[-2:]))
        origin = self.origin._replace(voxel=voxel)
        return self.given.fitted(origin, shape, bool(self.prior.lam)) if self.given else None

    def reach(self, ndim: int) -> Shape:
        reach = self.blur.reach(ndim) if self.blur else (0,) * ndim
        return (*reach[:-2], *(math.ceil(r / self.factor) for r in reach[-2:]))

    def observe(self, z: Array, dtype: type) -> Observation:
        from scipy.ndimage import zoom

        if z.size * self.factor**2 > len(z) * self.settings.limits.pixels:
            raise RestoreError("the result would be too large; raise --set limits.pixels=N")
        z, average = z.astype(dtype, copy=False), BlockAverage(z.shape, self.factor)
        planes = z.reshape(-1, *z.shape[-2:])
        cubic = [zoom(plane, self.factor, mode="reflect", grid_mode=True) for plane in planes]
        start = np.reshape(cubic, average.in_shape)
        fine = Observation(start, Identity(start.shape), start)
        if self.blur:
            ends = self.place and (self.place.corner[-1], self.place.whole[-1])
            columns = ends and (ends[0] * self.factor, ends[1] * self.factor)
            fine = self.blur.observation(start, self.boundary, columns)
        return replace(fine, z=z, K=average @ fine.K if self.blur else average, zoom=self.factor)

    def result_shape(self, shape: Shape, simulated: bool) -> Shape:
        sides = (n // self.factor if simulated else n for n in shape[-2:])
        return (*shape[:-2], *(max(n, 1) * self.factor for n in sides))

    def sample(self, z: Any) -> Array:
        return self.blur.sample(z) if self.blur else blocks(z, 224, 16)

    def noise_in(self, sample: Array, given: Noise | None) -> Noise:
        noise = super().noise_in(sample, given)
        # Averaging leaves so much fine detail that estimates of the noise run high.
        return noise if given or not noise.is_white else replace(noise, sigma=noise.sigma / 2)

    def noiseless(self, clean: Array) -> Array:
        *leading, rows, columns = clean.shape
        if min(rows, columns) < self.factor:
            raise RestoreError(f"it is smaller than one block of {self.factor}; lower --factor")
        average = BlockAverage((*leading, rows // self.factor, columns // self.factor), self.factor)
        clean = clean[*map(slice, average.in_shape)]
        blur = self._fitted(clean.shape, 1)
        return average(blur.applied(clean, self.boundary) if blur else clean)


TASK = Upscale
