"""Finds a PSF of free shape from the picture alone, from coarse to fine."""

import math
from collections.abc import Callable

import numpy as np

from imrestore import networks
from imrestore.blur.regions import Regions
from imrestore.blur.scene import CONTRAST, Scene
from imrestore.blur.support import centred, resampled
from imrestore.image.arrays import Array

COARSEST = 32  # pixels a side
SIDE, PIXELS = 200, 360**2  # of the regions that each level works on, unless the PSF is wide
STEP = 2**0.5  # from level to level
SKETCH = (3e-3, 7e-4)  # its weight at the coarsest level and at the finest
UNEXPLAINED = 0.004  # the noise that stands for all that the model lacks
FAINT = 0.02  # of the peak: taps under it are dropped
SPECK = 0.05  # the same without the network, and the share of the weight that a lone part needs
POINT = np.ones((1, 1))

Tracer = Callable[[Array, float], Array]  # from the clues, and how far they are reduced, to a PSF


def traced(clues: Array, factor: float) -> Array:
    """Returns the PSF that a network reads from the clues. docs/networks.md has its card."""
    (odds,) = networks.run("tracer", clues=clues[None])
    return np.exp(odds[0, 0] - odds.max())


def fitted(clues: Array, factor: float) -> Array:
    """Returns the PSF of least squares, without its specks. The network knows only thin trails,
    and this also finds the broad ones of a hand that trembles.
    """
    from scipy.ndimage import label

    psf = clues[1] * (clues[1] > SPECK)
    parts = label(psf > 0, np.ones((3, 3)))[0]
    masses = np.bincount(parts.ravel(), psf.ravel())
    return psf * (masses >= min(SPECK * psf.sum(), masses.max()))[parts]


def levels_in(regions: Regions) -> int:
    return max(int(math.log(min(regions.size) / COARSEST, STEP)), 1)


def searched(
    regions: Regions,
    widest: int,
    start: Array = POINT,
    levels: int | None = None,
    tracer: Tracer = traced,
    enough: float = math.inf,
) -> Array:
    """Returns a PSF at the regions' own scale. It sets out from `start`, `levels` coarser, and
    ends at the level where the PSF is `enough` pixels wide.
    """
    count, contrast = levels_in(regions), regions.contrast or 1.0
    weights = np.geomspace(*SKETCH[::-1], count + 1).tolist()
    psf, sigma = start.astype("f"), regions.sigma * CONTRAST / contrast
    for level in range(count if levels is None else levels, -1, -1):
        factor = STEP**level
        reduced = regions.reduced(factor)
        side = max(min(min(reduced.size) // 2, math.ceil(widest / factor)), 3)
        chosen = reduced.best(max(SIDE, 5 * max(psf.shape)), PIXELS)
        scene, weight = Scene(chosen, psf.shape, contrast), weights[level] + (sigma / factor) ** 2
        for bolder in np.geomspace(1.4, 0.7, 3 + min(level, 3)).tolist():
            scene.sketch(psf, weight * bolder)
            psf = _turn(scene, psf, side, lambda clues: tracer(clues, factor))  # noqa: B023
        if not level or max(psf.shape) >= enough:
            break
        psf = resampled(psf, STEP)
    return centred(resampled(psf, factor), 0, (widest - 1) // 2)


def _turn(scene: Scene, psf: Array, side: int, tracer: Callable[[Array], Array]) -> Array:
    """Returns a better PSF, which has had room to grow up to this side."""
    reach = (side - 1) // 2
    psf = centred(psf, 0, reach)
    half = min(int(0.58 * max(psf.shape)) + 4, reach)
    clues = scene.clues(np.pad(psf, [(half - n // 2,) * 2 for n in psf.shape]))
    inside, spare = np.ones_like(clues[:1]), -(2 * half + 1) % 8
    planes = np.concatenate([clues, inside, inside * math.log(scene.pixels / 1e4) / 2])
    psf = tracer(np.pad(planes, [(0, 0), (0, spare), (0, spare)]))[:-spare, :-spare]
    return centred(psf * (psf > FAINT * psf.max()), 0, reach)


def polished(regions: Regions, psf: Array) -> Array:
    """Returns the most likely PSF within this one's outline, which the network draws too soft."""
    psf, contrast = centred(psf, 1).astype("f"), regions.contrast or 1.0
    scene = Scene(regions.best(max(SIDE, 5 * max(psf.shape)), PIXELS), psf.shape, contrast)
    scene.sketch(psf, SKETCH[1])
    sigma = math.hypot(regions.sigma * CONTRAST / contrast, UNEXPLAINED)
    return centred(scene.polished(psf, sigma))
