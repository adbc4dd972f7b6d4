"""Traces a PSF of free shape from coarse to fine, in turn with the latent image.

`widest` is always the largest side that the PSF may have.
"""

import math
from collections.abc import Callable

import numpy as np

from imrestore import networks
from imrestore.blur.crops import SIDE, Crops
from imrestore.blur.latent import CONTRAST, LatentImage
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.support import centred, reduced, resampled
from imrestore.image.arrays import Array

COARSEST = 32  # pixels a side, of the picture at the first level
STEP = 2**0.5  # the ratio of sizes from level to level
COARSEST_WEIGHT = 3e-3  # of the L0 prior
FINEST_WEIGHT = 7e-4
MODEL_SIGMA = 0.004  # noise that stands for all that the model lacks
FAINT = 0.02  # of the peak: taps below it are dropped
ROUGH_SIDE = 36  # pixels, across which a PSF shows its shape
DETAILED_SIDE = 100  # pixels, past which a PSF gains nothing from a finer copy of the picture
POINT = np.ones((1, 1))

# From `LatentImage.psf_features`, and the factor by which the level is downscaled, to a PSF.
# Only the tracer's training needs that factor.
PsfEstimator = Callable[[Array, float], Array]


def by_network(features: Array, factor: float) -> Array:
    """Predicts the PSF with the tracer network, whose limits are in docs/networks.md."""
    (logits,) = networks.run("tracer", clues=features[None])
    return np.exp(logits[0, 0] - logits.max())


def outline(pyramid: Pyramid, widest: int, first_side: int = 1) -> Array:
    """Traces a PSF from scratch, down to the coarsest scale that shows its shape. It sets out from
    an even square on the smallest copy.
    """
    start = np.full((first_side, first_side), first_side**-2)
    factor = pyramid.reduction
    psf = coarse_to_fine(pyramid.overview, math.ceil(widest / factor), start, enough=ROUGH_SIDE)
    while factor > 1 and max(psf.shape) < ROUGH_SIDE:
        factor //= 2
        crops = pyramid.crops(factor, *_crop_size(psf, 0.5))
        psf = coarse_to_fine(crops, math.ceil(widest / factor), resampled(psf, STEP), 1)
    return at_full_size(psf, factor, widest)


def outline_from(pyramid: Pyramid, widest: int, start: Array, levels: int) -> Array:
    """Traces a PSF at that scale from a near one, setting out so many `levels` coarser."""
    factor = max(max(start.shape) / ROUGH_SIDE, 1)
    crops = pyramid.crops(factor)
    start = resampled(start, STEP**-levels / factor)
    psf = coarse_to_fine(crops, int(widest / factor), start, levels)
    return at_full_size(psf, factor, widest)


def in_detail(pyramid: Pyramid, widest: int, start: Array) -> Array:
    """Traces a PSF in full detail, from its outline."""
    side = max(*start.shape, 3 * np.count_nonzero(start) ** 0.5)  # a thick one has less detail
    factor = 2 ** max(math.ceil(math.log2(side / DETAILED_SIDE)), 0)
    crops = pyramid.crops(factor, *_crop_size(start, factor, count=3))
    levels = math.ceil(math.log(max(start.shape) / factor / ROUGH_SIDE, STEP))
    if levels > 0:
        start = resampled(start, STEP**-levels / factor)
        psf = coarse_to_fine(crops, widest // factor, start, levels)
    else:  # the outline was traced at this size
        psf = reduced(start, factor)
    return at_full_size(most_likely(crops, psf), factor, widest)


def _crop_size(psf: Array, factor: float = 1, count: int = 2) -> tuple[int, int]:
    """The side of crops that suit this PSF over `factor`, and the pixels in `count` of them."""
    side = max(SIDE, int(5 * max(psf.shape) / factor))
    return side, count * side**2


def coarse_to_fine(
    crops: Crops,
    widest: int,
    start: Array = POINT,
    levels: int | None = None,
    estimator: PsfEstimator = by_network,
    enough: float = math.inf,
) -> Array:
    """Estimates a PSF of up to `widest` pixels, at the scale of the crops.

    `start` is a guess at a scale that is `levels` steps coarser, by default the coarsest. The
    search ends early at the level where the PSF is `enough` pixels wide.
    """
    coarsest = max(int(math.log(min(crops.size) / COARSEST, STEP)), 1)
    weights = np.geomspace(FINEST_WEIGHT, COARSEST_WEIGHT, coarsest + 1).tolist()
    contrast = crops.contrast or 1.0
    sigma = crops.sigma * CONTRAST / contrast
    psf = start.astype("f")
    for level in range(coarsest if levels is None else levels, -1, -1):
        factor = STEP**level
        smaller = crops.reduced(factor)
        largest_side = max(min(min(smaller.size) // 2, math.ceil(widest / factor)), 3)
        chosen = smaller.best(*_crop_size(psf))
        latent = LatentImage(chosen, psf.shape, contrast)
        weight = weights[min(level, coarsest)] + (sigma / factor) ** 2
        # The weight falls, so that fainter edges join as the PSF improves.
        for multiple in np.geomspace(1.4, 0.7, 2 + min(level, 4)).tolist():
            latent.update(psf, weight * multiple)
            psf = _next_psf(latent, psf, largest_side, estimator, factor)
        if not level or max(psf.shape) >= enough:
            break
        psf = resampled(psf, STEP)
    return at_full_size(psf, factor, widest)


def at_full_size(psf: Array, factor: float, widest: int) -> Array:
    """Enlarges a PSF that was found on a picture downscaled by `factor`, and crops it to fit."""
    return centred(resampled(psf, factor), 0, (widest - 1) // 2)


def _next_psf(
    latent: LatentImage, psf: Array, largest_side: int, estimator: PsfEstimator, factor: float
) -> Array:
    """Estimates the PSF anew, in a window that leaves it room to grow up to the largest side."""
    reach = (largest_side - 1) // 2
    psf = centred(psf, 0, reach)
    half = min(int(0.58 * max(psf.shape)) + 4, reach)
    features = latent.psf_features(np.pad(psf, [(half - n // 2,) * 2 for n in psf.shape]))
    # The network is also told where the window is, and how many pixels the features come from.
    inside = np.ones_like(features[:1])
    planes = np.concatenate([features, inside, inside * math.log(latent.pixels / 1e4) / 2])
    padding = -(2 * half + 1) % 8
    planes = np.pad(planes, [(0, 0), (0, padding), (0, padding)])
    psf = estimator(planes, factor)[:-padding, :-padding]
    return centred(psf * (psf > FAINT * psf.max()), 0, reach)


def most_likely(crops: Crops, psf: Array) -> Array:
    """Maximises the likelihood within the outline of this PSF, which the network draws too soft."""
    psf = centred(psf, 1).astype("f")
    contrast = crops.contrast or 1.0
    latent = LatentImage(crops, psf.shape, contrast)
    latent.update(psf, FINEST_WEIGHT)
    sigma = math.hypot(crops.sigma * CONTRAST / contrast, MODEL_SIGMA)
    return centred(latent.most_likely_psf(psf, sigma))
