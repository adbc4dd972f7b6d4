"""A quick deconvolution in grey, by which PSFs and tone curves are compared."""

from typing import NamedTuple

import numpy as np

from imrestore import threads
from imrestore.blur.curve import GAMMAS
from imrestore.blur.regions import Regions
from imrestore.blur.torus import Torus, divergence, gradient, squared
from imrestore.image.arrays import Array, Scalars, Window

STEPS, RELAXATION = 8, 1.7
DUAL_STEPS = (0.15, 12.0)  # of the data, over lambda, and of the slopes
FLAT = 0.01  # the slope that costs next to nothing
SUNK = 0.15  # the slope that a value below black stands for, over the value before
LEAST_SIGMA = 0.006  # which stands for what no model explains


class Trial(NamedTuple):
    """Grey images on the stored scale, over the brightest value before."""

    before: Array
    after: Array
    residual: Array  # what the result, blurred again, misses
    top: float
    gamma: float = 0.0  # 0: nothing was tried
    sunk: Scalars = 0.0  # how far the result fell below black, before it was clipped


def untried(regions: Regions) -> Trial:
    before = regions.curve.values(regions.grey)
    before /= (top := max(float(np.quantile(before[:, ::4, ::4], 0.998)), 0.05))
    return Trial(before, before, np.zeros_like(before), top)


def tried(regions: Regions, psf: Array, sigma: float) -> Trial:
    """Minimises λ/2·Σ weight·(Kx − z)² + TV(x) in the light, by a few steps of ADMM."""
    curve, torus = regions.curve, Torus(regions.grey.shape[1:], psf.shape)
    before, _, _, top, *_ = untried(regions)
    z, (nu, stiffness) = torus.extended(regions.grey / top), DUAL_STEPS
    weights = torus.padded(regions.trusted * curve.weights(top * before), 0)
    least = torus.padded(np.where(regions.clipped, torus.inner(z), -np.inf), -np.inf)
    lam = 0.6 * np.hypot(sigma / top, LEAST_SIGMA) ** -1.5 * float(np.sum(psf**2) / 0.03) ** -0.3
    K, mu = torus.response(psf), float(stiffness / nu / lam)
    gain = 1 / (abs(K) ** 2 + mu * torus.laplacian)
    y, slopes = z, gradient(z)
    u, v = np.zeros_like(y), np.zeros_like(slopes)
    for _ in range(STEPS):
        scene = gain * (
            K.conj() * torus.forward(y - u) + mu * torus.forward(divergence(slopes - v))
        )
        blurred, x = torus.inverse(K * scene), torus.inverse(scene)
        u += RELAXATION * (blurred - y) + y
        y = np.maximum((weights * z + nu * u) / (weights + nu), least)
        u -= y
        slopes += RELAXATION * (gradient(x) - slopes) + v
        v = slopes / np.maximum(stiffness * np.sqrt(squared(slopes)), 1)
        slopes -= v
    after, again = (curve.values(top * torus.inner(a)).clip(0, 1) / top for a in (x, blurred))
    sunk = np.maximum(-torus.inner(x), 0) / curve.slope(np.maximum(top * before, 0.1))
    return Trial(before, after, (again - before) * regions.trusted, top, curve.gamma, sunk)


def _misfit(regions: Regions, psf: Array, inner: Window) -> float:
    """Under a wrong tone curve, only a scene with halos would fit, and the trial forgoes them."""
    return float(abs(tried(regions.in_luma(), psf, regions.sigma).residual[inner]).mean())


def _edges(regions: Regions, psf: Array, inner: Window) -> float:
    """A wrong tone curve leaves a halo on one side of each edge."""
    trial = tried(regions, psf, regions.sigma)
    sunk = SUNK * trial.before * (trial.after <= 0)  # a halo below black is not flat
    return float(np.log(squared(gradient(trial.after)) + sunk**2 + FLAT**2)[inner].mean())


def best_gamma(regions: Regions, psf: Array, exact: bool) -> float:
    """Returns that of the tone curve that suits this PSF. The misfit tells it more exactly than
    the edges do, but draws a search towards a part of the PSF, so it serves only an `exact` one.
    """
    rim = min(max(psf.shape) // 2, min(regions.size) // 4) + 1

    def cost(gamma: float) -> float:
        criterion = _misfit if exact else _edges
        return criterion(regions.under(gamma), psf, np.s_[:, rim:-rim, rim:-rim])

    costs = threads.each(cost, GAMMAS[:2])
    while len(costs) < len(GAMMAS) and not costs[-1] > min(costs):
        costs.append(cost(GAMMAS[len(costs)]))
    if len(costs) == 2:
        return GAMMAS[0]
    logs = np.log(GAMMAS[len(costs) - 3 : len(costs)])
    finer = np.linspace(logs[0], logs[-1], 12)
    return float(np.exp(finer[np.polyval(np.polyfit(logs, costs[-3:], 2), finer).argmin()]))
