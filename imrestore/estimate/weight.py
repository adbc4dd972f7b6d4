"""Lambda. Denoising searches for it, and the other tasks follow rules that
benchmarks/fit_lambda.py fitted.
"""

import math
from dataclasses import replace

import numpy as np

from imrestore.arrays import Array, total
from imrestore.estimate.noise import Estimate
from imrestore.estimate.sample import blocks, planes, shrunk
from imrestore.models.build import MODELS, build, data_term, picture_of, prior_terms
from imrestore.models.scene import Scene, filled, missing_in
from imrestore.operators import Identity
from imrestore.operators.basis import opponent
from imrestore.solvers import solve

# Each rule is log λ = a + b·log(first) + c·log(second), with the features named below.
RULES = {
    "denoise": (0.42, -0.29, 0.0),  # λσ, from σ/detail
    "deblur": (0.17, -0.54, -1.03),  # λσ, from σ/detail and sharpness
    "l1": (0.5, 0.66, 0.0),  # λ, from the share of pixels spared
    "l1-blur": (0.27, 2.06, -2.02),  # λ, from that share and sharpness
    "impulse-blur": (0.61, -0.51, -0.84),  # λ, from σ/detail and sharpness
    # These two were chosen by a search on random ellipse phantoms and the training images.
    "ct": (-0.6, -0.3, 0.0),  # λσ‖column‖, from the noise in the image over its range
    "mri": (-0.75, -0.3, 0.0),  # λσ, from the same
}
# A prior's best λ over that of TV, without and with an operator.
PRIOR_FACTORS = {
    "tv-aniso": (1.23, 1.49),
    "framelet": (1.38, 1.96),
    "haar-directional": (1.01, 1.22),
    "tgv": (1.04, 1.32),
    "tv-wavelet": (1.21, 1.49),
}
LEAST_NOISE = 5e-4  # of the image's range: about what rounding to 8 bits leaves
SPACING = 1.3  # between the values of λ that the search tries


def rule(name: str, first: float, second: float = 1.0) -> float:
    a, b, c = RULES[name]
    return math.exp(a) * first**b * second**c


def detail(sample: Array, estimate: Estimate, scale: float) -> float:
    """The mean step between 4×4 blocks, which neither noise nor a mild blur changes much."""
    grey = planes(sample)
    if estimate.noise.kind == "impulse":
        grey = np.where(np.isin(grey, estimate.extremes), np.nan, grey)
    side = min(4, *grey.shape[1:])
    seen = np.isfinite(grey)
    with np.errstate(invalid="ignore"):
        means = shrunk(np.where(seen, grey / scale, 0), side) / shrunk(seen.astype("f"), side)
    steps = np.concatenate([abs(np.diff(means, axis=axis)).ravel() for axis in (1, 2)])
    steps = steps[np.isfinite(steps)]
    mean, noise = float(steps.mean()) if steps.size else 0.0, 1.13 * estimate.sigma / scale / side
    return scale * max(mean**2 - noise**2, 0.1 * mean**2, 1e-6) ** 0.5


def choose_lambda(
    model: str,
    prior: str,
    sample: Array,
    estimate: Estimate,
    scale: float,
    sharpness: float | None,
    spacing: tuple[float, ...] | None = None,
) -> float:
    """`sharpness` is the length of a column of K, or None if K is the identity."""
    sigma = max(estimate.sigma, LEAST_NOISE * scale)
    ratio = sigma / detail(sample, estimate, scale)
    # One length covers all channels, and so acts on each √channels times more weakly.
    coupling = sample.shape[1] ** -0.5
    factor = PRIOR_FACTORS.get(prior, (1.0, 1.0))[sharpness is not None]
    factor *= 1 / coupling if prior == "tv-aniso" else 1
    if MODELS[model].noise == "impulse":
        spared = 1 - min(estimate.noise.level or 0, 0.95)
        return factor * coupling * _absolute(model, spared, ratio, sigma / scale, sharpness)

    # At the mean brightness, these likelihoods curve like the quadratic term with this λ.
    brightness = max(float(np.nanmean(abs(sample - estimate.black))), 1e-3 * scale)
    units = {"rayleigh": brightness / 2, "poisson": brightness}.get(model, 1.0)
    lam = (
        coupling * units / sigma * rule("deblur" if sharpness else "denoise", ratio, sharpness or 1)
    )
    if sharpness or estimate.correlated or prior == "nonlocal" or sample.size < 1024:
        return factor * lam
    # TV is searched in place of the slower priors, except for TGV, which differs most from it.
    searched, factor = (prior, 1.0) if prior == "tgv" else ("tv", factor)
    sample, estimate = sample - estimate.black, replace(estimate, sigma=sigma)
    return factor * _least_risk(model, searched, sample, estimate, lam, scale, spacing)


