"""Finds the blur of a picture from the picture alone: whether it has one, where, and which."""

import itertools
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from imrestore import threads
from imrestore.blur import candidates
from imrestore.blur.candidates import IDENTITY, Candidate
from imrestore.blur.captions import confirmed
from imrestore.blur.choice import LEAST_IMPROVEMENT, LOW_GAIN, best_of, best_psf
from imrestore.blur.extent import BLURRED_BELOW, MIDDLE, Extent, SharpnessMap, harmed_by
from imrestore.blur.plausibility import required_score
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.scoring import Hypothesis, Scorer
from imrestore.blur.streaks import around_lights, mean_streak
from imrestore.blur.support import aligned, reduced, resampled
from imrestore.blur.trial import START_GAMMA
from imrestore.image.arrays import Array, Window

SMALLEST = 40  # pixels a side, of a picture whose blur can be estimated
SHARP_FROM = 0.8  # a picture this sharp gets no search from its edges
CELL_SIDE = 260  # pixels, of a cell that has its own PSF
MOST_CELLS = 4  # along each axis

Cells = tuple[tuple[Window, Hypothesis], ...]  # windows of the picture, each with its own PSF


class Estimate(NamedTuple):
    extent: Extent
    hypothesis: Hypothesis | None = None  # None: the picture is to stay as it is
    sharp_pixels: Array | None = None  # of the overview, which are not to be deblurred
    cells: Cells = ()  # if the blur varies over the picture

    @property
    def gain(self) -> float:
        """The predicted gain in dB."""
        if self.cells:
            return float(np.mean([own.gain for _, own in self.cells]))
        return self.hypothesis.gain if self.hypothesis else -np.inf


def estimate(pyramid: Pyramid, widest: int, shape: str, marked: bool) -> Estimate:
    """Estimates a blur of this `shape`, or with "auto" of any, up to `widest` pixels across.

    If the user has `marked` the area as blurred, or named a shape, any gain is enough.
    """
    sharpness_map = SharpnessMap.of(pyramid.overview)
    pyramid = pyramid.with_gamma(START_GAMMA)
    if not pyramid.overview.contrast:  # no blur changes an even picture
        return Estimate(Extent.NONE)
    sharpness = 0.0 if marked else sharpness_map.sharpness()
    if pyramid.reduction > 1 and sharpness_map.extent is Extent.NONE:
        full_size = pyramid.crops(1, 256, 8 * 256**2)  # a small blur shows only there
        sharpness = min(sharpness, SharpnessMap.of(full_size).sharpness())

    unchanged = Estimate(sharpness_map.extent)
    found = [unchanged]
    if sharpness < SHARP_FROM:
        captions = sharpness_map.captions[0]
        found.append(_from_edges(pyramid, widest, shape, captions, sharpness < BLURRED_BELOW))
    if found[-1].gain < LOW_GAIN and shape == "auto":
        found.append(_from_streaks(pyramid, widest) or unchanged)
    best = max(found, key=lambda each: each.gain)

    required = -np.inf if marked or shape != "auto" else required_score(sharpness)
    if best.hypothesis and best.gain > max(required - best.hypothesis.bonus, 0):
        assert best.sharp_pixels is not None
        return best._replace(sharp_pixels=confirmed(best.sharp_pixels, pyramid, best.hypothesis))
    if sharpness_map.has_soft_middle and not marked:
        return _of_subject(pyramid, widest, shape) or unchanged
    return unchanged


def _from_edges(
    pyramid: Pyramid, widest: int, shape: str, captions: Array, thorough: bool
) -> Estimate:
    """Searches for the blur of the whole picture, apart from its captions."""
    pyramid = pyramid.masking(captions)
    best = best_psf(pyramid, widest, shape, thorough)
    cells = _cells(pyramid, best, widest) if shape == "auto" and best.gain > 0 else ()
    if cells:  # one PSF for all misleads about the tone curve
        best = replace(best, gamma=float(np.median([own.gamma for _, own in cells])))
    return Estimate(Extent.WHOLE, best, captions, cells)


