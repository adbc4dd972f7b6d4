"""Restoration with a user's own operator."""

import math
from dataclasses import dataclass

import numpy as np

from imrestore.config import Settings
from imrestore.errors import ConfigError
from imrestore.image.arrays import Array, Shape, length
from imrestore.image.missing import filled, missing_in
from imrestore.image.sampling import blocks
from imrestore.image.shot import Shot
from imrestore.noise import Gaussian, Noise
from imrestore.noise.lambda_rules import LEAST_NOISE, detail, rule
from imrestore.noise.models import Model
from imrestore.operators import Gradient, Operator
from imrestore.priors import Annealing
from imrestore.priors.observation import Observation
from imrestore.solvers.linear import conjugate_gradients
from imrestore.steps.base import Shots
from imrestore.steps.diagnosis import Diagnosis, scale_of, with_nan
from imrestore.steps.minimisation import Formulation
from imrestore.steps.plan import Place, Plan
from imrestore.steps.variational import Variational


@dataclass(frozen=True, eq=False)
class Inversion(Formulation):
    costly_norm = True

    K: Operator
    start: Array

    def observation(self, z: Array, dtype: type, boundary: str, place: Place | None) -> Observation:
        return Observation(z.astype(dtype, copy=False), self.K, self.start.astype(dtype))


class Restore(Variational):
    name = "restore"
    action = "inverted the operator"
    tileable = False

    def __init__(self, settings: Settings, operator: Operator) -> None:
        super().__init__(settings)
        if not operator.norm:
            raise ConfigError("the operator is zero; give one that sees the image")
        # Over its norm, K is like a blur with the same length of column, whose rules then hold.
        self.K = operator
        probe = np.random.default_rng(0).standard_normal(operator.in_shape)
        self.sharpness = length(operator(probe)) / length(probe) / operator.norm

    def diagnose(self, shots: Shots) -> Diagnosis:
        shot = shots[0]
        sample = with_nan(shots[0].pixels[None])
        start = self._least_squares(shot, 0.1 * (self.sharpness * self.K.norm) ** 2)
        scale = scale_of(start if np.isfinite(sample).any() else sample)
        noise = self._noise_in(shot.with_pixels(sample[0])) if self.noise_estimator() else None
        return Diagnosis(sample=sample, values=start, scale=scale, noise=noise)

    def _least_squares(self, shot: Shot, smoothing: float, rtol: float = 1e-3) -> Array:
        """Returns the x with the least ‖Kx − z‖² + smoothing·‖Dx‖²."""
        K = self.K
        D = Gradient(self.K.in_shape, len(self.K.in_shape) - 1, spacing=shot.spacing)
        Ktz = K.adjoint(filled(shot.pixels, missing_in(shot.pixels)).astype(np.float64))
        return conjugate_gradients(
            lambda x: K.adjoint(K(x)) + smoothing * D.adjoint(D(x)), Ktz, 200, rtol=rtol
        )

    def _noise_in(self, shot: Shot) -> Noise:
        """Estimates the noise on the data if they are a picture, or else on the fit's residual."""
        z = shot.pixels
        unknowns = math.prod(self.K.in_shape)
        law = self.law
        z = z.reshape(self.K.in_shape) if z.shape[-2] == 1 and z.size == unknowns else z
        if z.shape[-2] > 1 or z.size == unknowns or (law and law.level is not None):
            return self.noise_in(blocks(z))
        if z.size > 1.1 * unknowns and isinstance(law, Gaussian | None):
            residual = np.nan_to_num(self.K(self._least_squares(shot, 0, 1e-6)) - z)
            sigma = length(residual) / (z.size - unknowns) ** 0.5
            return Gaussian(sigma, sigma)
        if self.lam and not law:
            return Gaussian()
        raise ConfigError(
            'the noise cannot be estimated from these data; give it, as in noise="gaussian:0.01"'
        )

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Plan:
        norm = self.K.norm
        start = diagnosis.values
        scale = diagnosis.scale

        def tv_lambda(model: Model, noise: Noise) -> float:
            sigma = max(noise.sigma / norm, LEAST_NOISE * scale)
            ratio = sigma / detail(start[None], 0, scale)
            brightness = float(np.nanmean(abs(diagnosis.sample))) or scale
            weight = rule("deblur", ratio, self.sharpness) / len(start) ** 0.5
            return noise.lambda_unit(brightness, sigma * norm) * weight / (sigma * norm**2)

        formulation = Inversion(self.K, start)
        prior = self.prior_for()
        annealing = Annealing(steps=16, first=0.08, last=0, data_last=False, gain=norm)
        return self.minimisation(shots[0], diagnosis, formulation, prior, tv_lambda, annealing)

    def output_shape(self, shape: Shape, simulated: bool = False) -> Shape:
        return self.K.in_shape

    def least_bytes(self, shape: Shape, simulated: bool) -> tuple[int, str]:
        return 0, ""  # the operator is the caller's

    def noiseless(self, shot: Shot) -> Array:
        return self.K(shot.pixels)


STEP = Restore