def _absolute(
    model: str, spared: float, ratio: float, noise: float, sharpness: float | None
) -> float:
    if sharpness:
        clean = rule("impulse-blur", ratio, sharpness)
        return clean if model == "impulse" else min(clean, rule("l1-blur", spared, sharpness))
    if model != "impulse":
        return rule("l1", spared)
    # Past 4, λ keeps every spared pixel exactly, which is right unless they are noisy too.
    return 1.3 + 12 / (1 + (noise / 0.02) ** 4)


def _least_risk(
    model: str,
    prior: str,
    sample: Array,
    estimate: Estimate,
    guess: float,
    scale: float,
    spacing: tuple[float, ...] | None,
) -> float:
    """The λ with the least estimated squared error, by Monte Carlo SURE.

    From Ramani, Blu and Unser, "Monte-Carlo SURE: a black-box optimization of regularization
    parameters for general denoising algorithms".
    """
    sigma, spectrum, tv = estimate.sigma, estimate.spectrum, prior == "tv"
    strip = np.concatenate(list(sample), axis=-1)
    strip = np.concatenate(
        list(blocks(strip, 48, 32 if tv else 12, 1 << 16 if tv else 1 << 15)), axis=-1
    )
    # On the unit scale, where float32 is safe. The likelihoods must keep their zero.
    gaussian = MODELS[model].noise == "gaussian"
    z = filled(strip, missing_in(strip))
    z = ((z - gaussian * z.mean()) / scale).astype(np.float32)
    level = max(float(abs(z).mean()), 1e-9)
    variance = (sigma / scale) ** 2 * (1 if gaussian else z / level)
    probe = np.random.default_rng(0).standard_normal(z.shape, np.float32)
    if spectrum is not None:  # the probe must be coloured as the noise is
        probe = np.tensordot(opponent(len(z)).T * np.sqrt(spectrum.ravel()), probe, 1).astype("f")
    nudge = 0.1 * sigma / scale * (1 if gaussian else np.sqrt(abs(z) / level + 1e-12))
    scene = Scene(z, Identity(z.shape), z, spacing=spacing)

    def denoised(noisy: Array, lam: float) -> Array:
        seen = replace(scene, z=noisy, start=noisy)
        problem = build(seen, data_term(model, seen, lam), prior_terms(prior, seen, None), scale=1)
        steps = 20 if gaussian and tv else 100
        return picture_of(solve(problem, tol=0, max_iter=steps, log_every=steps).x, seen)

    def risk(step: int) -> float:
        lam = guess * SPACING**step * (scale if gaussian else 1)
        x = denoised(z, lam)
        response = (denoised(z + nudge * probe, lam) - x) / nudge
        return total((x - z) ** 2) + 2 * total(variance * probe * response)

    risks = {step: risk(step) for step in (-1, 0, 1)}
    while (best := min(risks, key=risks.__getitem__)) in (min(risks), max(risks)):
        if abs(best) == 6:
            return guess * SPACING**best
        further = best + (1 if best > 0 else -1)
        risks[further] = risk(further)
    below, middle, above = (risks[best + i] for i in (-1, 0, 1))
    return guess * SPACING ** (best + (below - above) / (2 * (below - 2 * middle + above) or 1))
