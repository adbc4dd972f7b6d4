"""Inpainting: missing pixels are filled, and the others stay exactly as they are."""

import time
from dataclasses import replace

import numpy as np

from imrestore.config.schema import Settings
from imrestore.errors import ConfigError
from imrestore.images.arrays import Array
from imrestore.noise import Noise, recognised
from imrestore.operators import Identity
from imrestore.operators.frames import FILTERS
from imrestore.priors import Annealing, Combined, Denoiser, Framelet, FramePrior, Prior
from imrestore.priors.observation import Observation
from imrestore.restoration.task import Task
from imrestore.solvers.driver import Record, Solution, Watch, chained
from imrestore.solvers.method import Method

THRESHOLD = 0.01  # of the frame method, as a share of the image's range


class Inpaint(Task):
    name, direct, default_prior, solver_prior = "inpaint", True, Combined, Framelet
    tileable = fills_holes = True
    annealing = Annealing(20, 0.128, 0.00889, momentum=0.477)

    def __init__(
        self,
        settings: Settings,
        spacing: tuple[float, ...] | None = None,
        coefficients: Array | None = None,  # of the frame, with NaN where they are not known
    ) -> None:
        super().__init__(settings, spacing)
        chosen, self.coefficients = settings.model, coefficients
        self.method: str = chosen.method
        if self.method == "auto" and (chosen.prior != "auto" or settings.solver_name != "auto"):
            self.method = "variational"
        if self.method == "frame" and chosen.prior == "auto":
            self.prior = Framelet(self.prior.lam, chosen.levels)
        if self.method == "frame" and not isinstance(self.prior, FramePrior):
            raise ConfigError(f"the frame method needs the prior {' or '.join(FILTERS)}")
        if self.method != "frame" and coefficients is not None:
            raise ConfigError("known coefficients need method='frame'")
        if self.model or self.noise:
            raise ConfigError(
                "inpaint keeps known pixels exact and takes no model or noise; denoise afterwards"
            )

    def observe(self, z: Array, dtype: type) -> Observation:
        z = z.astype(dtype, copy=False)
        return Observation(z, Identity(z.shape), z)

    def finished(self, picture: Array, z: Array) -> Array:
        return np.where(np.isfinite(z), z, picture)

    def identify(self, sample: Array) -> tuple[None, Noise | None]:
        """Known pixels stay exact, but a denoiser should not copy their grain into the holes."""
        return None, recognised(sample) if self.prior.needs_noise else None

    def prior_for(self, sample: Array, scale: float) -> Prior:
        lam = (self.prior.lam or 1 / (THRESHOLD * scale)) if self.method == "frame" else None
        return replace(super().prior_for(sample, scale), lam=lam)

    def minimise(self, seen: Observation, prior: Prior, method: Method, watch: Watch) -> Solution:
        if self.method == "frame" and isinstance(prior, FramePrior):
            if not method.named:
                method = replace(method, name="pfbs", parameters={"gamma": 1, "momentum": True})
            return method(prior.thresholding(seen, self.coefficients), watch)
        if seen.known is None and self.place and not isinstance(prior, Denoiser):
            seen = replace(seen, known=np.ones(seen.z.shape, bool))  # its energy is part of the log
        if seen.known is None:
            psnr = watch.psnr(seen.z) if watch.psnr else None
            return Solution(seen.z.copy(), [Record(0, 0.0, None, None, None, psnr)], True, "none")
        smooth = prior.minimise(seen, method, watch)
        if self.method == "variational" or not method.max_iter:
            return smooth
        holes = np.asarray(~seen.known.all(axis=0))
        patched = self._patched(prior.image(smooth.x, seen).copy(), holes, watch)
        return chained(smooth, patched) if patched else smooth

    def _patched(self, image: Array, holes: Array, watch: Watch) -> Solution | None:
        from imrestore.priors.exemplar import fill_planes

        started, steps = time.perf_counter(), 0
        for done in fill_planes(image, holes, only_large=self.method == "auto"):
            steps += 1
            if watch.progress:
                watch.progress(done)
        if not steps:
            return None
        psnr = watch.psnr(image) if watch.psnr else None
        row = Record(steps, time.perf_counter() - started, None, None, None, psnr)
        return Solution(image, [row], True, "patch")


TASK = Inpaint
