"""Chooses the one PSF that deblurs a picture best, among the candidates of every shape."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from imrestore import threads
from imrestore.blur import candidates
from imrestore.blur.candidates import IDENTITY, Candidate
from imrestore.blur.plausibility import with_bonuses
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.scoring import Hypothesis, Scorer
from imrestore.blur.search import PsfEstimator, by_least_squares, by_network
from imrestore.blur.trial import START_GAMMA

LOW_GAIN = 2.5  # dB, below which a plainly blurred picture is searched again
LEAST_IMPROVEMENT = 0.3  # dB, that a refinement or a grid of PSFs must add
FIRST_GAMMAS = (1.0, 1.6, 2.3)  # with which the first searches start
LATER_GAMMAS = (1.3, 1.9)
REFINEMENTS = 4  # of a free PSF and its tone curve, at most


def best_psf(pyramid: Pyramid, widest: int, shape: str, thorough: bool) -> Hypothesis:
    """Finds the best PSF of this shape, or with "auto" of any, up to `widest` pixels across.

    A `thorough` search starts again in other ways if its first result gains little.
    """
    scorer = Scorer(pyramid)
    hypotheses = with_bonuses(pyramid, finalists(scorer, widest, shape, thorough))
    return finished(scorer, scorer.best(hypotheses))


def finalists(scorer: Scorer, widest: int, shape: str, thorough: bool) -> list[Hypothesis]:
    """Lists the best disks, Gaussian, straight line and free PSF, as far as `shape` allows."""
    pyramid = scorer.pyramid
    found: list[Hypothesis] = []
    if shape != "motion":
        fits = candidates.disks_and_gaussian(pyramid, widest)
        first, *others = (each for each in fits if shape == "auto" or each.shape == shape)
        toned = scorer.with_best_gamma(Hypothesis(first, START_GAMMA))
        found += [toned, *(replace(toned, candidate=each) for each in others)]
    if shape in ("auto", "motion"):
        free = _free_psf(scorer, widest, FIRST_GAMMAS)
        if thorough and shape == "auto":
            free = _searched_again(scorer, widest, free)
        psf = free.candidate.psf
        if shape == "motion" or candidates.elongation(psf) > 2.5:
            line = candidates.straight_line(pyramid.with_gamma(free.gamma), psf)
            found.append(replace(free, candidate=line))
        if shape == "auto":
            found.append(free)
    return found


def best_of(pyramid: Pyramid, widest: int, given: Iterable[Candidate]) -> Hypothesis:
    """Picks the best of these free PSFs, and refines it if that gains."""
    scorer = Scorer(pyramid)
    best = scorer.best(Hypothesis(each, START_GAMMA) for each in given)
    best = scorer.scored(scorer.with_best_gamma(best))
    return finished(scorer, scorer.best([best, _refined(scorer, widest, best)]))


def _free_psf(
    scorer: Scorer, widest: int, gammas: Sequence[float], estimator: PsfEstimator = by_network
) -> Hypothesis:
    """Searches for a PSF of free shape, once with each gamma. With a wrong one, the search finds
    only a part of the PSF.
    """
    pyramid = scorer.pyramid
    gammas = gammas if pyramid.is_photograph else gammas[:1]

    def search_with(gamma: float) -> Hypothesis:
        psf = candidates.rough(pyramid.with_gamma(gamma), widest, estimator)
        return scorer.with_best_gamma(Hypothesis(Candidate(psf), START_GAMMA))

    found = threads.each(search_with, gammas)
    best = scorer.best(found)
    wide = max(found, key=lambda each: each.factor)
    if best.gain < LOW_GAIN and wide.factor > 2 and estimator is by_network:
        others = candidates.mirrored(pyramid.with_gamma(wide.gamma), widest, wide.candidate.psf)
        best = scorer.best([best, *(replace(wide, candidate=each) for each in others)])
    return _refined(scorer, widest, best, estimator)


def _searched_again(scorer: Scorer, widest: int, best: Hypothesis) -> Hypothesis:
    """Tries least squares and then, if the gain is still low, other gammas and the text prior."""
    best = scorer.best([best, _free_psf(scorer, widest, [best.gamma], by_least_squares)])
    enough = 2 * LOW_GAIN if best.factor > 2 else LOW_GAIN
    if best.gain < enough:
        again = [best, _free_psf(scorer, widest, LATER_GAMMAS)]
        linear = scorer.pyramid.with_gamma(1)
        for candidate in candidates.from_text(linear, best.candidate.psf, thorough=True):
            again.append(_refined(scorer, widest, Hypothesis(candidate, 1.0)))
        best = scorer.best(again)
    return best


def _refined(
    scorer: Scorer, widest: int, best: Hypothesis, estimator: PsfEstimator = by_network
) -> Hypothesis:
    """Refines a free PSF and its tone curve in turn, for as long as that gains."""
    for turn in range(REFINEMENTS):
        before = scorer.scored(best)
        pyramid = scorer.pyramid.with_gamma(best.gamma)
        psf = candidates.refined(pyramid, widest, best.candidate.psf, estimator)
        proposals = [Candidate(psf)]
        if best.gain > 0:
            proposals += candidates.from_text(pyramid, psf)
        best = scorer.best([replace(best, candidate=each) for each in proposals])
        best = scorer.scored(scorer.with_best_gamma(best))
        if turn and best.gain < before.gain:  # the first adds detail that the judge hardly sees
            return before
        if best.gain < before.gain + LEAST_IMPROVEMENT:
            break
    return best


def finished(scorer: Scorer, best: Hypothesis) -> Hypothesis:
    """Settles a Gaussian's size and the model error, and takes off the gain of mere denoising."""
    if best.candidate.shape == "gaussian":  # its spectrum has no zeros that would tell its size
        best = scorer.with_best_size(scorer.scored(scorer.with_best_gamma(best)), 1.15)
    best = scorer.with_best_model_error(best)
    denoised = scorer.scored(replace(best, candidate=IDENTITY), best.factor)
    return replace(best, gain=best.gain - max(denoised.gain, 0))
