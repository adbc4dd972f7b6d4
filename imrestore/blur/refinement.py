"""Improves a guess at a blur. Each of the REFINEMENTS tries a change, and keeps it if it gains."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from imrestore import threads
from imrestore.blur import tracing
from imrestore.blur.candidate import IDENTITY, Candidate
from imrestore.blur.lines import straight_line
from imrestore.blur.scoring import Hypothesis, Scorer
from imrestore.blur.support import ALIKE, centred, likeness
from imrestore.blur.text import fitted_to_text
from imrestore.image.arrays import Array

LEAST_IMPROVEMENT = 0.3  # dB: the judge cannot tell a smaller difference
MODEL_ERRORS = (0.008, 0.016, 0.03)

Refinement = Callable[[Scorer, Hypothesis], Hypothesis]


def refined(scorer: Scorer, best: Hypothesis) -> Hypothesis:
    """Runs the refinements that suit its shape. The gain of mere denoising is then taken off."""
    for refine in REFINEMENTS[best.candidate.shape]:
        best = refine(scorer, best)
    merely_denoised = scorer.scored(replace(best, candidate=IDENTITY), best.factor)
    return replace(best, gain=best.gain - max(merely_denoised.gain, 0))


def toned(scorer: Scorer, best: Hypothesis) -> Hypothesis:
    """Takes the tone curve that suits the PSF, which the judge sees too poorly to choose.

    A wide free PSF keeps the curve that it was traced with, since its own error would pass for one.
    """
    if best.is_wide and not best.candidate.name:
        return best
    return scorer.scored(scorer.with_best_gamma(best))


def mirrored(scorer: Scorer, best: Hypothesis) -> Hypothesis:
    """Traces again from each half of a wide PSF, and from it and its halves turned by 180°.

    A turned PSF has the same power spectrum, so the tracer may have taken the wrong one, or drawn
    both from the bright point where the camera paused.
    """
    if not best.is_wide:
        return best
    psf = best.candidate.psf
    angle = np.radians(best.candidate.as_line()[1])
    peak = np.unravel_index(psf.argmax(), psf.shape)
    down, across = np.indices(psf.shape) - np.reshape(peak, (2, 1, 1))
    along = across * np.cos(angle) - down * np.sin(angle)
    psf = np.minimum(psf, np.quantile(psf, 0.6, weights=psf, method="inverted_cdf"))
    halves = [centred(psf * (sign * along > -0.03 * max(psf.shape))) for sign in (1, -1)]
    pyramid = scorer.pyramid.with_gamma(best.gamma)
    starts = *halves, *map(np.flip, (psf, *halves))
    psfs = threads.each(
        lambda start: tracing.outline_from(pyramid, scorer.widest, start, 1), starts
    )
    new = scorer.best(_with_psf(best, each) for each in psfs)
    if scorer.lead(new, best) < 0:
        return best
    # As outlines, the wrong one of the two may well gain more.
    return scorer.best(threads.each(partial(in_detail, scorer), (best, new)))


def in_detail(
    scorer: Scorer, best: Hypothesis, estimator: tracing.PsfEstimator = tracing.by_network
) -> Hypothesis:
    """Traces in full detail, and again while that gains. The judge hardly sees detail, so it must
    object clearly.
    """
    pyramid = scorer.pyramid.with_gamma(best.gamma)
    psf = tracing.in_detail(pyramid, scorer.widest, best.candidate.psf, estimator)
    new = scorer.scored(_with_psf(best, psf))
    lead = scorer.lead(new, best)
    if lead > LEAST_IMPROVEMENT:
        return in_detail(scorer, new, estimator)
    return new if lead > -LEAST_IMPROVEMENT else best


def broadened(scorer: Scorer, best: Hypothesis) -> Hypothesis:
    """The tracer knows only thin paths. Least squares also finds the patch of a trembling hand."""
    pyramid = scorer.pyramid.with_gamma(best.gamma)
    estimator = tracing.by_least_squares
    psf = tracing.outline_from(pyramid, scorer.widest, best.candidate.psf, 0, estimator)
    new = scorer.scored(_with_psf(best, psf))
    if scorer.lead(new, best) < LEAST_IMPROVEMENT:
        return best
    return in_detail(scorer, new, estimator)


def on_text(scorer: Scorer, best: Hypothesis) -> Hypothesis:
    psf = fitted_to_text(scorer.pyramid.with_gamma(best.gamma), best.candidate.psf)
    return best if psf is None else scorer.best([best, _with_psf(best, psf)])


def straightened(scorer: Scorer, best: Hypothesis) -> Hypothesis:
    """A PSF that is nearly a line may be one."""
    nearest = Candidate.named("motion", *best.candidate.as_line())
    if likeness(nearest.psf, best.candidate.psf) < ALIKE**2:
        return best
    line = straight_line(scorer.pyramid.with_gamma(best.gamma), best.candidate)
    return scorer.best([best, replace(best, candidate=line)])


def resized(scorer: Scorer, best: Hypothesis) -> Hypothesis:
    """A Gaussian's spectrum has no zeros that would tell its size."""
    sizes = (best.candidate.scaled(1.15**steps) for steps in (-1, 1, 2))
    return scorer.best([best, *(replace(best, candidate=each) for each in sizes)])


def softened(scorer: Scorer, best: Hypothesis) -> Hypothesis:
    """Raises the allowance for a wrong PSF, which softens the result, while that gains."""
    for error in MODEL_ERRORS:
        softer = scorer.scored(replace(best, model_error=error))
        if softer.gain <= best.gain:
            break
        best = softer
    return best


def _with_psf(hypothesis: Hypothesis, psf: Array) -> Hypothesis:
    return replace(hypothesis, candidate=Candidate(psf))


REFINEMENTS: dict[str, list[Refinement]] = {
    "": [mirrored, in_detail, broadened, on_text, straightened, toned, softened],
    "motion": [softened],
    "disk": [toned, softened],
    "gaussian": [toned, resized, softened],
}
