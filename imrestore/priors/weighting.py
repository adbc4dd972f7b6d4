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


def relative_variances(observed: Observation) -> Array | None:
    """The noise's variance at each pixel over its typical one, or None if it is 1 throughout."""
    given = (
        None
        if observed.variance is None
        else np.broadcast_to(observed.variance, observed.z.shape[1:])
    )
    if not observed.noise or observed.noise.profile is None or observed.noise.is_even:
        return given
    # The fewer the photons, the wider the patch that tells how many to expect.
    width = LEVEL_WIDTH * max(1, 4 * observed.noise.sigma / observed.scale) ** 2
    brightness = smoothed(
        observed.start.mean(axis=0), min(width, 6), observed.spacing, observed.periodic
    )
    return observed.noise.profile.level(brightness) * (1 if given is None else given)


def by_level(terms: list[Term], observed: Observation) -> list[Term]:
    """Weights each norm among the terms by the noise's relative σ at each pixel."""
    variances = relative_variances(observed)
    if variances is None:
        return terms

    def noise_weighted(term: Term) -> Term:
        if not isinstance(term.f, GroupNorm) or isinstance(term.A, Wavelet):  # not per pixel
            return term
        f = copy.copy(term.f)
        f.weight = f.weight * np.sqrt(variances)
        return Term(f, term.A)

    return [noise_weighted(term) for term in terms]


def colour_scales(observed: Observation) -> Array | None:
    """The prior's weight on each opponent colour. None for grey, or where a pixel may be known in
    only some of its colours.
    """
    if len(observed.z) == 1 or not (
        observed.noise_weighted and observed.noise and observed.noise.sigma
    ):
        return None
    if observed.known is not None and (observed.known != observed.known[:1]).any():
        return None
    sigmas = observed.noise.profile_for(len(observed.z)).sigmas
    ratios = np.clip(sigmas[1:] / max(sigmas[0], 1e-3 * sigmas.max()), 0.1, 4)
    return np.append(1, COLOUR["factor"] * ratios ** COLOUR["power"])


def problem(observed: Observation, lam: float | None, priors: list[Term]) -> Problem:
    """λ/2·‖x − z‖² + priors(SCx), in the unknown u = SCx, for opponent colours C and scales S."""
    scales = colour_scales(observed)
    if scales is None:
        return observed.problem(lam, priors)
    colours = Colours(scales[:, None] * opponent(len(scales)), observed.z.shape)
    u = colours(observed.z)
    weights = (lam / scales**2).reshape(-1, *[1] * (u.ndim - 1)).astype(u.dtype)
    fit = SquaredDistance(u, weights if observed.known is None else weights * observed.known)
    terms = [
        Term(fit, Identity(u.shape), observed.core),
        *(Term(t.f, t.A, observed.core) for t in priors),
    ]
    if observed.box:
        terms.append(Term(observed.box, _inverse(scales, observed)))
    problem = Problem(terms, u if observed.start is observed.z else colours(observed.start))
    problem.scale = observed.scale
    return problem


def in_plain_colours(u: Array, observed: Observation) -> Array:
    """Converts the unknown u of `problem` back to the image's own colours."""
    scales = colour_scales(observed)
    return u if scales is None else _inverse(scales, observed)(u)


def _inverse(scales: Array, observed: Observation) -> Colours:
    return Colours(opponent(len(scales)).T / scales, observed.z.shape)
