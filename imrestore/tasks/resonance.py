"""Cartesian parallel MRI. K-space is complex (coil, row, column), and the result is a magnitude."""

from dataclasses import replace
from typing import Any

import numpy as np

from imrestore.arrays import Array, Shape, shape_text
from imrestore.config.specs import Noise
from imrestore.errors import ConfigError, RestoreError, warn
from imrestore.estimate import kspace
from imrestore.estimate.noise import Estimate
from imrestore.estimate.weight import rule
from imrestore.functions import Function, GroupNorm
from imrestore.models import build, scanner
from imrestore.models.noise import add_noise
from imrestore.models.scene import Scene
from imrestore.operators.coils import Coils, to_complex, to_pair
from imrestore.problem import Term
from imrestore.solvers.driver import Solution, Watch, chained
from imrestore.tasks.plan import Plan, Tile
from imrestore.tasks.task import Task

REWEIGHTINGS = 2
EDGE = 0.05  # a coefficient this large, as a share of the image's range, gets half the weight


class Resonance(Task):
    name = "mri"
    default_prior = "haar-directional"
    tileable = False
    sharpness = 1.0
    maps: Array | None = None
    mask: Array | None = None  # where k-space was sampled

    def prepare(self) -> None:
        super().prepare()
        if self.settings.model.name not in ("auto", "l2-tv") or (
            self.noise and self.noise.kind != "gaussian"
        ):
            raise ConfigError("k-space has Gaussian noise; use the model l2-tv and gaussian noise")
        if self.prior == "nonlocal":
            raise ConfigError("mri needs a convex prior, such as haar-directional or tv")

    def _maps(self, shape: Shape) -> Array | None:
        if self.maps is None:
            return None
        maps = self.maps[None] if self.maps.ndim == 2 else self.maps
        if maps.shape[-len(shape) :] != shape or maps.ndim != 3:
            raise RestoreError(
                f"the maps are {shape_text(maps.shape)} but the data are {shape_text(shape)}; "
                "give maps as (coil, row, column), like the k-space"
            )
        if maps.dtype.kind not in "biufc" or not np.isfinite(maps).all() or not maps.any():
            raise RestoreError("the maps are all zero, or not all numbers; set gaps to zero")
        return maps.astype(np.result_type(maps, np.complex64))

    def _mask(self, size: Shape) -> Array | None:
        if self.mask is None:
            return None
        try:
            sampled = np.broadcast_to(
                self.mask != 0, (len(self.mask) if self.mask.ndim == 3 else 1, *size)
            )
        except ValueError:
            raise RestoreError(
                f"the mask is {shape_text(self.mask.shape)} but k-space is {shape_text(size)}; "
                "give one of that size"
            ) from None
        return np.asarray(sampled.all(axis=0))

    def degrade(self, clean: Array, part: int = 0) -> Array:
        if clean.ndim != 3 or len(clean) != 1:
            raise RestoreError("simulating MRI needs a grey 2-D image; convert it to one")
        self.check_degradable()
        size, rng = clean.shape[1:], np.random.default_rng(self.settings.degradation.seed)
        maps, sampled = self._maps(size), self._mask(size)
        self.maps = maps = scanner.coil_maps(size) if maps is None else maps
        sampled = scanner.sampled_lines(size, rng) if sampled is None else sampled
        samples = Coils(maps, sampled)(to_pair(clean[0]))
        z = np.zeros(maps.shape, np.result_type(clean, 1j))
        z[:, sampled] = to_complex(add_noise(samples, self.noise, rng) if self.noise else samples)
        return z

    def result_shape(self, shape: Shape, simulated: bool) -> Shape:
        return (1, *shape[1:])

    def sample(self, z: Any) -> Array:
        if z.dtype.kind != "c" or z.ndim != 3 or min(z.shape[1:]) < 4 or len(z) > z[0].size:
            raise RestoreError(
                f"k-space must be complex (coil, row, column), but this is {z.dtype} "
                f"{shape_text(z.shape)}; to start from an image, add --simulate"
            )
        if len(z) > z.shape[2]:
            warn(f"{shape_text(z.shape)} is taken as {len(z)} coils; their axis must come first")
        return z

    def _acquisition(self, z: Array) -> tuple[Array, Array]:
        """The maps, and where k-space was sampled."""
        given, usable = self._mask(z.shape[1:]), np.isfinite(z).all(axis=0)
        sampled = np.asarray(usable & (z.any(axis=0) if given is None else given))
        if not sampled.any() or not z[:, sampled].any():
            raise RestoreError("nothing was sampled: the mask or the k-space is all zero")
        maps = self._maps(z.shape)
        return kspace.estimate_maps(z, sampled) if maps is None else maps, sampled

    def plan(self, sample: Array) -> Plan:
        maps, sampled = self._acquisition(sample)
        sigma = self.noise.level if self.noise else None
        sigma = kspace.estimate_sigma(sample, sampled) if sigma is None else sigma
        scene = self._scene(sample, np.float64)
        (scale, dtype), chosen = self.measure(np.hypot(*scene.start)), self.settings.model
        # The noise as it appears in the image sets the weight.
        gain = float((abs(maps) ** 2).sum(axis=0).mean()) ** 0.5
        noise = max(sigma / gain, 1e-3 * scale)
        lam = (
            rule("mri", noise / scale) / (noise * gain**2)
            if isinstance(chosen.lam, str)
            else chosen.lam
        )
        estimate = Estimate(Noise("gaussian", sigma), sigma, (0.0, 0.0))
        dtype = dtype if 1e-3 < gain < 1e3 else np.float64
        return Plan("l2-tv", self.prior, lam / chosen.strength, estimate, scale, dtype)

    def _scene(self, z: Array, dtype: type) -> Scene:
        maps, sampled = self._acquisition(z)
        K = Coils(maps.astype(np.result_type(dtype, 1j)), sampled)
        samples: Array = to_pair(z[:, sampled]).astype(dtype)
        power = (abs(maps) ** 2).sum(axis=0)
        start = K.adjoint(samples) / np.maximum(power, 0.01 * power.max()).astype(dtype)
        return Scene(samples, K, start, periodic=self.boundary(None) == "periodic")

    def observe(self, z: Array, plan: Plan, tile: Tile | None = None) -> Scene:
        return self._scene(z, plan.dtype)

    def box(self, scene: Scene, plan: Plan) -> Function | None:
        return None  # the range applies to the magnitude, which `picture` clips

    def picture(self, x: Array, scene: Scene, plan: Plan) -> Array:
        magnitude = np.hypot(*build.picture_of(x, scene))[None]
        return magnitude.clip(*limits) if (limits := self.settings.model.range) else magnitude

    def minimise(self, scene: Scene, plan: Plan, watch: Watch, tile: Tile | None) -> Solution:
        """With a frame, solves again with small weights Γ where the last result has edges."""
        solution, rounds = (
            super().minimise(scene, plan, watch, tile),
            self.settings.model.reweightings,
        )
        if plan.prior not in build.FRAMES or not self.settings.stop.max_iter:
            return solution
        (prior,) = build.prior_terms(plan.prior, scene, self.levels)
        assert isinstance(prior.f, GroupNorm)
        for _ in range(REWEIGHTINGS if rounds is None else rounds):
            strength = np.hypot(*prior.A(solution.x).swapaxes(0, 1))[:, None]
            adapted = GroupNorm((1,), prior.f.weight / (1 + strength / (EDGE * plan.scale)))
            scene = replace(scene, start=solution.x)
            problem = build.build(
                scene, self.fit(scene, plan), [Term(adapted, prior.A)], None, plan.scale
            )
            solution = chained(solution, self.solve(problem, watch))
        return solution
