"""Tries PSFs, tone curves and strengths on a picture, and lets the judge choose."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

from imrestore.blur import judge
from imrestore.blur.candidates import Candidate
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.support import reduced
from imrestore.blur.trial import best_gamma, tried

SIDE, PIXELS = 224, 2 * 224**2  # of the regions on which a PSF is tried
ERRORS = (0.008, 0.016, 0.03)  # allowances for a wrong PSF, as noise against the brightest value


@dataclass(frozen=True)
class Entry:
    """A way to deblur a picture, and what the judge makes of it."""

    candidate: Candidate
    gamma: float
    error: float = 0.0
    gain: float = 0.0  # in dB
    top: float = 1.0  # the brightest value
    share: float = 1.0  # of its change, that leaves the least error
    support: float = 0.0  # in dB, from what the judge does not see

    @property
    def factor(self) -> float:
        """By which the picture is reduced, so that the PSF is of a size that the judge knows."""
        return 2 ** (
            max(math.ceil(2 * math.log2(max(self.candidate.psf.shape) / judge.WIDEST)), 0) / 2
        )

    @property
    def merit(self) -> float:
        return self.gain + self.support


class Contest:
    def __init__(self, pyramid: Pyramid) -> None:
        self.pyramid = pyramid
        self._regions = cache(lambda factor: pyramid.regions(factor, SIDE, PIXELS))
        self._judged: dict[tuple[object, ...], tuple[float, float, float]] = {}

    def judged(self, entry: Entry, factor: float | None = None) -> Entry:
        factor = factor or entry.factor
        psf = reduced(entry.candidate.psf, factor)
        if (
            key := (psf.tobytes(), psf.shape, entry.gamma, entry.error, factor)
        ) not in self._judged:
            regions = self._regions(factor).under(entry.gamma)
            sigma = math.hypot(regions.sigma, entry.error * entry.top / factor**0.5)
            trial, counted = tried(regions, psf, sigma), judge.in_cells(~regions.hidden) ** 4
            verdict = judge.judged(trial)
            share = verdict.best_share(counted, trial.after - trial.before)
            self._judged[key] = verdict.gain(counted), trial.top, share
        gain, top, share = self._judged[key]
        return replace(entry, gain=gain, top=top, share=share)

    def winner(self, entries: Iterable[Entry]) -> Entry:
        """Each pair is compared at the scale of its wider PSF."""
        best, *others = sorted(entries, key=lambda entry: -entry.factor)
        best = self.judged(best)
        for other in others:
            if (other := self.judged(other, best.factor)).merit > best.merit:
                best = other if other.factor == best.factor else self.judged(other)
        return best

    def toned(self, entry: Entry, exact: bool = False) -> Entry:
        """Returns it under the tone curve that suits its PSF, and not yet judged again."""
        psf = reduced(entry.candidate.psf, entry.factor)
        bent = self.pyramid.is_photograph and self.pyramid.overview.contrast
        gamma = best_gamma(self._regions(entry.factor), psf, exact) if bent else 1.0
        return replace(entry, gamma=gamma)

    def sized(self, entry: Entry, ratio: float) -> Entry:
        """Returns its named shape, made larger or smaller in such steps for as long as it gains."""
        best = entry
        for step in (ratio, 1 / ratio):
            others = (entry.candidate.scaled(step**n) for n in (1, 2, 3))
            if (
                best := self._climbed(entry, (replace(entry, candidate=c) for c in others))
            ) is not entry:
                break
        return best

    def softened(self, entry: Entry) -> Entry:
        """Returns it as gentle as serves the picture best."""
        return self._climbed(entry, (replace(entry, error=error) for error in ERRORS))

    def _climbed(self, best: Entry, others: Iterable[Entry]) -> Entry:
        factor = best.factor
        for other in others:
            if (other := self.judged(other, factor)).gain <= best.gain:
                break
            best = other
        return best
