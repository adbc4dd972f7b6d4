"""A trial is a quick deconvolution in grey, by which PSFs and tone curves are compared."""

from typing import NamedTuple

import numpy as np

from imrestore import threads
from imrestore.blur.crops import Crops
from imrestore.blur.periodic import PeriodicGrid, gradient, gradient_adjoint, squared_length
from imrestore.image.arrays import Array, Scalars

GAMMAS = (1.0, 1.25, 1.55, 1.9, 2.4)  # from a linear sensor to sRGB
START_GAMMA = GAMMAS[2]  # assumed until there is a PSF to estimate it with
STEPS = 8
RELAXATION = 1.7
DATA_PENALTY = 0.15  # ADMM's penalty on y = Kx, over lambda
GRADIENT_PENALTY = 12.0  # and on d = ∇x
LEAST_SIGMA = 0.006  # noise that stands for what no model explains


class Trial(NamedTuple):
    """Grey images as (crop, row, column), in stored values divided by `peak`."""

    before: Array
    after: Array
    residual: Array  # the result blurred again, less the data
    peak: float  # the brightest value of the data, but for outliers
    gamma: float = 0.0  # of the tone curve, or 0 if nothing was deconvolved
    undershoot: Scalars = 0.0  # how far the result fell below black, before it was clipped


def unchanged(crops: Crops) -> Trial:
    """A trial that deconvolves nothing, for the judge to look at the picture itself."""
    before = crops.curve.to_stored(crops.grey)
    peak = max(float(np.quantile(before[:, ::4, ::4], 0.998)), 0.05)
    before /= peak
    return Trial(before, before, np.zeros_like(before), peak)


def deconvolved(crops: Crops, psf: Array, sigma: float) -> Trial:
    """Takes a few steps of ADMM on λ/2·Σ weight·(Kx − z)² + TV(x), in linear light.

    The judge was trained on exactly these steps, so no solver of `solvers/` can stand in for them.
    """
    curve = crops.curve
    grid = PeriodicGrid(crops.grey.shape[1:], psf.shape)
    before, _, _, peak, *_ = unchanged(crops)
    z = grid.extended(crops.grey / peak)
    weights = grid.padded(crops.valid * curve.weights(peak * before), 0)
    lower_bound = grid.padded(np.where(crops.clipped, grid.cropped(z), -np.inf), -np.inf)
    lam = 0.6 * np.hypot(sigma / peak, LEAST_SIGMA) ** -1.5 * float(np.sum(psf**2) / 0.03) ** -0.3
    mu = float(GRADIENT_PENALTY / DATA_PENALTY / lam)
    K = grid.response(psf)
    inverse = 1 / (abs(K) ** 2 + mu * grid.laplacian)

    # The splits are y = Kx and d = ∇x, with the scaled duals u and v.
    y, d = z, gradient(z)
    u, v = np.zeros_like(y), np.zeros_like(d)
    for _ in range(STEPS):
        spectrum = inverse * (K.conj() * grid.fft(y - u) + mu * grid.fft(gradient_adjoint(d - v)))
        Kx = grid.ifft(K * spectrum)
        x = grid.ifft(spectrum)
        u += RELAXATION * (Kx - y) + y
        y = np.maximum((weights * z + DATA_PENALTY * u) / (weights + DATA_PENALTY), lower_bound)
        u -= y
        d += RELAXATION * (gradient(x) - d) + v
        v = d / np.maximum(GRADIENT_PENALTY * np.sqrt(squared_length(d)), 1)
        d -= v

    def stored(linear: Array) -> Array:
        return curve.to_stored(peak * grid.cropped(linear)).clip(0, 1) / peak

    residual = (stored(Kx) - before) * crops.valid
    undershoot = np.maximum(-grid.cropped(x), 0) / curve.slope(np.maximum(peak * before, 0.1))
    return Trial(before, stored(x), residual, peak, curve.gamma, undershoot)


def best_gamma(crops: Crops, psf: Array) -> float:
    """Estimates the gamma of the tone curve, as that which leaves the least residual. Under a wrong
    one only an image with halos would fit the data, and TV suppresses those.
    """
    rim = min(max(psf.shape) // 2, min(crops.size) // 4) + 1

    def cost(gamma: float) -> float:
        trial = deconvolved(crops.with_gamma(gamma).in_luma(), psf, crops.sigma)
        return float(abs(trial.residual[:, rim:-rim, rim:-rim]).mean())

    costs = threads.each(cost, GAMMAS[:2])
    while len(costs) < len(GAMMAS) and not costs[-1] > min(costs):
        costs.append(cost(GAMMAS[len(costs)]))
    if len(costs) == 2:
        return GAMMAS[0]
    log_gammas = np.log(GAMMAS[len(costs) - 3 : len(costs)])
    parabola = np.polyfit(log_gammas, costs[-3:], 2)
    finer = np.linspace(log_gammas[0], log_gammas[-1], 12)
    return float(np.exp(finer[np.polyval(parabola, finer).argmin()]))
