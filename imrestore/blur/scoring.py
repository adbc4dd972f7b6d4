"""Scores PSFs, tone curves and strengths on one picture, by the gain that the judge predicts."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache

from imrestore import threads
from imrestore.blur import judge
from imrestore.blur.candidate import IDENTITY, Candidate
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.support import reduced
from imrestore.blur.trial import best_gamma, deconvolved

CONVINCING = 2.5  # dB


@dataclass(frozen=True)
class Hypothesis:
    """A way to deblur a picture. `Scorer.scored` fills in its gain and peak."""

    candidate: Candidate
    gamma: float  # of the tone curve
    model_error: float = 0.0  # the σ of extra noise that allows for a wrong PSF, over the peak
    gain: float = 0.0  # the predicted gain in dB
    peak: float = 1.0  # the picture's brightest value
    score: float = 0.0  # the gain as `plausibility` corrects it

    @property
    def factor(self) -> float:
        """The power of √2 by which to downscale, so that the PSF has a size the judge knows."""
        steps = math.ceil(2 * math.log2(max(self.candidate.psf.shape) / judge.WIDEST))
        return 2 ** (max(steps, 0) / 2)

    @property
    def is_convincing(self) -> bool:
        """Whether it needs no second opinion. Of a wide PSF, the tracer often finds a part."""
        return self.gain > CONVINCING and self.factor <= 2


class Scorer:
    """Scores hypotheses on one picture, and remembers each trial."""

    def __init__(self, pyramid: Pyramid, widest: int = 0) -> None:
        self.pyramid = pyramid
        self.widest = widest
        self.toned_pyramid = cache(pyramid.with_gamma)  # so each gamma is applied only once
        self._crops = cache(pyramid.crops)
        self._toned_crops = cache(lambda factor, gamma: self._crops(factor).with_gamma(gamma))
        self._results: dict[tuple[object, ...], tuple[float, float]] = {}

    def scored(self, hypothesis: Hypothesis, factor: float | None = None) -> Hypothesis:
        """Scores a hypothesis on the picture downscaled by `factor`, by default its own."""
        factor = factor or hypothesis.factor
        psf = reduced(hypothesis.candidate.psf, factor)
        key = (psf.tobytes(), psf.shape, hypothesis.gamma, hypothesis.model_error, factor)
        if key not in self._results:
            gamma = hypothesis.gamma if self.pyramid.is_photograph else 1
            crops = self._toned_crops(factor, gamma)
            sigma = math.hypot(crops.sigma, hypothesis.model_error * hypothesis.peak / factor**0.5)
            trial = deconvolved(crops, psf, sigma)
            prediction = judge.predict(trial)
            weights = judge.cell_means(~crops.masked) ** 4
            self._results[key] = prediction.gain(weights), trial.peak
        gain, peak = self._results[key]
        return replace(hypothesis, gain=gain, peak=peak)

    def beyond_denoising(self, hypothesis: Hypothesis) -> Hypothesis:
        """Scores it, less what a trial with no blur gains."""
        scored = self.scored(hypothesis)
        merely_denoised = self.scored(replace(scored, candidate=IDENTITY), scored.factor)
        return replace(scored, gain=scored.gain - max(merely_denoised.gain, 0))

    def gains(self, hypotheses: Sequence[Hypothesis]) -> list[float]:
        """Their gains at one scale, which is that of the widest. At its own scale a part of the
        true PSF would gain more than the whole.
        """
        factor = max(each.factor for each in hypotheses)
        return threads.each(lambda each: self.scored(each, factor).gain, hypotheses)

    def lead(self, one: Hypothesis, other: Hypothesis) -> float:
        """The decibels by which one gains more than the other."""
        first, second = self.gains([one, other])
        return first - second

    def best(self, hypotheses: Iterable[Hypothesis]) -> Hypothesis:
        """Picks the highest gain, in duels from the narrowest PSF to the widest."""
        best, *others = sorted(hypotheses, key=lambda each: each.factor)
        for other in others:
            best = other if self.lead(other, best) > 0 else best
        return self.scored(best)

    def with_best_gamma(self, hypothesis: Hypothesis) -> Hypothesis:
        """Estimates the tone curve that suits the PSF. The result still has to be scored."""
        if not (self.pyramid.is_photograph and self.pyramid.overview.contrast):
            return replace(hypothesis, gamma=1.0)
        psf = reduced(hypothesis.candidate.psf, hypothesis.factor)
        gamma = best_gamma(self._crops(hypothesis.factor), psf)
        return replace(hypothesis, gamma=gamma)
