"""Deconvolves a fluorescence microscope's images, and keeps their light."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from imrestore.blur.diagnosis import Blur
from imrestore.blur.model import NEARBY
from imrestore.blur.saturation import Clipped, ceiling_of
from imrestore.functions import Box
from imrestore.image.arrays import Array, Shape, trailing
from imrestore.image.shot import Shot
from imrestore.noise import Camera, Gaussian, Noise
from imrestore.noise.models import Model
from imrestore.operators.convolution import HAZE
from imrestore.priors import Prior
from imrestore.priors.observation import Observation
from imrestore.priors.smoothing import smoothed
from imrestore.solvers.driver import Solution, Watch
from imrestore.solvers.method import Method
from imrestore.steps import diagnosis
from imrestore.steps.base import Shots
from imrestore.steps.deblur.deconvolution import Deconvolution, DeconvolutionStep
from imrestore.steps.deblur.fluorescence import Quadratic, floor_of, quadratic_lambda
from imrestore.steps.deblur.roughness import Roughness
from imrestore.steps.diagnosis import Diagnosis
from imrestore.steps.minimisation import Range
from imrestore.steps.plan import Plan

FLUX_WIDTH = 12.0  # pixels, over which the result keeps the light of its input


class MicroscopeDeblur(DeconvolutionStep):
    def suits(self, blur: Blur) -> bool:
        """A paper's model, or a prior that the user names, is run as for a camera."""
        any_prior = not self.named_prior or self.named_prior.is_all_purpose
        return blur.model.of_microscope and self.has_bounds and any_prior

    def diagnose_with(self, blur: Blur, shot: Shot) -> Diagnosis:
        if self.doubts_psf:
            blur = replace(blur, ceiling=ceiling_of(blur.model.sample(shot.pixels)))
        noise_in = self.noise_estimator() and partial(self._photon_noise, blur.ceiling)
        found = diagnosis.of_picture(shot, noise_in, self.settings.repairs, blur.sample)
        if found.defects:  # a single hot pixel would fill the spectrum that sets lambda
            sample = np.stack([found.defects.mended(block) for block in found.sample])
            found = replace(found, sample=sample, values=sample, scale=diagnosis.scale_of(sample))
        return replace(found, blur=blur)

    def _photon_noise(self, ceiling: float | None, sample: Array) -> Noise:
        noise = self.noise_below_ceiling(ceiling, sample)
        if self.law or noise.has_outliers or isinstance(noise, Gaussian):
            return noise
        # Under Poisson's term, the prior would move light from bright spots to faint ones.
        return Camera(noise.sigma, noise.sigma, noise.black, noise.profile)

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Plan:
        shot, blur = shots[0], diagnosis.blur
        assert blur
        floor = floor_of(blur.model.sample(shot.pixels))
        formulation = MicroscopeDeconvolution(blur.model, blur.ceiling, floor)
        prior = self._prior(diagnosis.noise, floor)

        def rule(model: Model, noise: Noise) -> float:
            level_given = bool(self.noise and self.noise.level)
            lam = quadratic_lambda(
                diagnosis.sample, blur.model.psfs, shot.spacing, noise, level_given
            )
            return lam / diagnosis.scale

        plan = self.minimisation(shot, diagnosis, formulation, prior, rule)
        if plan.boundary == "unknown" and isinstance(prior, Roughness):
            plan = replace(plan, boundary=NEARBY)
        elif plan.boundary == "unknown":
            plan = replace(plan, boundary="reflect", found=(*plan.found, "edges mirrored"))
        return self.with_psf_and_layout(plan, blur)

    def _prior(self, noise: Noise | None, floor: float) -> Prior:
        limits = self.settings.model.range
        bounded_below = not limits or np.isfinite(limits[0])
        if self.automatic and bounded_below and isinstance(noise, Gaussian):
            return Roughness(floor=limits[0] if limits else floor or max(noise.black, 0))
        return Quadratic(self.lam)


@dataclass(frozen=True)
class MicroscopeDeconvolution(Deconvolution):
    floor: float = 0.0  # the least value of the image

    def box(self, observed: Observation, limits: Range, black: float) -> Box | None:
        above_floor = Box(self.floor - black if self.floor else max(-black, 0))
        return super().box(observed, limits, black) or above_floor

    def minimise(
        self, observed: Observation, prior: Prior, method: Method, watch: Watch
    ) -> Solution:
        solution = prior.minimise(observed, method, watch)
        if isinstance(prior, Roughness) and solution.iterations:
            self._keep_flux(solution.x, observed)
        return solution

    def _keep_flux(self, x: Array, observed: Observation) -> None:
        """Scales x smoothly, so that it has the sum of the data. Haze leaves the frame and enters
        it. This is a Richardson-Lucy step on the sum over the planes, with a blur that loses none.
        """
        assert observed.box
        floor, inside = float(observed.box.low), x[trailing(observed.frame)]
        unusable = observed.saturated if isinstance(observed, Clipped) else np.False_
        if observed.known is not None:
            unusable = unusable | ~observed.known
        z = np.where(unusable, observed.K(x), observed.z) if unusable.any() else observed.z
        K = self.blur.operator(z.shape, "periodic" if observed.periodic else "reflect")

        def local_mean(image: Array) -> Array:
            flat = image.reshape(len(image), -1, *image.shape[-2:]).mean(axis=1)
            return np.stack([smoothed(c, FLUX_WIDTH, None, observed.periodic) for c in flat])

        measured = local_mean(z - floor).clip(0)
        predicted = local_mean(K(inside - floor))
        ones = np.ones_like(predicted)
        ratio = local_mean(np.divide(measured, predicted, out=ones, where=predicted > 0))
        if z.ndim == 4:
            ratio = ratio[:, None].repeat(z.shape[1], axis=1)
        inside[...] = floor + (inside - floor) * K.adjoint(ratio).clip(0)

    def reach(self, ndim: int) -> Shape:
        return tuple(min(r, HAZE) for r in self.blur.reach(ndim))
