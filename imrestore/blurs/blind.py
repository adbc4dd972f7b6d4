"""Finds the PSF of a picture from the picture alone, from coarse to fine."""

import math
from typing import NamedTuple

import numpy as np

from imrestore.blurs.regions import Regions
from imrestore.blurs.scene import Scene
from imrestore.blurs.spectra import Spectra
from imrestore.blurs.support import centred, pruned, resampled
from imrestore.images.arrays import Array

REGION, WHOLE_UP_TO = 512, 1100**2  # a picture with more pixels is judged from regions this wide
COARSEST = 40  # pixels a side
PIXELS = 400**2  # that each level works on, unless the PSF is wide
CONTRAST = 0.1  # to which pictures are scaled


class Tuning(NamedTuple):
    """fitting/blind_rules.py fits these."""

    first_weight: float = 4e-3  # of the sketch, at the coarsest level
    last_weight: float = 7e-4
    noise_weight: float = 1.3  # what the noise's variance adds to that
    edges: float = 0.12  # the share of the pixels that count as edges
    crowding: float = 2.0
    growth: float = 0.75  # how far past 1 the taps may sum before they are scaled back
    weak: float = 0.05  # taps under this share of the peak are dropped while the shape forms
    faint: float = 0.05
    stray: float = 0.03
    least_sigma: float = 0.004
    pooling: float = 0.2


def estimated_psf(regions: Regions, sigma: float, widest: int, tuning: Tuning) -> Array:
    """`sigma` is the noise's. The PSF's array follows its taps, and so finds its own size."""
    regions, psf = regions.best(REGION, 4 * REGION**2), np.ones((1, 1), "f")
    if not (contrast := regions.contrast):
        return psf.astype(np.float64)
    regions = regions._replace(grey=regions.grey * (CONTRAST / contrast))
    sigma *= CONTRAST / contrast
    levels = max(int(2 * math.log2(min(*regions.grey.shape[1:], REGION) / COARSEST)), 1)
    weights = np.geomspace(tuning.last_weight, tuning.first_weight, levels + 1).tolist()
    for level in range(levels, -1, -1):
        factor = 2 ** (level / 2)
        reduced = regions.reduced(factor)
        reach = min(min(reduced.grey.shape[1:]) // 5, math.ceil((widest - 1) // 2 / factor))
        psf = centred(pruned(psf, tuning.faint, 0), 3, reach)
        chosen = reduced.best(max(200, 5 * max(psf.shape)), PIXELS)
        scene = Scene(chosen, psf.shape)
        weight = weights[level] + tuning.noise_weight * (sigma / factor) ** 2
        for turn in range(5 if level else 7):
            scene.sketch(psf, weight * 1.2 ** max(2 - turn, -2))
            psf = scene.psf_from_edges(psf, tuning.edges, tuning.crowding, 1 + tuning.growth)
            if level or turn < 4:
                psf = psf * (psf > tuning.weak * psf.max())
            psf = centred(pruned(psf, tuning.faint, tuning.stray), 3, reach)
        psf = resampled(psf, 2**0.5 if level else 1)
    psf = centred(pruned(psf, tuning.faint, 0), 1, reach)
    scene.sketch(psf, weight / 2)
    sigma = max(sigma, Spectra(chosen.grey, psf.shape).fit(psf).misfit / 2)
    psf = scene.polished(psf, math.hypot(sigma, tuning.least_sigma), tuning.pooling)
    return centred(psf, 0, reach).astype(np.float64)