def _from_streaks(pyramid: Pyramid, widest: int) -> Estimate | None:
    """Reads the PSF from the streaks of small lights, if the picture has any."""
    streak = mean_streak(pyramid.overview, widest // pyramid.reduction)
    if streak is None:
        return None
    # Lights are too bright for the judge, so their streak is scored on the rest of the picture.
    dark = pyramid.masking(around_lights(pyramid.overview, max(streak.shape)))
    psfs = (Candidate(resampled(streak**power, pyramid.reduction)) for power in (1, 2))
    no_pixels = np.zeros(pyramid.overview.size, bool)
    return Estimate(Extent.WHOLE, best_of(dark, widest, psfs), no_pixels)


def _of_subject(pyramid: Pyramid, widest: int, shape: str) -> Estimate | None:
    """Estimates the blur of the middle alone, and finds the background that does not share it."""
    ends = zip(MIDDLE, pyramid.overview.size, strict=True)
    window = tuple(slice(int(start * n), int(stop * n)) for (start, stop), n in ends)
    middle = pyramid.part(window)
    if min(middle.overview.size) < 2 * SMALLEST:
        return None
    # A blur hardly lowers this contrast, so a middle with little of it is empty, and not soft.
    if 3 * middle.overview.contrast < pyramid.overview.contrast:
        return None
    best = best_psf(middle, widest, shape, thorough=False)
    if shape == "auto" and not best.candidate.is_round:
        return None  # it moved before a still camera, as a waterfall does, which may well be meant
    too_wide = best.factor > pyramid.reduction
    if best.score < required_score(BLURRED_BELOW) or best.gain < 0 or too_wide:
        return None
    psf = reduced(best.candidate.psf, pyramid.reduction)
    overview = pyramid.overview.with_gamma(best.gamma)
    harmed, background = harmed_by(overview, psf, best.model_error * best.peak)
    share = Scorer(pyramid.masking(harmed).part(window)).scored(best).share
    return Estimate(Extent.SUBJECT, replace(best, share=share), background)


def _cells(pyramid: Pyramid, whole: Hypothesis, widest: int) -> Cells:
    """Estimates a PSF for each cell of a grid. Gives none if the PSF of the `whole` is as good."""
    size = pyramid.overview.size
    sides = np.multiply(size, pyramid.reduction)
    counts = np.minimum(np.rint(sides / CELL_SIDE), sides // (4 * max(whole.candidate.psf.shape)))
    counts = counts.clip(1, MOST_CELLS).astype(int)
    if whole.candidate.is_round or np.prod(counts) < 3:
        return ()
    edges = (
        np.linspace(0, n, k + 1).astype(int).tolist() for n, k in zip(size, counts, strict=True)
    )
    windows = list(itertools.product(*([*map(slice, ends, ends[1:])] for ends in edges)))
    cell = cache(lambda number: _cell(pyramid.part(windows[number]), whole, widest))
    # A camera that rolls blurs the corners most unlike the whole. If they gain nothing, none will.
    corners = sorted({0, counts[1] - 1, len(windows) - counts[1], len(windows) - 1})
    everywhere = range(len(windows))
    for numbers, least in ((corners, LEAST_IMPROVEMENT / 2), (everywhere, LEAST_IMPROVEMENT)):
        cells = threads.each(cell, map(int, numbers))
        gains = np.array([(shared_gain, own.gain) for _, own, shared_gain in cells])
        error_with_one, error_with_own = np.mean(10 ** (-gains / 10), axis=0)
        if 10 * np.log10(error_with_one / error_with_own) <= least:
            return ()
    return tuple((area, own) for area, own, _ in cells)


def _cell(part: Pyramid, whole: Hypothesis, widest: int) -> tuple[Window, Hypothesis, float]:
    """Gives one cell's window, its best PSF, and its gain with the PSF of the `whole` picture."""
    part = part.with_gamma(whole.gamma)
    scorer = Scorer(part)
    best = shared = scorer.scored(whole)
    for from_scratch in (False, True):
        if from_scratch:
            psf = candidates.refined(part, widest, candidates.rough(part, widest))
        else:
            psf = candidates.refined(part, widest, whole.candidate.psf)
            psf = aligned(psf, whole.candidate.psf)
        own = scorer.with_best_gamma(replace(whole, candidate=Candidate(psf)))
        best = max(best, scorer.scored(own, whole.factor), key=lambda each: each.gain)
        if best.gain > LOW_GAIN:
            break
    if best.gain < 0:
        best = replace(best, candidate=IDENTITY, gain=0)
    return part.area, best, shared.gain
