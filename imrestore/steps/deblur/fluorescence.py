"""Lambda for a microscope's images, and the prior for runs that state their energy. Fluorescence
has no sharp edges for TV to keep.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from imrestore.blur.saturation import Clipped
from imrestore.functions import Box, SquaredDistance
from imrestore.image.arrays import Array, Scalars
from imrestore.image.missing import filled, missing_in
from imrestore.image.sampling import planes, shrunk
from imrestore.image.sigma import robust_sigma
from imrestore.noise import Noise
from imrestore.operators.basis import Basis
from imrestore.priors.base import ConvexPrior
from imrestore.priors.observation import Observation
from imrestore.priors.risk import Evidence
from imrestore.solvers.problem import Problem, Term


class Quadratic(ConvexPrior):
    """Half the squared gradient, over the range of the values. The flux is kept."""

    name = "quadratic"

    def terms(self, observed: Observation) -> list[Term]:
        return [Term(SquaredDistance(0, 1 / observed.scale), observed.gradient)]

    def problem(self, observed: Observation) -> Problem:
        # Otherwise the bound at black adds light, and under Poisson noise the prior takes some.
        means = observed.z.reshape(len(observed.z), -1).mean(axis=1, dtype=float)
        if observed.box and _holds_all_light(observed) and np.all(means > observed.box.low):
            observed = replace(observed, box=KeptFlux(float(observed.box.low), means))
        return super().problem(observed)

    def best_lambda(self, evidence: Evidence) -> float:
        return evidence.tv_lambda  # the step's, which knows the PSF


class KeptFlux(Box):
    """x ≥ low, and each channel has its given mean. The nearest such x is max(x − cut, 0) + low."""

    is_entrywise = False

    def __init__(self, low: float, means: Array) -> None:
        super().__init__(low)
        self._means, self._last_cuts = means - low, np.full(len(means), low)

    def prox(self, x: Array, step: Scalars) -> Array:
        return self._nearest(x, np.full(len(x), self.low))

    def dual_ascent(self, w: Array, y: Array, nu: float, rho: float) -> Array:
        moved = y * (1 / nu)
        moved += w
        move = self._nearest(moved, self._last_cuts)
        np.subtract(w, move, out=move)
        reflected = np.multiply(move, 2 * nu, out=moved)
        reflected += y
        move *= rho * nu
        y += move
        return reflected

    def _nearest(self, x: Array, cuts: Array) -> Array:
        """Newton's method moves the `cuts` to their places."""
        light, rounding = np.empty_like(x), 20 * np.finfo(x.dtype).eps
        for c, mean in enumerate(self._means):
            for _ in range(50):
                np.subtract(x[c], float(cuts[c]), out=light[c])
                excess = float(light[c].clip(0, np.inf, out=light[c]).mean()) - mean
                if abs(excess) <= rounding * (mean + abs(cuts[c])):
                    break
                lit = np.count_nonzero(light[c] > 0) / x[c].size
                cuts[c] = cuts[c] + excess / lit if lit else float(x[c].mean()) - mean
        light += self.low
        return light


def _holds_all_light(observed: Observation) -> bool:
    clipped = isinstance(observed, Clipped) and observed.saturated.any()
    capped = observed.box and np.isfinite(observed.box.high)
    spoilt = observed.known is not None or (observed.noise and observed.noise.has_outliers)
    return not (clipped or capped or spoilt)


def floor_of(sample: Array) -> float:
    """Zero, unless more was subtracted from the image than its background."""
    images = planes(sample)
    if min(images.shape[1:]) < 4 or not np.isfinite(means := shrunk(images, 4)).any():
        return 0.0
    noise = robust_sigma(np.diff(images)) / 2**0.5 / 4  # of a mean of 16 pixels
    return min(float(np.nanmin(means) + 6 * noise), 0.0)


def quadratic_lambda(
    sample: Array,
    psfs: Sequence[Array],
    spacing: tuple[float, ...] | None,
    noise: Noise,
    given: bool,
) -> float:
    """For ½‖Dx‖². Unless the noise's level was `given`, the PSF's error counts as noise too, but
    only in part, since much of it is haze from past the frame.
    """
    parts = zip(np.split(sample, len(psfs), axis=1), psfs, strict=True)
    slopes, variance = np.mean([likeliest(part, psf, spacing) for part, psf in parts], axis=0)
    if given or noise.sigma:
        variance = max(noise.sigma * (noise.sigma if given else variance**0.5), 1e-6 * variance)
    brightness = float(np.nanmean(abs(sample - noise.black))) or 1.0
    return float(noise.lambda_unit(brightness, variance**0.5) * slopes / variance)


def likeliest(sample: Array, psf: Array, spacing: tuple[float, ...] | None) -> tuple[float, float]:
    """The variances s of the scene's slopes and v of the noise that explain the sample best.

    A cosine coefficient of the data then has the variance v + s·|H|²/|D|², where H is the response
    of the blur and D that of the gradient. The best λ for ½‖Kx − z‖² against ½‖Dx‖² is s/v.
    """
    from scipy import fft
    from scipy.optimize import minimize_scalar

    images = np.concatenate([filled(block, missing_in(block)) for block in sample])
    basis, size = Basis("cosine", images.shape[1:]), float(abs(images).max()) or 1.0
    psf = psf[(None,) * (len(basis.size) - psf.ndim)]
    power = (fft.dctn(images / size, axes=basis.axes, norm="ortho") ** 2).mean(axis=0)
    slopes = basis.laplacian(spacing or (1.0,) * psf.ndim).ravel()[1:]
    gains = abs(basis.response(psf, tuple(k // 2 for k in psf.shape))).ravel()[1:] ** 2 / slopes
    if not (gains.size and power.ravel()[1:].any()):
        return size**2, size**2
    # Coefficients of like gain are pooled, which makes the search cost nothing.
    bins = np.rint(8 * np.log(gains.clip(1e-14) / 1e-14)).astype(int)
    counts, powers = np.bincount(bins) / bins.size, np.bincount(bins, power.ravel()[1:]) / bins.size
    gains = 1e-14 * np.exp(np.arange(len(counts)) / 8)

    def noise(ratio: float) -> float:
        return float(powers @ (1 / (1 + ratio * gains)))

    def negative_log_likelihood(logarithm: float) -> float:
        ratio = math.exp(logarithm)
        return float(counts @ np.log1p(ratio * gains)) + math.log(noise(ratio))

    ratio = math.exp(minimize_scalar(negative_log_likelihood, bounds=(-7, 16), method="bounded").x)
    return ratio * noise(ratio) * size**2, noise(ratio) * size**2
