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
from imrestore.blur.search import proposed, ranked, searched
from imrestore.blur.streaks import around_lights, mean_streak
from imrestore.blur.support import ALIKE, aligned, likeness, reduced, resampled
from imrestore.blur.trial import START_GAMMA, deconvolved
from imrestore.image.arrays import Array, Window

CELL_SIDE = 260  # pixels, of a cell that has its own PSF
CONVINCING = 2.5  # dB, from which a PSF needs no second opinion
MOST_CELLS = 4  # along each axis

Cells = tuple[tuple[Window, Hypothesis], ...]  # windows of the picture, each with its own PSF


def cell_by_cell(pyramid: Pyramid, widest: int, whole: Hypothesis) -> tuple[Hypothesis, Cells]:
    """Gives each cell of a grid its own PSF, if that gains more than the PSF of the `whole`."""
    psf = whole.candidate.psf
    cells = _grid(pyramid.with_gamma(whole.gamma), max(psf.shape))
    if len(cells) < 3 or whole.candidate.is_round:
        return whole, ()
    outlines = threads.each(lambda cell: tracing.outline_from(cell, widest, psf, 0), cells)

    if np.mean([likeness(outline, psf) for outline in outlines]) > ALIKE:
        return whole, ()

    scorers = [Scorer(cell, widest) for cell in cells]
    own = [*threads.starmap(partial(_of_cell, whole), zip(scorers, outlines, strict=True))]
    gain = _mean_gain(own)
    # Over many cells the judge is more exact than on one.
    margin = LEAST_IMPROVEMENT / len(cells) ** 0.5
    if gain < _mean_gain([scorer.scored(whole) for scorer in scorers]) + margin:
        return whole, ()
    # One PSF for all misleads about the tone curve.
    toned = threads.starmap(Scorer.with_best_gamma, zip(scorers, own, strict=True))
    gamma = float(np.median([each.gamma for each in toned]))
    best = replace(whole, gamma=gamma, gain=gain, score=whole.score + max(gain - whole.gain, 0))
    return best, tuple((cell.area, each) for cell, each in zip(cells, own, strict=True))


def _grid(pyramid: Pyramid, psf_side: int) -> list[Pyramid]:
    size = pyramid.overview.size
    sides = np.multiply(size, pyramid.reduction)
    counts = np.minimum(np.rint(sides / CELL_SIDE), sides // (4 * psf_side)).clip(1, MOST_CELLS)
    spans = (
        [slice(*ends) for ends in itertools.pairwise(n * i // k for i in range(k + 1))]
        for n, k in zip(size, counts.astype(int).tolist(), strict=True)
    )
    return [pyramid.part(window) for window in itertools.product(*spans)]


def _of_cell(whole: Hypothesis, scorer: Scorer, outline: Array) -> Hypothesis:
    """Refines a cell's `outline`, which set out from the PSF of the `whole` picture."""
    pyramid, widest = scorer.pyramid, scorer.widest

    def refined_from(start: Array, gamma: float) -> Hypothesis:
        psf = tracing.in_detail(pyramid.with_gamma(gamma), widest, start)
        candidate = Candidate(aligned(psf, whole.candidate.psf))
        return scorer.with_best_gamma(replace(whole, candidate=candidate))

    best = scorer.best([whole, refined_from(outline, whole.gamma)])
    if best.gain < CONVINCING:
        guess = scorer.best(proposed(scorer, "motion"))
        guess = refined_from(guess.candidate.psf, guess.gamma)
        best = scorer.best([best, guess, refined_from(guess.candidate.psf, guess.gamma)])
    return best if best.gain > 0 else replace(best, candidate=IDENTITY, gain=0)


def _mean_gain(cells: list[Hypothesis]) -> float:
    """The gain of their mean error."""
    return float(-10 * np.log10(np.mean([10 ** (-each.gain / 10) for each in cells])))


def between_lights(pyramid: Pyramid, widest: int, sharpness: float) -> Hypothesis | None:
    """Takes the streak that small lights draw as the PSF, if the picture has any.

    Lights are too bright for the judge, so their streak is scored on the rest of the picture.
    """
    streak = mean_streak(pyramid.overview, widest // pyramid.reduction)
    if streak is None:
        return None
    scorer = Scorer(pyramid.masking(around_lights(pyramid.overview, max(streak.shape))), widest)
    psfs = (resampled(streak**power, pyramid.reduction) for power in (1, 2))
    best = scorer.best(Hypothesis(Candidate(psf), START_GAMMA) for psf in psfs)
    return ranked(scorer, [refined(scorer, best)], sharpness)[0]


def of_subject(
    pyramid: Pyramid, widest: int, shape: str, look: SharpnessMap
) -> tuple[Hypothesis | None, Array | None]:
    """Estimates the defocus of the middle alone, and marks the background that does not share it.

    A subject that moved before a still camera is left, since a waterfall may well be meant so.
    """
    ends = zip(MIDDLE, pyramid.overview.size, strict=True)
    window = tuple(slice(int(start * n), int(stop * n)) for (start, stop), n in ends)
    middle = pyramid.part(window)
    # A blur hardly lowers this contrast, so a middle with little of it is empty, and not soft.
    is_empty = 3 * middle.overview.contrast < pyramid.overview.contrast
    if is_empty or min(middle.overview.size) < 2 * judge.WIDEST:
        return None, None
    best = searched(middle, widest, shape, look.sharpness_of_middle)[0]
    if best.factor > pyramid.reduction or not (best.candidate.is_round or shape != "auto"):
        return None, None
    return best, _background(pyramid, best)


def _background(pyramid: Pyramid, blur: Hypothesis) -> Array:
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
