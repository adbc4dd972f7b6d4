"""Total variation: the summed length of the gradient."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from imrestore.functions import GroupNorm, L1Norm, Rayleigh
from imrestore.functions.data import DataTerm
from imrestore.image.arrays import Array
from imrestore.priors.base import ConvexPrior
from imrestore.priors.observation import Observation
from imrestore.priors.risk import Evidence
from imrestore.solvers.problem import Problem, Term

EDGE = 0.15  # a slope this large, as a share of the image's range, gets half the weight


@dataclass(frozen=True)
class TotalVariation(ConvexPrior):
    """Isotropic, vectorial TV: one Euclidean norm over the directions and the channels."""

    name = "tv"

    edges: Array | None = field(default=None, kw_only=True)  # a pilot, at whose edges it is weaker

    def adapted_to(self, pilot: Array) -> Self:
        return replace(self, edges=pilot) if type(self) is TotalVariation else self

    def terms(self, observed: Observation) -> list[Term]:
        if self.edges is None:
            return [Term(GroupNorm((0, 1)), observed.gradient)]
        slopes = np.sqrt(np.sum(observed.gradient(self.edges) ** 2, axis=(0, 1)))
        return [
            Term(GroupNorm((0, 1), 1 / (1 + slopes / (EDGE * observed.scale))), observed.gradient)
        ]

    def problem(self, observed: Observation) -> Problem:
        problem = super().problem(observed)
        boxed_apart = len(problem.parts[1]) > 1
        if observed.direct and not boxed_apart and isinstance(fit := problem.terms[0].f, DataTerm):
            # Clipping to the range of the data lowers neither term, so a minimiser lies within it.
            best = abs(fit.z) if isinstance(fit, Rayleigh) else fit.z
            problem.bounds = float(best.min()), float(best.max())
        return problem

    def best_lambda(self, evidence: Evidence) -> float:
        return lambda_like_tv(self, evidence)


class AnisotropicVariation(TotalVariation):
    name, factors = "tv-aniso", (1.23, 1.49)

    def terms(self, observed: Observation) -> list[Term]:
        return [Term(L1Norm(), observed.gradient)]

    def best_lambda(self, evidence: Evidence) -> float:
        return evidence.channels**0.5 * super().best_lambda(evidence)  # they are not coupled


def lambda_like_tv(prior: ConvexPrior, evidence: Evidence) -> float:
    """TV's λ, which is the quickest to search for, times the prior's factor."""
    lam = TotalVariation().searched_lambda(evidence, quick=True) or evidence.tv_lambda
    return prior.factors[not evidence.direct] * lam
