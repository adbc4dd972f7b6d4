"""A denoiser as a prior. It has no energy, and lambda is one over the noise's variance.

Noise alone is removed in one step. With an operator, holes or outliers, plug-and-play starts from
the TV result and turns the denoiser down step by step.
"""

import itertools
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from imrestore.errors import ConfigError
from imrestore.functions import SquaredDistance
from imrestore.image.arrays import Array
from imrestore.noise.lambda_rules import LEAST_NOISE
from imrestore.noise.profile import NoiseProfile
from imrestore.priors.base import Prior
from imrestore.priors.observation import Observation
from imrestore.priors.risk import Evidence
from imrestore.priors.smoothing import smoothed
from imrestore.priors.tv import TotalVariation
from imrestore.priors.weighting import relative_variances
from imrestore.solvers.driver import Solution, Watch, drive
from imrestore.solvers.forms import State, States
from imrestore.solvers.method import Method
from imrestore.solvers.plug_and_play import plug_and_play
from imrestore.solvers.problem import Problem, Term

PILOT_STEPS = 40
LIGHT_WIDTH = 12.0  # pixels, over which removed light is spread out again


class Annealing(NamedTuple):
    """The schedule of plug-and-play: the denoiser's σ falls from `first` to `last` in `steps`.

    Both are lower bounds, as fractions of the image's range. fitting/plug_and_play.py fits them.
    """

    steps: int = 24
    first: float = 0.2
    last: float = 0.015
    data_last: bool = True  # it ends on a data step, since the data are nearly exact
    gain: float = 1.0  # how many times weaker the noise is in the image than in the data
    least_sigma: float = 0.0  # the σ of noise that stands for the operator's own error
    colours: bool = True  # the channels are colours, to be denoised together
    piloted: bool = True  # it starts from the TV result
    noise_level: float = 0.2  # the last σ is at least this times √(the noise's σ · range)
    prior_weight: float = 0.25  # of the denoiser, against the data
    momentum: float = 0.0
    averaged: int = 3  # the last steps, whose mean is the result unless it ends on the data
    inner: int | None = None  # conjugate gradients in a data step. None: until it is solved
    colour_level: float = 1.0  # the denoiser's σ in the colour differences, over the brightness's


