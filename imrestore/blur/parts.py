"""Searches in parts of a picture: cell by cell, between its lights, or in its subject."""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np

from imrestore import threads
from imrestore.blur import judge, tracing
from imrestore.blur.candidate import IDENTITY, Candidate
from imrestore.blur.extent import MIDDLE, SharpnessMap
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.refinement import LEAST_IMPROVEMENT, refined
from imrestore.blur.scoring import Hypothesis, Scorer
from imrestore.blur.search import HOPELESS, proposed, ranked, searched
from imrestore.blur.streaks import around_lights, mean_streak
from imrestore.blur.support import aligned, likeness, reduced, resampled
from imrestore.blur.trial import START_GAMMA, deconvolved
from imrestore.image.arrays import Array, Window

CELL_SIDE = 260  # pixels, of a cell that has its own PSF
STEADY = 0.97  # the cells' mean `likeness` to the whole, from which one PSF serves them all
MOST_CELLS = 4  # along each axis

Cells = tuple[tuple[Window, Hypothesis], ...]  # windows of the picture, each with its own PSF


def cell_by_cell(pyramid: Pyramid, widest: int, whole: Hypothesis) -> tuple[Hypothesis, Cells]:
    """Gives each cell of a grid its own PSF, if that gains more than the PSF of the `whole`."""
    psf = whole.candidate.psf
    cells = _grid(pyramid.with_gamma(whole.gamma), max(psf.shape))
    if len(cells) < 3 or whole.candidate.name:  # no named shape comes from a turning camera
        return whole, ()
    outlines = threads.each(lambda cell: tracing.outline_from(cell, widest, psf, 0), cells)

    if np.mean([likeness(outline, psf) for outline in outlines]) > STEADY:
        return whole, ()

    scorers = [Scorer(cell, widest) for cell in cells]
    own = [*threads.starmap(partial(_of_cell, whole), zip(scorers, outlines, strict=True))]
    gain = _mean_gain(own)
    # Over many cells the judge is more exact than on one.
    margin = LEAST_IMPROVEMENT / len(cells) ** 0.5
    if gain < _mean_gain([scorer.beyond_denoising(whole) for scorer in scorers]) + margin:
        return whole, ()
    # The cells' own tone curves count, since one PSF for all misleads about it.
    gamma = float(np.median([each.gamma for each in own]))
    best = replace(whole, gamma=gamma, gain=gain, score=whole.score + max(gain - whole.gain, 0))
    return best, tuple((cell.area, each) for cell, each in zip(cells, own, strict=True))


def _grid(pyramid: Pyramid, psf_side: int) -> list[Pyramid]:
    size = pyramid.overview.size
    sides = np.multiply(size, pyramid.reduction)
    counts = np.minimum(np.rint(sides / CELL_SIDE), sides // (6 * psf_side)).clip(1, MOST_CELLS)
    spans = (
        [slice(*ends) for ends in itertools.pairwise(n * i // k for i in range(k + 1))]
        for n, k in zip(size, counts.astype(int).tolist(), strict=True)
    )
    return [pyramid.part(window) for window in itertools.product(*spans)]


def _of_cell(whole: Hypothesis, scorer: Scorer, outline: Array) -> Hypothesis:
    """Refines a cell's `outline`, which set out from the PSF of the `whole` picture."""
    best = scorer.best([whole, replace(whole, candidate=Candidate(outline))])
    if not best.is_convincing:
        best = scorer.best([best, *proposed(scorer, "motion")])
    best = refined(scorer, best)
    if best.gain <= 0:
        return replace(best, candidate=IDENTITY, gain=0)
    return replace(best, candidate=Candidate(aligned(best.candidate.psf, whole.candidate.psf)))


def _mean_gain(cells: list[Hypothesis]) -> float:
    """The gain of their mean error."""
    return float(-10 * np.log10(np.mean([10 ** (-each.gain / 10) for each in cells])))


def between_lights(
    pyramid: Pyramid, widest: int, sharpness: float, rival: Hypothesis
) -> Hypothesis | None:
    """Takes the streak that small lights draw as the PSF, if the picture has any.

    Lights are too bright for the judge, so their streak is scored on the rest of the picture. It
    is dropped if a convincing `rival` gains more there, or any gains far more: a row of white
    buttons draws streaks too.
    """
    streak = mean_streak(pyramid.overview, widest // pyramid.reduction)
    if streak is None:
        return None
    scorer = Scorer(pyramid.masking(around_lights(pyramid.overview, max(streak.shape))), widest)
    psfs = (resampled(streak**power, pyramid.reduction) for power in (1, 2))
    best = scorer.best(Hypothesis(Candidate(psf), START_GAMMA) for psf in psfs)
    rival = scorer.scored(rival)
    if scorer.lead(best, rival) < (0 if rival.is_convincing else -HOPELESS):
        return None
    return ranked(scorer, [refined(scorer, best)], sharpness)[0]


def of_subject(pyramid: Pyramid, widest: int, shape: str, look: SharpnessMap) -> Hypothesis | None:
    """Estimates the defocus of the middle alone.

    A subject that moved before a still camera is left, since a waterfall may well be meant so.
    """
    ends = zip(MIDDLE, pyramid.overview.size, strict=True)
    window = tuple(slice(int(start * n), int(stop * n)) for (start, stop), n in ends)
    middle = pyramid.part(window)
    # A blur hardly lowers this contrast, so a middle with little of it is empty, and not soft.
    is_empty = 3 * middle.overview.contrast < pyramid.overview.contrast
    if is_empty or min(middle.overview.size) < 2 * judge.WIDEST:
        return None
    best = searched(middle, widest, shape, look.sharpness_of_middle)[0]
    if best.factor > pyramid.reduction or not (best.candidate.is_round or shape != "auto"):
        return None
    return best


def background(pyramid: Pyramid, blur: Hypothesis) -> Array:
    """Marks the pixels of the overview that undoing this blur harms, if they connect to its edge.
    The others lie within a subject, as the glint of an eye does.
    """
    from scipy.ndimage import binary_fill_holes, gaussian_filter, maximum_filter

    crops = pyramid.overview.with_gamma(blur.gamma)
    psf = reduced(blur.candidate.psf, pyramid.reduction)
    sigma = np.hypot(crops.sigma, blur.model_error * blur.peak)
    prediction = judge.predict(deconvolved(crops, psf, sigma))
    harmed = gaussian_filter((prediction.error_after - 1.5 * prediction.error_before)[0], 1) > 0
    return judge.to_pixels(maximum_filter(~binary_fill_holes(~harmed), 3), crops.size, judge.CELL)
