"""How a convex prior follows the noise's level and colour when it denoises.

The level goes into the prior's weights and not the data's, so the result keeps the input's light
exactly. Colours are weighed by solving for scaled opponent colours, in which the prior is plain.
"""

import copy

import numpy as np

from imrestore.functions import GroupNorm, SquaredDistance
from imrestore.image.arrays import Array
from imrestore.operators import Identity
from imrestore.operators.basis import opponent
from imrestore.operators.colours import Colours
from imrestore.operators.frames import Wavelet
from imrestore.priors.observation import Observation
from imrestore.priors.smoothing import smoothed
from imrestore.solvers.problem import Problem, Term

# A colour difference weighs factor·(its σ over that of the brightness)^power in the prior.
# fitting/adaptive_prior.py fits both.
COLOUR = {"factor": 2.74, "power": 0.184}
LEVEL_WIDTH = 0.849  # of the blur that gives the brightness on which the level depends


def levels(seen: Observation) -> Array | None:
    """The noise's variance at each pixel over its usual one, unless that is 1 throughout."""
    by_place = None if seen.variance is None else np.broadcast_to(seen.variance, seen.z.shape[1:])
    if not seen.noise or seen.noise.profile is None or seen.noise.is_even:
        return by_place
    # The fewer the photons, the wider the patch that tells how many to expect.
    width = LEVEL_WIDTH * max(1, 4 * seen.noise.sigma / seen.scale) ** 2
    brightness = smoothed(seen.start.mean(axis=0), min(width, 6), seen.spacing, seen.periodic)
    return seen.noise.profile.level(brightness) * (1 if by_place is None else by_place)


def by_level(terms: list[Term], seen: Observation) -> list[Term]:
    if (variances := levels(seen)) is None:
        return terms

    def noise_weighted(term: Term) -> Term:
        if not isinstance(term.f, GroupNorm) or isinstance(term.A, Wavelet):  # which has no places
            return term
        f = copy.copy(term.f)
        f.weight = f.weight * np.sqrt(variances)
        return Term(f, term.A)

    return [noise_weighted(term) for term in terms]


def colour_scales(seen: Observation) -> Array | None:
    """None where there are no colours, or where a pixel may be known in only some of them."""
    if len(seen.z) == 1 or not (seen.noise_weighted and seen.noise and seen.noise.sigma):
        return None
    if seen.known is not None and (seen.known != seen.known[:1]).any():
        return None
    sigmas = seen.noise.profile_for(len(seen.z)).sigmas
    ratios = np.clip(sigmas[1:] / max(sigmas[0], 1e-3 * sigmas.max()), 0.1, 4)
    return np.append(1, COLOUR["factor"] * ratios ** COLOUR["power"])


def problem(seen: Observation, lam: float | None, priors: list[Term]) -> Problem:
    """λ/2·‖x − z‖² + priors(SCx), in the unknown u = SCx, for opponent colours C and scales S."""
    if (scales := colour_scales(seen)) is None:
        return seen.problem(lam, priors)
    u = Colours(scales[:, None] * opponent(len(scales)), seen.z.shape)(seen.z)
    weights = (lam / scales**2).reshape(-1, *[1] * (u.ndim - 1)).astype(u.dtype)
    fit = SquaredDistance(u, weights if seen.known is None else weights * seen.known)
    terms = [Term(fit, Identity(u.shape), seen.core), *(Term(t.f, t.A, seen.core) for t in priors)]
    terms += [Term(seen.box, _inverse(scales, seen))] if seen.box else []
    problem = Problem(terms, u)
    problem.scale = seen.scale
    return problem


def in_plain_colours(u: Array, seen: Observation) -> Array:
    return u if (scales := colour_scales(seen)) is None else _inverse(scales, seen)(u)


def _inverse(scales: Array, seen: Observation) -> Colours:
    return Colours(opponent(len(scales)).T / scales, seen.z.shape)
