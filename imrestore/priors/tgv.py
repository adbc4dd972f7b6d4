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

    name = "tgv"
    factors = (1.04, 1.32)

    def terms(self, observed: Observation) -> list[Term]:
        return [
            Term(GroupNorm((0, 1)), SlopeError(observed.gradient)),
            Term(GroupNorm((0, 1, 2), CURVATURE), Curvature(observed.gradient)),
        ]

    def problem(self, observed: Observation) -> Problem:
        D = observed.gradient
        plain = super().problem(observed)
        u = plain.start
        terms = (
            t if isinstance(t.A, OnStack) else Term(t.f, OnImage(t.A, D), t.window)
            for t in plain.terms
        )
        problem = Problem(terms, np.concatenate([u[None], np.zeros(D.out_shape, u.dtype)]))
        problem.scale = observed.scale
        return problem

    def image(self, x: Array, observed: Observation) -> Array:
        return super().image(x[0] if x.ndim > observed.start.ndim else x, observed)

    def best_lambda(self, evidence: Evidence) -> float:
        # It differs too much from TV for a search on that to serve.
        searched = self.searched_lambda(evidence, quick=False)
        return searched or self.factors[not evidence.direct] * evidence.tv_lambda

    def arrays(self, ndim: int) -> float:
        return 14 * ndim**2
