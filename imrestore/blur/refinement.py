"""Improves a guess at a blur. The REFINEMENTS list the steps for each shape, in their order."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from imrestore import threads
from imrestore.blur import tracing
from imrestore.blur.candidate import Candidate
from imrestore.blur.lines import straight_line
from imrestore.blur.scoring import CONVINCING, Hypothesis, Scorer
from imrestore.blur.support import ALIKE, centred, likeness, reduced, resampled
from imrestore.blur.text import fitted_to_text
from imrestore.image.arrays import Array

LEAST_IMPROVEMENT = 0.3  # dB: the judge cannot tell a smaller difference
MODEL_ERRORS = (0.008, 0.016, 0.03)

Refinement = Callable[[Scorer, Hypothesis], Hypothesis]


def refined(scorer: Scorer, best: Hypothesis) -> Hypothesis:
    """Runs the refinements that suit its shape. The gain of mere denoising is then taken off."""
    for refine in REFINEMENTS[best.candidate.shape]:
        best = refine(scorer, best)
    return scorer.beyond_denoising(best)


def toned(scorer: Scorer, best: Hypothesis) -> Hypothesis:
    """Takes the tone curve that suits the PSF, which the judge sees too poorly to choose."""
    return scorer.scored(scorer.with_best_gamma(best))


def retraced(scorer: Scorer, best: Hypothesis) -> Hypothesis:
    """Traces the last levels again under the PSF's own tone curve. A wrong one leaves ghosts."""
    retoned = scorer.with_best_gamma(best)
    psf = tracing.outline_from(
        scorer.toned_pyramid(retoned.gamma), scorer.widest, best.candidate.psf, 1
    )
    new = scorer.scored(_with_psf(retoned, psf))
    if scorer.lead(new, best) > -LEAST_IMPROVEMENT:
        return new
    return scorer.scored(retoned)


def restarted(scorer: Scorer, best: Hypothesis) -> Hypothesis:
    """Traces a doubtful PSF again from other starts.

    A bent path that was traced wrongly can still gain 4 dB, so it needs twice the CONVINCING gain.
    A line or a blob has no such near misses.
    """
    is_sure = best.is_convincing and (best.candidate.is_like_a_line or best.gain > 2 * CONVINCING)
    if is_sure or best.candidate.is_like_a_gaussian:
        return best
    pyramid, starts = scorer.toned_pyramid(best.gamma), _other_starts(best.candidate)
    psfs = threads.each(
        lambda start: tracing.outline_from(pyramid, scorer.widest, start, 1), starts
    )
    own = reduced(best.candidate.psf, best.factor)
    others = [_with_psf(best, k) for k in psfs if likeness(reduced(k, best.factor), own) < ALIKE]
    return scorer.best([best, *others])


def _other_starts(candidate: Candidate) -> list[Array]:
    """The PSF stretched, its two halves on either side of its peak, and those turned by 180°.

    The tracer may have missed its faint ends. A turned PSF has the same power spectrum, so the
    tracer may also have taken the wrong one, or drawn both from the point where the camera paused.
    """
    psf = candidate.psf
    angle = np.radians(candidate.as_line()[1])
    peak = np.unravel_index(psf.argmax(), psf.shape)
    down, across = np.indices(psf.shape) - np.reshape(peak, (2, 1, 1))
    along = across * np.cos(angle) - down * np.sin(angle)
    # An even trail, since its bright point would lead back to the same end.
    psf = np.minimum(psf, np.quantile(psf, 0.3, weights=psf, method="inverted_cdf"))
    overlap = 0.03 * max(psf.shape)
    halves = [centred(psf * (sign * along > -overlap)) for sign in (1, -1)]
    return [resampled(psf, tracing.STEP), *halves, *map(np.flip, (psf, *halves))]


def in_detail(scorer: Scorer, best: Hypothesis) -> Hypothesis:
    """Traces in full detail. The judge hardly sees that, so it must object clearly."""
    pyramid = scorer.toned_pyramid(best.gamma)
    psf = tracing.in_detail(pyramid, scorer.widest, best.candidate.psf)
    new = scorer.scored(_with_psf(best, psf))
    return new if scorer.lead(new, best) > -LEAST_IMPROVEMENT else best


def enlarged(scorer: Scorer, best: Hypothesis) -> Hypothesis:
    """A wide outline comes from a small copy of the picture, and needs two passes in detail."""
    return in_detail(scorer, best) if best.factor > 1 else best


def on_text(scorer: Scorer, best: Hypothesis) -> Hypothesis | None:
    psf = fitted_to_text(scorer.toned_pyramid(best.gamma), best.candidate.psf)
    return None if psf is None else scorer.scored(_with_psf(best, psf))


def as_a_line(scorer: Scorer, best: Hypothesis) -> Hypothesis | None:
    if not best.candidate.is_like_a_line:
        return None
    line = straight_line(scorer.toned_pyramid(best.gamma), best.candidate)
    return scorer.scored(replace(best, candidate=line))


def finished(scorer: Scorer, outline: Hypothesis) -> Hypothesis:
    """Fits the outline as a line, and if that does not already gain more, in detail and on text.
    A line has only two numbers to get wrong, so it wins unless the judge objects clearly.
    """
    line = as_a_line(scorer, outline)
    if line and scorer.lead(line, outline) > 0:
        return line
    best, text = threads.each(lambda fit: fit(scorer, outline), (in_detail, on_text))
    best = text if text and scorer.lead(text, best) > LEAST_IMPROVEMENT else best
    return line if line and scorer.lead(line, best) > -LEAST_IMPROVEMENT else best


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
    "": [retraced, restarted, enlarged, finished, softened],
    "motion": [softened],
    "disk": [toned, softened],
    "gaussian": [toned, softened],
}
