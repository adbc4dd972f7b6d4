"""The default prior for a microscope: smooth where it is dark, and free where it is bright.

It is the ∫|∇x|²/x of Good and Gaskins, "Nonparametric roughness penalties for probability
densities". That is convex in x, and a plain quadratic in u = √x.
"""

import itertools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from imrestore.functions import SquaredDistance
from imrestore.image.arrays import Array, length
from imrestore.image.missing import filled, missing_in
from imrestore.priors.base import Prior
from imrestore.priors.observation import Observation
from imrestore.priors.risk import Evidence
from imrestore.priors.smoothing import smoothed
from imrestore.solvers.driver import Solution, Watch, drive
from imrestore.solvers.forms import State, States
from imrestore.solvers.method import Method
from imrestore.solvers.optimality import Verdict
from imrestore.solvers.problem import Problem, Term
from imrestore.solvers.settling import Settling

# `level` over the mean light is the factor, times these powers of the contrast and of the slopes'
# variance over the noise's. fitting/microscope_rule.py fits them.
FACTOR, POWERS = 1.0, (1.56, 0.15)
SETTLED = 0.1  # the share of its way that a run may leave out, which is mostly fitted noise
MOMENTUM = 0.95  # at most, or bright spots would ring for hundreds of steps
DIMMEST = 0.05  # of the mean light, at the start: where u is zero it has no slope


@dataclass(frozen=True)
class Roughness(Prior):
    """½|∇x|²·level/(x − floor), over the range of the values. The floor is the box's."""

    name = "roughness"

    floor: float = 0.0
    light: float = 1.0  # the mean above the floor
    level: float = 1.0

    def tuned(self, evidence: Evidence) -> Self:
        light, contrast = light_and_contrast(evidence.sample, self.floor, evidence.scale)
        clarity = evidence.tv_lambda * evidence.scale
        level = light * max(FACTOR * contrast ** POWERS[0] * clarity ** POWERS[1], 1)
        return replace(self, lam=self.lam or evidence.tv_lambda, light=light, level=level)

    def minimise(self, observed: Observation, method: Method, watch: Watch) -> Solution:
        penalty = Term(SquaredDistance(0, 4 * self.level / observed.scale), observed.gradient)
        descent = _Descent(observed.problem(self.lam, [penalty]), observed, DIMMEST * self.light)
        limits = (method.rule, method.tol, method.max_iter, watch)
        # The result's range is many times the input's, which says nothing of what is near.
        settling = method.settling and Settling(SETTLED, observed.frame, near=np.inf)
        return drive(
            descent.problem, descent.states(), "nesterov", *limits, settling=settling, judge=descent
        )


def light_and_contrast(sample: Array, floor: float, scale: float) -> tuple[float, float]:
    """The mean above the floor, and how many times brighter it is where the detail lies."""
    images = np.concatenate([filled(block, missing_in(block)) for block in sample])
    images = (images - floor) / scale
    fine, coarse = (np.array([smoothed(image, width) for image in images]) for width in (1, 2))
    light = max(float(images.mean(dtype=float)), 1e-6)
    bright = np.average(fine, weights=(fine - coarse).astype(float) ** 2 + 1e-30)
    return light * scale, max(float(bright) / light, 1e-6)


class _Descent:
    """Minimises fit(floor + u²) + penalty(u), and judges its own iterates.

    Each pixel's step is one over a bound on the curvature there, so that bright and faint light
    settle alike, and a tile takes the same steps as the whole.
    """

    has_gap = False

    def __init__(self, problem: Problem, observed: Observation, dimmest: float) -> None:
        assert observed.box
        self.problem, (self._fit, self._penalty, _) = problem, problem.terms
        self._floor, self._dimmest = float(observed.box.low), dimmest
        self._most = (float(observed.box.high) - self._floor) ** 0.5
        self._last: tuple[Array, ...] = ()

    def states(self) -> States:
        fit, penalty, floor, x = self._fit, self._penalty, self._floor, self.problem.start
        yield State(x)
        measured = -fit.gradient(np.full_like(x, floor))  # plus the slope, it is KᵀWK(u²)
        stiffness = penalty.f.typical_weight * penalty.A.norm**2
        smooth = np.stack([smoothed(channel, 1) for channel in x])
        u = before = np.sqrt(np.maximum(smooth - floor, self._dimmest))
        for k in itertools.count():
            ahead = abs(u + min(k / (k + 3), MOMENTUM) * (u - before))
            slope, pull = fit.gradient(ahead * ahead + floor), penalty.gradient(ahead)
            curvature = 4 * np.maximum(slope + measured, 0) + 2 * np.maximum(slope, 0) + stiffness
            step = (2 * ahead * slope + pull) / curvature
            before, u = u, np.minimum(abs(ahead - step), self._most)
            self._last = ahead, u, curvature, pull
            yield State(u * u + floor)

    def __call__(self, state: State, residual: bool = True) -> Verdict:
        x = self.problem.nearest_feasible(state.x)
        parts = (self._fit, x), (self._penalty, np.sqrt(np.maximum(x - self._floor, 0)))
        energy = sum(term.f.finite_value(term.A(v), term.window) for term, v in parts)
        if not self._last:
            return Verdict(energy, np.inf if energy else 0.0)
        ahead, u, curvature, pull = self._last
        return Verdict(energy, (length(curvature * (ahead - u)) / (length(pull) or 1)) ** 2)