@dataclass(frozen=True)
class Denoiser(Prior):
    needs_noise = True

    annealing: Annealing = Annealing()  # noqa: RUF009 (it is immutable)
    pilot_lam: float | None = None  # of the TV result that it starts from
    idle: bool = False  # no noise was found, and none was given

    @abstractmethod
    def denoise(
        self, image: Array, profile: NoiseProfile, variance_map: Array | None, rough: bool
    ) -> Array:
        """Denoises a channel-first image.

        `variance_map` multiplies the noise's variance at each pixel. A `rough` result will do as
        one step of many.
        """

    def at_step(self, left: int) -> "Denoiser":
        """The denoiser to use in a step of plug-and-play, when `left` more steps follow."""
        return self

    def tuned(self, evidence: Evidence) -> Self:
        least = self.annealing.least_sigma or LEAST_NOISE * evidence.scale * self.annealing.gain
        sigma = max(evidence.noise.sigma, least)
        idle = not (self.lam or evidence.noise.sigma)
        return replace(self, lam=self.lam or sigma**-2, pilot_lam=evidence.tv_lambda, idle=idle)

    def arrays(self, ndim: int) -> float:
        return 8

    def minimise(self, observed: Observation, method: Method, watch: Watch) -> Solution:
        if method.named:
            raise ConfigError(
                f"the {self.name} prior has no energy for a solver; use --solver auto"
            )
        if (
            observed.direct
            and observed.model
            and observed.noise
            and not observed.noise.has_outliers
        ):
            name = "collaborative"
            steps = 1
            later = self._one_step(observed)
        else:
            name = "plug-and-play"
            steps = self.annealing.steps
            later = self._annealed(observed)
        states = itertools.chain([State(observed.start)], later)
        problem = observed.problem(self.lam, [])
        return drive(problem, states, name, "auto", 0, method.max_iter, watch, steps=steps)

    def pilot(self, observed: Observation) -> Array:
        """A quick TV result, to start from or to fill holes with."""
        method = Method(max_iter=PILOT_STEPS)
        return TotalVariation(self.pilot_lam).minimise(observed, method, Watch(PILOT_STEPS)).x

    def _one_step(self, observed: Observation) -> States:
        """Yields the image denoised once, after any holes are filled."""
        assert observed.noise and self.lam
        z = (
            observed.z
            if observed.known is None
            else np.where(observed.known, observed.z, self.pilot(observed))
        )
        if self.idle:
            yield State(z)
            return
        profile = replace(observed.noise, sigma=self.lam**-0.5).profile_for(len(z))
        variances = relative_variances(observed)
        x = self.denoise(z, profile, variances, rough=False)
        if variances is not None:
            # Bright specks are the likelier to be removed, which would darken the image.
            x += np.stack(
                [smoothed(lost, LIGHT_WIDTH, observed.spacing, observed.periodic) for lost in z - x]
            )
            x = x.clip(0) if z.min() >= 0 else x
        yield State(x)

    def _annealed(self, observed: Observation) -> States:
        """Yields the iterates of plug-and-play."""
        schedule = self.annealing
        scale = observed.scale
        has_outliers = observed.noise and observed.noise.has_outliers
        pilot = self.pilot(observed) if schedule.piloted or has_outliers else observed.start
        sigma = self.lam**-0.5 if self.lam else 0.0
        image_sigma = sigma / schedule.gain or (observed.noise.sigma if observed.noise else 0)
        last = max(schedule.last * scale, schedule.noise_level * (image_sigma * scale) ** 0.5)
        sigmas = np.geomspace(
            max(schedule.first * scale, 2.5 * last), last, schedule.steps
        ).tolist()
        fit = Term(SquaredDistance(observed.z, _data_weights(observed, pilot, sigma)), observed.K)
        problem = Problem([fit, observed.box] if observed.box else [fit], pilot)

        steps = iter(range(schedule.steps)[::-1])

        def denoise(x: Array, level: float) -> Array:
            parts = [x] if schedule.colours else np.split(x, len(x))
            own = self.at_step(next(steps))
            profile = NoiseProfile.white(level, len(parts[0]))
            profile.spectrum[1:] *= schedule.colour_level**2
            return np.concatenate([own.denoise(part, profile, None, rough=True) for part in parts])

        yield from plug_and_play(
            problem,
            denoise,
            sigma,
            sigmas,
            schedule.prior_weight,
            schedule.momentum,
            schedule.data_last,
            schedule.averaged,
            schedule.inner,
        )


class PlaneDenoiser(Denoiser):
    """A denoiser of 2-D images, which takes a volume plane by plane."""

    @abstractmethod
    def plane(
        self, z: Array, profile: NoiseProfile, variance_map: Array | None, rough: bool
    ) -> Array: ...

    def denoise(
        self, image: Array, profile: NoiseProfile, variance_map: Array | None, rough: bool
    ) -> Array:
        if image.ndim == 3:
            return self.plane(image, profile, variance_map, rough)
        result = np.empty_like(image)
        for i in range(image.shape[1]):
            result[:, i] = self.plane(
                image[:, i], profile, None if variance_map is None else variance_map[i], rough
            )
        return result


def _data_weights(observed: Observation, pilot: Array, sigma: float) -> Array:
    """The inverse of each datum's variance, in units of σ². Outliers from the pilot get zero."""
    weights = (
        np.ones_like(observed.z)
        if observed.known is None
        else observed.known.astype(observed.z.dtype)
    )
    if observed.data_weights is not None:
        weights = weights * observed.data_weights
    if not (observed.model and observed.noise):
        return weights
    if observed.noise.has_outliers and not observed.model.skips_outliers:
        return weights * (
            abs(observed.K(pilot) - observed.z) < max(4 * sigma, 0.05 * observed.scale)
        )
    return weights / observed.noise.variance(observed.K(pilot))
