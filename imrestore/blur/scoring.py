"""Scores PSFs, tone curves and strengths on one picture, by the gain that the judge predicts."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

from imrestore.blur import judge
from imrestore.blur.candidates import Candidate
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.support import reduced
from imrestore.blur.trial import best_gamma, deconvolved

SIDE = 224  # of the crops on which a PSF is tried
PIXELS = 2 * SIDE**2
MODEL_ERRORS = (0.008, 0.016, 0.03)  # the values of `Hypothesis.model_error` that are tried


@dataclass(frozen=True)
class Hypothesis:
    """A way to deblur a picture. `Scorer.scored` fills in its gain, peak and share."""

    candidate: Candidate
    gamma: float  # of the tone curve
    model_error: float = 0.0  # the σ of extra noise that allows for a wrong PSF, over the peak
    gain: float = 0.0  # the predicted gain in dB
    peak: float = 1.0  # the picture's brightest value
    share: float = 1.0  # the fraction of the change that leaves the least error
    bonus: float = 0.0  # in dB, for what the judge does not see: see `plausibility`

    @property
    def factor(self) -> float:
        """The power of √2 by which to downscale, so that the PSF has a size the judge knows."""
        steps = math.ceil(2 * math.log2(max(self.candidate.psf.shape) / judge.WIDEST))
        return 2 ** (max(steps, 0) / 2)

    @property
    def score(self) -> float:
        return self.gain + self.bonus


class Scorer:
    """Scores hypotheses on one picture, and remembers each trial."""

    def __init__(self, pyramid: Pyramid) -> None:
        self.pyramid = pyramid
        self._crops = cache(lambda factor: pyramid.crops(factor, SIDE, PIXELS))
        self._results: dict[tuple[object, ...], tuple[float, float, float]] = {}

    def scored(self, hypothesis: Hypothesis, factor: float | None = None) -> Hypothesis:
        """Scores a hypothesis on the picture downscaled by `factor`, by default its own."""
        factor = factor or hypothesis.factor
        psf = reduced(hypothesis.candidate.psf, factor)
        key = (psf.tobytes(), psf.shape, hypothesis.gamma, hypothesis.model_error, factor)
        if key not in self._results:
            crops = self._crops(factor).with_gamma(hypothesis.gamma)
            sigma = math.hypot(crops.sigma, hypothesis.model_error * hypothesis.peak / factor**0.5)
            trial = deconvolved(crops, psf, sigma)
            prediction = judge.predict(trial)
            weights = judge.cell_means(~crops.masked) ** 4
            share = prediction.best_share(weights, trial.after - trial.before)
            self._results[key] = prediction.gain(weights), trial.peak, share
        gain, peak, share = self._results[key]
        return replace(hypothesis, gain=gain, peak=peak, share=share)

    def best(self, hypotheses: Iterable[Hypothesis]) -> Hypothesis:
        """Picks the highest score. Each pair is compared at the scale of its wider PSF."""
        best, *others = sorted(hypotheses, key=lambda each: -each.factor)
        best = self.scored(best)
        for other in others:
            other = self.scored(other, best.factor)
            if other.score > best.score:
                best = other if other.factor == best.factor else self.scored(other)
        return best

    def with_best_gamma(self, hypothesis: Hypothesis, psf_is_exact: bool = False) -> Hypothesis:
        """Estimates the tone curve that suits the PSF. The result still has to be scored."""
        if not (self.pyramid.is_photograph and self.pyramid.overview.contrast):
            return replace(hypothesis, gamma=1.0)
        psf = reduced(hypothesis.candidate.psf, hypothesis.factor)
        gamma = best_gamma(self._crops(hypothesis.factor), psf, psf_is_exact)
        return replace(hypothesis, gamma=gamma)

    def with_best_size(self, hypothesis: Hypothesis, ratio: float) -> Hypothesis:
        """Grows or else shrinks a named shape by this ratio, up to three times, while it gains."""
        for step in (ratio, 1 / ratio):
            sizes = (hypothesis.candidate.scaled(step**n) for n in (1, 2, 3))
            best = self._hill_climb(hypothesis, (replace(hypothesis, candidate=c) for c in sizes))
            if best is not hypothesis:
                return best
        return hypothesis

    def with_best_model_error(self, hypothesis: Hypothesis) -> Hypothesis:
        """Raises the allowance for a wrong PSF, which softens the result, while that gains."""
        softer = (replace(hypothesis, model_error=error) for error in MODEL_ERRORS)
        return self._hill_climb(hypothesis, softer)

    def _hill_climb(self, best: Hypothesis, others: Iterable[Hypothesis]) -> Hypothesis:
        """Takes the others in turn, until one gains no more than the one before."""
        factor = best.factor
        for other in others:
            other = self.scored(other, factor)
            if other.gain <= best.gain:
                break
            best = other
        return best
