"""Finds the blur of a picture from the picture alone."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imrestore.blurs import candidates
from imrestore.blurs.candidates import Candidate
from imrestore.blurs.contest import Contest, Entry
from imrestore.blurs.curve import USUAL
from imrestore.blurs.extent import MIDDLE, SOFT, Extent, Look, spoilt_by
from imrestore.blurs.pyramid import Pyramid
from imrestore.blurs.search import Tracer, fitted, traced
from imrestore.blurs.support import aligned, reduced, resampled
from imrestore.blurs.trails import around_lights, trail
from imrestore.images.arrays import Array, Window

SMALLEST = 40  # pixels a side
# A blur is undone if the judge expects so many dB, and so many more times the share of the picture
# that looks sharp. It is set by trial: the fit of fitting/blind_rules.py hangs on two soft scenes.
WORTH = (0.6, 1.5)
CRISP = 0.8  # the sharp share past which no time is spent on a search
POOR = 2.5  # dB, under which a plainly blurred picture is searched again
VARIES = 0.3  # dB, that PSFs of their own must add in the cells
STARTS = ((1.0, 1.6, 2.3), (1.3, 1.9))  # the gammas of the first searches, and of later ones
REFINEMENTS = 4  # of a free PSF and its tone curve, at most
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
    worth = 0 if insists or shape != "auto" else WORTH[0] + WORTH[1] * sharpness
    found = [Finding(look.extent)]
    if sharpness < CRISP:
        plain = pyramid.hiding(captions := look.captions[0])
        best = _best(plain, widest, shape, patient=sharpness < SOFT)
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
        contest = Contest(dark)
        best = contest.winner(contest.toned(Entry(each, USUAL)) for each in trails)
        found.append(
            Finding(Extent.WHOLE, _finished(contest, _improved(contest, widest, best)), none)
        )
    whole = max(found, key=lambda each: each.gain)
    if whole.entry and whole.gain > worth * whole.entry.factor**0.5:  # a wide one risks more
        return whole
    if look.has_soft_middle and not insists and (subject := _subject(pyramid, widest, shape)):
        return subject
    return found[0]


def _subject(pyramid: Pyramid, widest: int, shape: str) -> Finding | None:
    """Returns the blur of the middle alone, and the parts of the picture that do not share it."""
    ends = zip(MIDDLE, pyramid.overview.size, strict=True)
    middle = pyramid.part(tuple(slice(int(a * n), int(b * n)) for (a, b), n in ends))
    if min(middle.overview.size) < 2 * SMALLEST:
        return None
    best = _best(middle, widest, shape, patient=False)
    if (
        min(best.merit - WORTH[0] - WORTH[1] * SOFT, best.gain) < 0
        or best.factor > pyramid.reduction
    ):
        return None
    psf = reduced(best.candidate.psf, pyramid.reduction)
    return Finding(Extent.SUBJECT, best, spoilt_by(pyramid.overview.under(best.gamma), psf))


def _best(pyramid: Pyramid, widest: int, shape: str, patient: bool) -> Entry:
    """Returns the best PSF of this shape. The `patient` search again if that gains little."""
    contest, entries = Contest(pyramid), list[Entry]()
    if shape != "motion":
        fits = candidates.round_ones(pyramid, widest)
        first, *others = (each for each in fits if shape == "auto" or each.name.startswith(shape))
        leader = contest.toned(Entry(first, USUAL))
        entries += [leader, *(replace(leader, candidate=each) for each in others)]
    if shape in ("auto", "motion"):
        free = _free(contest, widest, STARTS[0])
        if patient and shape == "auto":
            free = _searched_again(contest, widest, free)
        psf, toned = free.candidate.psf, pyramid.under(free.gamma)
        rivals = [entry.candidate.psf for entry in entries]
        if shape == "motion" or candidates.straightness(psf) > 2.5:
            entries.append(replace(free, candidate=candidates.straight(toned, psf)))
        entries += [free] * (shape == "auto" and candidates.is_credible(toned, psf, rivals))
    return _finished(contest, contest.winner(entries))


def _free(contest: Contest, widest: int, gammas: Sequence[float], tracer: Tracer = traced) -> Entry:
    """Returns a PSF of free shape. Under a wrong tone curve the search settles on a part of it, so
    it sets out under each of these.
    """
    pyramid = contest.pyramid
    gammas = gammas if pyramid.is_photograph else gammas[:1]
    psfs = (candidates.rough(pyramid.under(gamma), widest, tracer) for gamma in gammas)
    found = [contest.toned(Entry(Candidate(psf), USUAL)) for psf in psfs]
    best, wide = contest.winner(found), max(found, key=lambda entry: entry.factor)
    if best.gain < POOR and wide.factor > 2 and tracer is traced:
        others = candidates.mirrored(pyramid.under(wide.gamma), widest, wide.candidate.psf)
        best = contest.winner([best, *(replace(wide, candidate=each) for each in others)])
    return _improved(contest, widest, best, tracer)


def _searched_again(contest: Contest, widest: int, best: Entry) -> Entry:
    """Tries least squares, and then further starts if the PSF still gains little."""
    best = contest.winner([best, _free(contest, widest, [best.gamma], fitted)])
    if best.gain < POOR * (1 + (best.factor > 2)):
        again = [best, _free(contest, widest, STARTS[1])]
        prints = candidates.printed(contest.pyramid.under(1), best.candidate.psf, patient=True)
        again += (_improved(contest, widest, Entry(each, 1.0)) for each in prints)
        best = contest.winner(again)
    return best


def _improved(contest: Contest, widest: int, best: Entry, tracer: Tracer = traced) -> Entry:
    """Refines a free PSF and its tone curve in turn, for as long as that gains."""
    for turn in range(REFINEMENTS):
        toned, before = contest.pyramid.under(best.gamma), contest.judged(best)
        again = [Candidate(psf := candidates.refined(toned, widest, best.candidate.psf, tracer))]
        again += candidates.printed(toned, psf) if best.gain > 0 else ()
        best = contest.judged(
            contest.toned(contest.winner(replace(best, candidate=c) for c in again))
        )
        if turn and best.gain < before.gain:  # the first adds detail that the judge hardly sees
            return before
        if best.gain < before.gain + VARIES:
            break
    return best


def _finished(contest: Contest, best: Entry) -> Entry:
    if best.candidate.name.startswith("gaussian"):  # it leaves no gaps that would tell its size
        best = contest.sized(contest.judged(contest.toned(best)), 1.15)
    best = contest.softened(best)
    # What the same trial gains with no blur at all comes from the noise that it removes.
    unblurred = contest.judged(replace(best, candidate=Candidate(np.ones((1, 1)))), best.factor)
    return replace(best, gain=best.gain - max(unblurred.gain, 0))


def _cells(pyramid: Pyramid, whole: Entry, widest: int) -> tuple[tuple[Window, Entry], ...]:
    """Returns a grid of parts with their own PSFs, if the picture gains by that."""
    psf, size = whole.candidate.psf, pyramid.overview.size
    sides = np.multiply(size, pyramid.reduction)
    counts = (
        np.minimum(np.rint(sides / CELL), sides // (4 * max(psf.shape))).clip(1, CELLS).astype(int)
    )
    if whole.candidate.name.startswith(("disk", "gaussian")) or np.prod(counts) < 3:
        return ()
    spans = (
        np.linspace(0, n, k + 1).astype(int).tolist() for n, k in zip(size, counts, strict=True)
    )
    cells, gains = [], []
    for window in itertools.product(*([*map(slice, ends, ends[1:])] for ends in spans)):
        contest = Contest(part := pyramid.part(window).under(whole.gamma))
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
        cells.append((part.area, best))
        gains.append(best.gain - shared.gain)
    return tuple(cells) if np.mean(gains) > VARIES else ()
