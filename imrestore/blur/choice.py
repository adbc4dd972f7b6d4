"""The one PSF that serves a picture best, of all that its searches and fits suggest."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from imrestore import threads
from imrestore.blur import candidates
from imrestore.blur.candidates import Candidate
from imrestore.blur.contest import Contest, Entry
from imrestore.blur.curve import USUAL
from imrestore.blur.merit import supported
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.search import Tracer, fitted, traced

POOR = 2.5  # dB, under which a plainly blurred picture is searched again
SLIGHT = 0.3  # dB, that a refinement or the PSFs of parts must add
STARTS = ((1.0, 1.6, 2.3), (1.3, 1.9))  # the gammas of the first searches, and of later ones
REFINEMENTS = 4  # of a free PSF and its tone curve, at most


def best_psf(pyramid: Pyramid, widest: int, shape: str, patient: bool) -> Entry:
    """Returns the best PSF of this shape. The `patient` search again if that gains little."""
    contest = Contest(pyramid)
    entries = supported(pyramid, finalists(contest, widest, shape, patient))
    return finished(contest, contest.winner(entries))


def finalists(contest: Contest, widest: int, shape: str, patient: bool) -> list[Entry]:
    """Returns the best PSF of each kind that has this shape."""
    pyramid, entries = contest.pyramid, list[Entry]()
    if shape != "motion":
        fits = candidates.round_ones(pyramid, widest)
        first, *others = (each for each in fits if shape == "auto" or each.shape == shape)
        leader = contest.toned(Entry(first, USUAL))
        entries += [leader, *(replace(leader, candidate=each) for each in others)]
    if shape in ("auto", "motion"):
        free = _free(contest, widest, STARTS[0])
        if patient and shape == "auto":
            free = _searched_again(contest, widest, free)
        psf, toned = free.candidate.psf, pyramid.under(free.gamma)
        if shape == "motion" or candidates.straightness(psf) > 2.5:
            entries.append(replace(free, candidate=candidates.straight(toned, psf)))
        entries += [free] * (shape == "auto")
    return entries


def best_of(pyramid: Pyramid, widest: int, given: Iterable[Candidate]) -> Entry:
    """Returns the best of these free PSFs, refined if that gains."""
    contest = Contest(pyramid)
    best = contest.judged(contest.toned(contest.winner(Entry(each, USUAL) for each in given)))
    return finished(contest, contest.winner([best, _improved(contest, widest, best)]))


def _free(contest: Contest, widest: int, gammas: Sequence[float], tracer: Tracer = traced) -> Entry:
    """Returns a PSF of free shape. Under a wrong tone curve the search settles on a part of it, so
    it sets out under each of these.
    """
    pyramid = contest.pyramid
    gammas = gammas if pyramid.is_photograph else gammas[:1]

    def under(gamma: float) -> Entry:
        psf = candidates.rough(pyramid.under(gamma), widest, tracer)
        return contest.toned(Entry(Candidate(psf), USUAL))

    found = threads.each(under, gammas)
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
        if best.gain < before.gain + SLIGHT:
            break
    return best


def finished(contest: Contest, best: Entry) -> Entry:
    """Returns it with its size and its allowance for error settled, and with its net gain."""
    if best.candidate.shape == "gaussian":  # it leaves no gaps that would tell its size
        best = contest.sized(contest.judged(contest.toned(best)), 1.15)
    best = contest.softened(best)
    # What the same trial gains with no blur at all comes from the noise that it removes.
    unblurred = contest.judged(replace(best, candidate=Candidate(np.ones((1, 1)))), best.factor)
    return replace(best, gain=best.gain - max(unblurred.gain, 0))
