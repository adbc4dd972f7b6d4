"""Total generalised variation: the least of ‖Du − w‖ + CURVATURE·‖sym Dw‖ over slopes w."""

import numpy as np

from imrestore.functions import GroupNorm
from imrestore.image.arrays import Array
from imrestore.operators.tgv import Curvature, OnImage, OnStack, SlopeError
from imrestore.priors.base import ConvexPrior
from imrestore.priors.observation import Observation
from imrestore.priors.risk import Evidence
from imrestore.solvers.problem import Problem, Term

CURVATURE = 2.0  # as Bredies, Kunisch and Pock advise in "Total generalized variation"


class GeneralisedVariation(ConvexPrior):
    """The unknown is the image and its slopes, stacked."""

    name, factors = "tgv", (1.04, 1.32)

    def terms(self, seen: Observation) -> list[Term]:
        return [
            Term(GroupNorm((0, 1)), SlopeError(seen.gradient)),
            Term(GroupNorm((0, 1, 2), CURVATURE), Curvature(seen.gradient)),
        ]

    def problem(self, seen: Observation) -> Problem:
        D, plain = seen.gradient, super().problem(seen)
        u = plain.start
        terms = (
            t if isinstance(t.A, OnStack) else Term(t.f, OnImage(t.A, D), t.window)
            for t in plain.terms
        )
        problem = Problem(terms, np.concatenate([u[None], np.zeros(D.out_shape, u.dtype)]))
        problem.scale = seen.scale
        return problem

    def image(self, x: Array, seen: Observation) -> Array:
        return super().image(x[0] if x.ndim > seen.start.ndim else x, seen)

    def best_lambda(self, evidence: Evidence) -> float:
        # It differs too much from TV for a search on that to serve.
        searched = self.searched_lambda(evidence, quick=False)
        return searched or self.factors[not evidence.direct] * evidence.tv_lambda

    def arrays(self, ndim: int) -> float:
        return 14 * ndim**2
