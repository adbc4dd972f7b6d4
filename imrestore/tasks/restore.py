"""Restoration with a user's own operator."""

import copy
import math
from typing import Any, Self

import numpy as np

from imrestore.config.schema import Settings
from imrestore.errors import ConfigError
from imrestore.images.arrays import Array, Shape, length
from imrestore.images.missing import filled, missing_in
from imrestore.images.sampling import blocks
from imrestore.noise import Gaussian, Noise
from imrestore.noise.lambda_rules import LEAST_NOISE, detail, rule
from imrestore.noise.models import Model
from imrestore.operators import Gradient, Operator
from imrestore.priors import Annealing
from imrestore.priors.observation import Observation
from imrestore.restoration.task import Task
from imrestore.solvers.linear import conjugate_gradients


class Restore(Task):
    name = "restore"

    def __init__(
        self, settings: Settings, spacing: tuple[float, ...] | None, operator: Operator
    ) -> None:
        super().__init__(settings, spacing)
        self.K, self.start = operator, np.zeros(operator.in_shape)

    def calibrated(self, z: Any) -> Self:
        """Over its norm, K is like a blur with the same length of column, whose rules then hold."""
        K, task = self.K, copy.copy(self)
        if not K.norm:
            raise ConfigError("the operator is zero; give one that sees the image")
        probe = np.random.default_rng(0).standard_normal(K.in_shape)
        task.sharpness = length(K(probe)) / length(probe) / K.norm
        task.start = self._least_squares(z, 0.1 * (task.sharpness * K.norm) ** 2)
        task.annealing = Annealing(16, 0.08, 0, data_last=False, gain=K.norm)
        return task

    def _least_squares(self, z: Array, smoothing: float, rtol: float = 1e-3) -> Array:
        """argmin over x of ‖Kx − z‖² + smoothing·‖Dx‖²"""
        K, D = self.K, Gradient(self.K.in_shape, len(self.K.in_shape) - 1, spacing=self.spacing)
        pull = K.adjoint(filled(z, missing_in(z)).astype(np.float64))
        return conjugate_gradients(
            lambda x: K.adjoint(K(x)) + smoothing * D.adjoint(D(x)), pull, 200, rtol=rtol
        )

    def observe(self, z: Array, dtype: type) -> Observation:
        return Observation(z.astype(dtype, copy=False), self.K, self.start.astype(dtype))

    def result_shape(self, shape: Shape, simulated: bool) -> Shape:
        return self.K.in_shape

    def sample(self, z: Any) -> Array:
        return z[None]

    def values(self, sample: Array) -> Array:
        return self.start if np.isfinite(sample).any() else sample

    def noise_in(self, sample: Array, given: Noise | None) -> Noise:
        """From the data if they are a picture, or else from what no image could explain."""
        z, unknowns = sample[0], math.prod(self.K.in_shape)
        z = z.reshape(self.K.in_shape) if z.shape[-2] == 1 and z.size == unknowns else z
        if z.shape[-2] > 1 or z.size == unknowns or (given and given.level is not None):
            return super().noise_in(blocks(z), given)
        if z.size > 1.1 * unknowns and isinstance(given, Gaussian | None):
            residual = np.nan_to_num(self.K(self._least_squares(z, 0, 1e-6)) - z)
            sigma = length(residual) / (z.size - unknowns) ** 0.5
            return Gaussian(sigma, sigma)
        if self.prior.lam and not given:
            return Gaussian()
        raise ConfigError(
            'the noise cannot be estimated from these data; give it, as in noise="gaussian:0.01"'
        )

    def tv_lambda(self, sample: Array, model: Model, noise: Noise, scale: float) -> float:
        norm = self.K.norm
        sigma = max(noise.sigma / norm, LEAST_NOISE * scale)
        ratio = sigma / detail(self.start[None], 0, scale)
        unit = noise.lambda_unit(float(np.nanmean(abs(sample))) or scale, sigma * norm)
        weight = rule("deblur", ratio, self.sharpness) / len(self.start) ** 0.5
        return unit * weight / (sigma * norm**2)

    def noiseless(self, clean: Array) -> Array:
        return self.K(clean)


TASK = Restore
