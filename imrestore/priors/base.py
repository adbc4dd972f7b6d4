"""What a prior is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from imrestore.image.arrays import Array
from imrestore.priors import weighting
from imrestore.priors.observation import Observation
from imrestore.priors.risk import Evidence, Risk
from imrestore.solvers.driver import Solution, Watch
from imrestore.solvers.method import Method
from imrestore.solvers.problem import Problem, Term


@dataclass(frozen=True)
class Prior(ABC):
    """`lam` weighs the data term against this prior. It is None until known, or if none is used."""

    name: ClassVar[str]
    reach: ClassVar[int] = 48  # pixels, past which it no longer carries a visible influence
    needs_noise: ClassVar[bool] = False  # even if lambda is given
    suits_solvers: ClassVar[bool] = True  # as a default, if a model, lambda or solver is named
    is_all_purpose: ClassVar[bool] = False  # it gives way to a prior made for the instrument
    period: ClassVar[int] = 8  # pixels, by which a shift of the image only shifts the result

    lam: float | None = None
    levels: int | None = None

    def measured(self, values: Array) -> Self:
        """With what it must know of the whole image's values, so that tiles are treated alike."""
        return self

    def adapted_to(self, pilot: Array) -> Self:
        """Returns it with less weight where this image has edges, if it has weights."""
        return self

    @abstractmethod
    def tuned(self, evidence: Evidence) -> "Prior":
        """With lambda chosen, unless it is given."""

    @abstractmethod
    def minimise(self, seen: Observation, method: Method, watch: Watch) -> Solution: ...

    def image(self, x: Array, seen: Observation) -> Array:
        """The image within the unknown of `minimise`."""
        return x

    def arrays(self, ndim: int) -> float:
        """How many more arrays of the image's size it needs than TV does."""
        return 0

    def workspace(self, pixels: int) -> int:
        """The bytes that it needs besides, for a plane of this size."""
        return 0


class ConvexPrior(Prior):
    factors: ClassVar[tuple[float, float]] = (1, 1)  # its best λ over TV's, without and with a K

    @abstractmethod
    def terms(self, seen: Observation) -> list[Term]: ...

    def noise_weighted_terms(self, seen: Observation) -> list[Term]:
        """The terms, stronger where the noise is."""
        return weighting.by_level(self.terms(seen), seen)

    def problem(self, seen: Observation) -> Problem:
        if not seen.noise_weighted:
            return seen.problem(self.lam, self.terms(seen))
        return weighting.problem(seen, self.lam, self.noise_weighted_terms(seen))

    def minimise(self, seen: Observation, method: Method, watch: Watch) -> Solution:
        return method.judging(seen.frame, seen.known)(self.problem(seen), watch)

    def image(self, x: Array, seen: Observation) -> Array:
        return weighting.in_plain_colours(x, seen)

    def tuned(self, evidence: Evidence) -> Prior:
        return self if self.lam else replace(self, lam=self.best_lambda(evidence))

    @abstractmethod
    def best_lambda(self, evidence: Evidence) -> float: ...

    def searched_lambda(self, evidence: Evidence, quick: bool) -> float | None:
        """The λ with the least estimated error, where that can be estimated."""
        if not evidence.has_risk:
            return None
        return Risk(evidence, quick).least(self.denoised, evidence.tv_lambda)[1]

    def denoised(self, seen: Observation, lam: float, steps: int) -> Array:
        solution = replace(self, lam=lam).minimise(seen, Method(max_iter=steps), Watch(steps))
        return self.image(solution.x, seen)
