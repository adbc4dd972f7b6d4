"""Total variation: the summed length of the gradient."""

from imrestore.functions import GroupNorm, L1Norm, Rayleigh
from imrestore.functions.data import DataTerm
from imrestore.priors.base import ConvexPrior
from imrestore.priors.observation import Observation
from imrestore.priors.risk import Evidence
from imrestore.problem import Problem, Term


class TotalVariation(ConvexPrior):
    """One length covers all channels."""

    name = "tv"

    def terms(self, seen: Observation) -> list[Term]:
        return [Term(GroupNorm((0, 1)), seen.gradient)]

    def problem(self, seen: Observation) -> Problem:
        problem = super().problem(seen)
        boxed_apart = len(problem.parts[1]) > 1
        if seen.direct and not boxed_apart and isinstance(fit := problem.terms[0].f, DataTerm):
            # Clipping to the range of the data lowers neither term, so a minimiser lies within it.
            best = abs(fit.z) if isinstance(fit, Rayleigh) else fit.z
            problem.bounds = float(best.min()), float(best.max())
        return problem

    def best_lambda(self, evidence: Evidence) -> float:
        return lambda_like_tv(self, evidence)


class AnisotropicVariation(TotalVariation):
    name, factors = "tv-aniso", (1.23, 1.49)

    def terms(self, seen: Observation) -> list[Term]:
        return [Term(L1Norm(), seen.gradient)]

    def best_lambda(self, evidence: Evidence) -> float:
        return evidence.channels**0.5 * super().best_lambda(evidence)  # they are not coupled


def lambda_like_tv(prior: ConvexPrior, evidence: Evidence) -> float:
    """TV's λ, which is the quickest to search for, times the prior's factor."""
    lam = TotalVariation().searched_lambda(evidence, quick=True) or evidence.tv_lambda
    return prior.factors[not evidence.direct] * lam
