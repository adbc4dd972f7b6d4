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
from imrestore.priors.weighting import levels
from imrestore.solvers.driver import Solution, Watch, drive
from imrestore.solvers.forms import State, States
from imrestore.solvers.method import Method
from imrestore.solvers.plug_and_play import plug_and_play
from imrestore.solvers.problem import Problem, Term

PILOT_STEPS = 40
LIGHT_WIDTH = 12.0  # pixels, over which removed light is spread out again


class Annealing(NamedTuple):
    """The levels of plug-and-play, from the first to the last, as shares of the image's range.

    fitting/plug_and_play.py fits those of deblur, upscale and inpaint.
    """

    steps: int = 24
    first: float = 0.2
    last: float = 0.015
    data_last: bool = True  # the data are nearly exact, and have the last word
    gain: float = 1.0  # how many times weaker the noise is in the image than in the data
    least_sigma: float = 0.0  # what the operator's own error amounts to
    colours: bool = True  # the channels are colours, to be denoised together
    piloted: bool = True  # it starts from the TV result
    noise_level: float = 0.2  # the last is at least this times the geometric mean of σ and range
    trust: float = 0.25  # in the denoiser, against the data
    momentum: float = 0.0


@dataclass(frozen=True)
class Denoiser(Prior):
    needs_noise = True

    annealing: Annealing = Annealing()  # noqa: RUF009 (it is immutable)
    pilot_lam: float | None = None
    idle: bool = False  # no noise was found, and none was given

    @abstractmethod
    def denoise(
        self, image: Array, profile: NoiseProfile, levels: Array | None, rough: bool
    ) -> Array:
        """Denoises a channel-first image. `levels` multiply the noise's variance at each pixel. A
        `rough` result will do as one step of many.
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

    def minimise(self, seen: Observation, method: Method, watch: Watch) -> Solution:
        if method.named:
            raise ConfigError(
                f"the {self.name} prior has no energy for a solver; use --solver auto"
            )
        if seen.direct and seen.model and seen.noise and not seen.noise.has_outliers:
            name = "collaborative"
            steps = 1
            later = self._one_step(seen)
        else:
            name = "plug-and-play"
            steps = self.annealing.steps
            later = self._annealed(seen)
        states = itertools.chain([State(seen.start)], later)
        problem = seen.problem(self.lam, [])
        return drive(problem, states, name, "auto", 0, method.max_iter, watch, steps=steps)

    def pilot(self, seen: Observation) -> Array:
        method = Method(max_iter=PILOT_STEPS)
        return TotalVariation(self.pilot_lam).minimise(seen, method, Watch(PILOT_STEPS)).x

    def _one_step(self, seen: Observation) -> States:
        assert seen.noise and self.lam
        z = seen.z if seen.known is None else np.where(seen.known, seen.z, self.pilot(seen))
        if self.idle:
            yield State(z)
        profile = replace(seen.noise, sigma=self.lam**-0.5).profile_for(len(z))
        variances = levels(seen)
        x = self.denoise(z, profile, variances, rough=False)
        if variances is not None:  # bright specks are the likelier to be removed, with their light
            x += np.stack(
                [smoothed(lost, LIGHT_WIDTH, seen.spacing, seen.periodic) for lost in z - x]
            )
            x = x.clip(0) if z.min() >= 0 else x
        yield State(x)

    def _annealed(self, seen: Observation) -> States:
        plan = self.annealing
        scale = seen.scale
        spoilt = seen.noise and seen.noise.has_outliers
        pilot = self.pilot(seen) if plan.piloted or spoilt else seen.start
        sigma = self.lam**-0.5 if self.lam else 0.0
        image_sigma = sigma / plan.gain or (seen.noise.sigma if seen.noise else 0)
        last = max(plan.last * scale, plan.noise_level * (image_sigma * scale) ** 0.5)
        falling = np.geomspace(max(plan.first * scale, 2.5 * last), last, plan.steps).tolist()
        fit = Term(SquaredDistance(seen.z, _trust(seen, pilot, sigma)), seen.K)
        problem = Problem([fit, seen.box] if seen.box else [fit], pilot)

        steps = iter(range(plan.steps)[::-1])

        def denoise(x: Array, level: float) -> Array:
            parts = [x] if plan.colours else np.split(x, len(x))
            own = self.at_step(next(steps))
            white = NoiseProfile.white(level, len(parts[0]))
            return np.concatenate([own.denoise(part, white, None, rough=True) for part in parts])

        rest = (plan.trust, plan.momentum, plan.data_last)
        yield from plug_and_play(problem, denoise, sigma, falling, *rest)


class PlaneDenoiser(Denoiser):
    """A denoiser of 2-D images, which takes a volume plane by plane."""

    @abstractmethod
    def plane(
        self, z: Array, profile: NoiseProfile, levels: Array | None, rough: bool
    ) -> Array: ...

    def denoise(
        self, image: Array, profile: NoiseProfile, levels: Array | None, rough: bool
    ) -> Array:
        if image.ndim == 3:
            return self.plane(image, profile, levels, rough)
        result = np.empty_like(image)
        for i in range(image.shape[1]):
            result[:, i] = self.plane(
                image[:, i], profile, None if levels is None else levels[i], rough
            )
        return result


def _trust(seen: Observation, pilot: Array, sigma: float) -> Array:
    """How far each datum is trusted, relative to the noise level σ."""
    weights = np.ones_like(seen.z) if seen.known is None else seen.known.astype(seen.z.dtype)
    weights = weights if seen.trust is None else weights * seen.trust
    if not (seen.model and seen.noise):
        return weights
    if seen.noise.has_outliers and not seen.model.skips_outliers:
        return weights * (abs(seen.K(pilot) - seen.z) < max(4 * sigma, 0.05 * seen.scale))
    return weights / seen.noise.variance(seen.K(pilot))
