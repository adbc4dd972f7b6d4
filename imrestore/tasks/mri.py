"""Cartesian parallel MRI. K-space is complex (coil, row, column), and the result is a magnitude."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from imrestore.config.schema import Settings
from imrestore.errors import ConfigError, RestoreError, warn
from imrestore.images.arrays import Array, Shape, shape_text
from imrestore.instruments import kspace, mri_simulation
from imrestore.noise import Gaussian, Noise
from imrestore.noise.lambda_rules import rule
from imrestore.noise.models import MODELS, Model
from imrestore.operators.coils import Coils, to_complex, to_pair
from imrestore.priors import Annealing, ConvexPrior, DirectionalHaar, FramePrior, Prior
from imrestore.priors.observation import Observation
from imrestore.restoration.task import Task
from imrestore.solvers.driver import Solution, Watch, chained
from imrestore.solvers.method import Method

REWEIGHTINGS = 2


class Mri(Task):
    name, pixelwise, default_prior = "mri", False, DirectionalHaar

    def __init__(
        self,
        settings: Settings,
        spacing: tuple[float, ...] | None = None,
        maps: Array | None = None,
        mask: Array | None = None,  # where k-space was sampled
    ) -> None:
        super().__init__(settings, spacing)
        self.maps, self.mask = maps, mask
        if (self.model and self.model.law is not Gaussian) or (
            self.noise and not isinstance(self.noise, Gaussian)
        ):
            raise ConfigError("k-space has Gaussian noise; use the model l2-tv and gaussian noise")

    def calibrated(self, z: Any) -> Self:
        if z.dtype.kind != "c" or z.ndim != 3 or min(z.shape[1:]) < 4 or len(z) > z[0].size:
            raise RestoreError(
                f"k-space must be complex (coil, row, column), but this is {z.dtype} "
                f"{shape_text(z.shape)}; to start from an image, add --simulate"
            )
        if len(z) > z.shape[2]:
            warn(f"{shape_text(z.shape)} is taken as {len(z)} coils; their axis must come first")
        given, usable = kspace.checked_mask(self.mask, z.shape[1:]), np.isfinite(z).all(axis=0)
        sampled = np.asarray(usable & (z.any(axis=0) if given is None else given))
        if not sampled.any() or not z[:, sampled].any():
            raise RestoreError("nothing was sampled: the mask or the k-space is all zero")
        task, maps = copy.copy(self), kspace.checked_maps(self.maps, z.shape)
        maps = kspace.estimate_maps(z, sampled) if maps is None else maps
        task.maps, task.mask = maps, sampled
        task.sharpness = float((abs(maps) ** 2).sum(axis=0).mean()) ** 0.5
        task.annealing = Annealing(16, 0.06, 0, False, task.sharpness, colours=False)
        return task

    def observe(self, z: Array, dtype: type) -> Observation:
        assert self.maps is not None and self.mask is not None
        dtype = dtype if 1e-3 < self.sharpness < 1e3 else np.float64
        K = Coils(self.maps.astype(np.result_type(dtype, 1j)), self.mask)
        samples: Array = to_pair(z[:, self.mask]).astype(dtype)
        power = (abs(self.maps) ** 2).sum(axis=0)
        start = K.adjoint(samples) / np.maximum(power, 0.01 * power.max()).astype(dtype)
        return Observation(samples, K, start)

    def box(self, seen: Observation, black: float) -> None:
        return None  # the range applies to the magnitude, which is clipped

    def minimise(self, seen: Observation, prior: Prior, method: Method, watch: Watch) -> Solution:
        """With a frame, solves again with small weights where the last result has edges."""
        solution, rounds = prior.minimise(seen, method, watch), self.settings.model.reweightings
        if isinstance(prior, FramePrior) and method.max_iter:
            for _ in range(REWEIGHTINGS if rounds is None else rounds):
                adapted, later = prior.adapted_to(solution.x), replace(seen, start=solution.x)
                solution = chained(solution, adapted.minimise(later, method, watch))
        return solution

    def picture(self, image: Array, seen: Observation) -> Array:
        return super().picture(np.hypot(*image)[None], seen)

    def result_shape(self, shape: Shape, simulated: bool) -> Shape:
        return (1, *shape[1:])

    def sample(self, z: Any) -> Array:
        return z[None]

    def values(self, sample: Array) -> Array:
        return np.hypot(*self.observe(sample[0], np.float64).start)

    def identify(self, sample: Array) -> tuple[Model, Noise]:
        assert self.mask is not None
        sigma = self.noise.level if self.noise else None
        sigma = kspace.estimate_sigma(sample[0], self.mask) if sigma is None else sigma
        return MODELS["l2-tv"], Gaussian(sigma, sigma)

    def tv_lambda(self, sample: Array, model: Model, noise: Noise, scale: float) -> float:
        # The noise as it appears in the image sets the weight, and one rule serves all priors.
        sigma = max(noise.sigma / self.sharpness, 1e-3 * scale)
        factor = self.prior.factors[1] if isinstance(self.prior, ConvexPrior) else 1
        return rule("mri", sigma / scale) / (sigma * self.sharpness**2 * factor)

    def degrade(self, clean: Array, part: int = 0) -> Array:
        if clean.ndim != 3 or len(clean) != 1:
            raise RestoreError("simulating MRI needs a grey 2-D image; convert it to one")
        self.check_degradable()
        size, rng = clean.shape[1:], np.random.default_rng(self.settings.degradation.seed)
        maps, sampled = kspace.checked_maps(self.maps, size), kspace.checked_mask(self.mask, size)
        self.maps = maps = mri_simulation.coil_maps(size) if maps is None else maps
        sampled = mri_simulation.sampled_lines(size, rng) if sampled is None else sampled
        samples = Coils(maps, sampled)(to_pair(clean[0]))
        z = np.zeros(maps.shape, np.result_type(clean, 1j))
        z[:, sampled] = to_complex(self.noise.added_to(samples, rng) if self.noise else samples)
        return z


TASK = Mri
