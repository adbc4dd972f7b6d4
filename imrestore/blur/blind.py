"""Finds the blur of a picture from the picture alone."""

import itertools
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from imrestore import threads
from imrestore.blur import candidates
from imrestore.blur.candidates import Candidate
from imrestore.blur.captions import confirmed
from imrestore.blur.choice import POOR, SLIGHT, best_of, best_psf
from imrestore.blur.contest import Contest, Entry
from imrestore.blur.curve import USUAL
from imrestore.blur.extent import MIDDLE, SOFT, Extent, Look, spoilt_by
from imrestore.blur.merit import bar_for
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.support import aligned, reduced, resampled
from imrestore.blur.trails import around_lights, trail
from imrestore.image.arrays import Array, Window

SMALLEST = 40  # pixels a side
CRISP = 0.8  # the sharp share past which no time is spent on a search
CELL, CELLS = 260, 4  # the least side of a part with its own PSF, and the most along each axis


class Finding(NamedTuple):
    extent: Extent
    entry: Entry | None = None
    kept: Array | None = None  # the pixels of the overview that are not blurred
    cells: tuple[tuple[Window, Entry], ...] = ()  # of the picture, if the blur varies

    @property
    def gain(self) -> float:
        whole = self.entry.gain if self.entry else -np.inf
        return float(np.mean([entry.gain for _, entry in self.cells] or whole))


def found_in(pyramid: Pyramid, widest: int, shape: str, insists: bool) -> Finding:
    """Returns a blur of this `shape`, or with "auto" of any. Whoever `insists` has marked it."""
    pyramid, look = pyramid.under(USUAL), Look.at(pyramid.overview)
    if not pyramid.overview.contrast:  # no blur changes an even picture
        return Finding(Extent.NONE)
    sharpness, none = look.sharpness() * (not insists), np.zeros_like(look.captions[0])
    if pyramid.reduction > 1 and look.extent is Extent.NONE:  # a small blur shows only at full size
        sharpness = min(sharpness, Look.at(pyramid.regions(1, 256, 8 * 256**2)).sharpness())
    bar = -np.inf if insists or shape != "auto" else bar_for(sharpness)
    found = [Finding(look.extent)]
    if sharpness < CRISP:
        plain = pyramid.hiding(captions := look.captions[0])
        best = best_psf(plain, widest, shape, patient=sharpness < SOFT)
        cells = _cells(plain, best, widest) if shape == "auto" and best.gain > 0 else ()
        if cells:  # one PSF for all misleads about the tone curve
            best = replace(best, gamma=float(np.median([entry.gamma for _, entry in cells])))
        found.append(Finding(Extent.WHOLE, best, captions, cells))
    if (
        found[-1].gain < POOR
        and shape == "auto"
        and (drawn := trail(pyramid.overview, widest // pyramid.reduction)) is not None
    ):
        # Lights are too bright to be judged by, so the rest of the picture speaks for their trail.
        dark = pyramid.hiding(around_lights(pyramid.overview, max(drawn.shape)))
        trails = (Candidate(resampled(drawn**power, pyramid.reduction)) for power in (1, 2))
        found.append(Finding(Extent.WHOLE, best_of(dark, widest, trails), none))
    whole = max(found, key=lambda each: each.gain)
    if whole.entry and whole.gain > max(bar - whole.entry.support, 0):
        assert whole.kept is not None
        return whole._replace(kept=confirmed(whole.kept, pyramid, whole.entry))
    if look.has_soft_middle and not insists and (subject := _subject(pyramid, widest, shape)):
        return subject
    return found[0]


def _subject(pyramid: Pyramid, widest: int, shape: str) -> Finding | None:
    """Returns the blur of the middle alone, and the parts of the picture that do not share it."""
    ends = zip(MIDDLE, pyramid.overview.size, strict=True)
    middle = pyramid.part(window := tuple(slice(int(a * n), int(b * n)) for (a, b), n in ends))
    # A blur hardly lowers this contrast, so a middle with little of it is empty, and not soft.
    if (
        min(middle.overview.size) < 2 * SMALLEST
        or 3 * middle.overview.contrast < pyramid.overview.contrast
    ):
        return None
    best = best_psf(middle, widest, shape, patient=False)
    if shape == "auto" and not best.candidate.is_round:
        return None  # it moved before a still camera, as a waterfall does, which may well be meant
    if best.merit < bar_for(SOFT) or best.gain < 0 or best.factor > pyramid.reduction:
        return None
    psf = reduced(best.candidate.psf, pyramid.reduction)
    spoilt, ground = spoilt_by(pyramid.overview.under(best.gamma), psf, best.error * best.top)
    share = Contest(pyramid.hiding(spoilt).part(window)).judged(best).share
    return Finding(Extent.SUBJECT, replace(best, share=share), ground)


def _cells(pyramid: Pyramid, whole: Entry, widest: int) -> tuple[tuple[Window, Entry], ...]:
    """Returns a grid of parts with their own PSFs, if the picture gains by that."""
    psf, size = whole.candidate.psf, pyramid.overview.size
    sides = np.multiply(size, pyramid.reduction)
    counts = (
        np.minimum(np.rint(sides / CELL), sides // (4 * max(psf.shape))).clip(1, CELLS).astype(int)
    )
    if whole.candidate.is_round or np.prod(counts) < 3:
        return ()
    spans = (
        np.linspace(0, n, k + 1).astype(int).tolist() for n, k in zip(size, counts, strict=True)
    )
    windows = list(itertools.product(*([*map(slice, ends, ends[1:])] for ends in spans)))
    cell = cache(lambda number: _cell(pyramid.part(windows[number]), whole, widest))
    # A camera that rolls blurs the corners most unlike the whole. If they gain nothing, none will.
    corners = sorted({0, counts[1] - 1, len(windows) - counts[1], len(windows) - 1})
    for numbers, bar in ((corners, SLIGHT / 2), (range(len(windows)), SLIGHT)):
        cells = threads.each(cell, map(int, numbers))
        gains = np.array([(shared, own.gain) for _, own, shared in cells])
        with_one, with_own = np.mean(10 ** (-gains / 10), axis=0)  # the errors that are left
        if 10 * np.log10(with_one / with_own) <= bar:
            return ()
    return tuple((area, own) for area, own, _ in cells)


def _cell(part: Pyramid, whole: Entry, widest: int) -> tuple[Window, Entry, float]:
    """Returns its area, its best PSF, and what it gains from that of the whole."""
    contest, psf = Contest(part := part.under(whole.gamma)), whole.candidate.psf
    best = shared = contest.judged(whole)
    for afresh in (False, True):
        start = candidates.rough(part, widest) if afresh else psf
        own = candidates.refined(part, widest, start)
        own = own if afresh else aligned(own, psf)
        entry = contest.judged(
            contest.toned(replace(whole, candidate=Candidate(own))), whole.factor
        )
        if (best := max(best, entry, key=lambda each: each.gain)).gain > POOR:
            break
    if best.gain < 0:
        best = replace(best, candidate=Candidate(np.ones((1, 1))), gain=0)
    return part.area, best, shared.gain
