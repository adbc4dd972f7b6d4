"""What a prior is."""

import itertools
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from imrestore.image.arrays import Array
from imrestore.priors import weighting
from imrestore.priors.observation import Observation
from imrestore.priors.risk import Evidence, Risk
from imrestore.solvers.driver import Solution, Watch
from imrestore.solvers.method import Method
from imrestore.solvers.problem import Problem, Term


@dataclass(frozen=True)
class Prior(ABC):
    """What a clean image is assumed to look like.

    `lam` weighs the data term against the prior. It is None until chosen, or if none is used.
    """

    name: ClassVar[str]
    reach: ClassVar[int] = 48  # pixels, past which it no longer carries a visible influence
    needs_noise: ClassVar[bool] = False  # it needs the noise's estimate even if lambda is given
    suits_solvers: ClassVar[bool] = True  # it may be the default if a model or solver is named
    is_all_purpose: ClassVar[bool] = False  # it gives way to a prior made for the instrument
    period: ClassVar[int] = 8  # pixels, by which a shift of the image only shifts the result

    lam: float | None = None
    levels: int | None = None  # of a wavelet transform or tight frame

    def measured(self, values: Array) -> Self:
        """Takes what the prior needs from the whole image's values, so that all tiles agree."""
        return self

    def adapted_to(self, pilot: Array) -> Self:
        """Lowers the prior's weights where the pilot image has edges, if it has weights."""
        return self

    @abstractmethod
    def tuned(self, evidence: Evidence) -> "Prior":
        """Chooses lambda, unless it is given, and any other parameters."""

    @abstractmethod
    def minimise(self, observed: Observation, method: Method, watch: Watch) -> Solution: ...

    def image(self, x: Array, observed: Observation) -> Array:
        """Extracts the image from the unknown x of `minimise`, which may hold more."""
        return x

    def arrays(self, ndim: int) -> float:
        """How many more arrays of the image's size it needs than TV does."""
        return 0

    def workspace(self, pixels: int) -> int:
        """The bytes that it needs besides those arrays, for a plane of so many pixels."""
        return 0


class ConvexPrior(Prior):
    """A prior that is a sum of convex terms, and so has an energy for any solver to minimise."""

    factors: ClassVar[tuple[float, float]] = (1, 1)  # best λ over TV's: denoising, and otherwise

    @abstractmethod
    def terms(self, observed: Observation) -> list[Term]: ...

    def noise_weighted_terms(self, observed: Observation) -> list[Term]:
        """The terms, weighted at each pixel by the noise's σ there."""
        return weighting.by_level(self.terms(observed), observed)

    def problem(self, observed: Observation) -> Problem:
        if not observed.noise_weighted:
            return observed.problem(self.lam, self.terms(observed))
        return weighting.problem(observed, self.lam, self.noise_weighted_terms(observed))

    def minimise(self, observed: Observation, method: Method, watch: Watch) -> Solution:
        return method.judging(observed.frame, observed.known)(self.problem(observed), watch)

    def image(self, x: Array, observed: Observation) -> Array:
        return weighting.in_plain_colours(x, observed)

    def tuned(self, evidence: Evidence) -> Prior:
        return self if self.lam else replace(self, lam=self.best_lambda(evidence))

    @abstractmethod
    def best_lambda(self, evidence: Evidence) -> float: ...

    def searched_lambda(self, evidence: Evidence, quick: bool) -> float | None:
        """The λ with the least error by SURE, or None where SURE does not apply."""
        if not evidence.has_risk:
            return None
        return Risk(evidence, quick).least(self.denoised, evidence.tv_lambda)[1]

    def denoised(self, observed: Observation, lam: float, steps: int) -> Array:
        """The image after so many iterations with this λ, for SURE to compare."""
        problem, states, _ = Method().started(replace(self, lam=lam).problem(observed))
        with np.errstate(all="ignore"):
            state = next(itertools.islice(states, steps, None))
        return self.image(problem.nearest_feasible(state.x), observed)
