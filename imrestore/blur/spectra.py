"""How well a PSF explains a picture's power spectrum.

A blur leaves gaps in the spectrum. Where the picture has power that the PSF could not have let
through, the PSF is wrong. Models are compared by Whittle's likelihood, Σ power/model + log model.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imrestore import threads
from imrestore.image.arrays import Array, Shape
from imrestore.operators.basis import Basis

PIXELS = 1 << 21  # in all windows together
DOUBT = 2e-4  # the gain in likelihood per frequency at which an error is half believed


class Fit(NamedTuple):
    loss: float  # the negative log-likelihood per frequency
    misfit: float  # the σ of white noise that would harm a restoration as the PSF's error does
    floor: float = 0.0  # the σ of the white noise


class Spectra:
    """The power of the slopes in overlapping windows of grey images, which may have NaN.

    Windows in which something is `clipped` are left out. If all are such, no misfit can be told.
    """

    def __init__(self, images: Array, support: Shape, clipped: Array | None = None) -> None:
        side = max(64, 3 * max(support) // 16 * 16)
        self._basis = Basis("fourier", tuple(min(side, n - 1) for n in images.shape[1:]))
        self._tapers = [np.hanning(n + 2)[1:-1] for n in self._basis.size]
        taper = np.outer(*self._tapers).astype("f")
        images = np.where(finite := np.isfinite(images), images, np.nan)
        self.scale = float(images[finite].std() if finite.any() else 0) or 1.0
        rows, columns = (
            np.linspace(0, n - 1 - k, max(round(2 * n / k) - 1, 1)).astype(int)
            for n, k in zip(images.shape[1:], taper.shape, strict=True)
        )
        corners = np.reshape(np.meshgrid(np.arange(len(images)), rows, columns), (3, -1))
        self._spoilt = False
        if clipped is not None and clipped.any():
            spoilt = sliding_window_view(clipped, taper.shape, (1, 2))[*corners].any(axis=(1, 2))
            self._spoilt = bool(spoilt.all())
            corners = corners if self._spoilt else corners[:, ~spoilt]
        count = min(corners.shape[1], max(PIXELS // taper.size, 4))
        corners = corners[:, np.random.default_rng(0).permutation(corners.shape[1])[:count]]
        laplacian = self._basis.laplacian((1, 1))
        # The lowest frequencies leak into each other, and the highest hold little but noise.
        self._band = (laplacian > (10 / min(taper.shape)) ** 2) & (laplacian < 5)

        def power_along(axis: int) -> Array:
            slopes = (np.diff(images, axis=axis) / self.scale).astype("f", copy=False)
            slopes[np.isnan(slopes)] = 0
            windows = sliding_window_view(slopes, taper.shape, (1, 2))[*corners]
            windows *= taper
            spectra = self._basis.forward(windows).reshape(count, -1)
            return abs(spectra.compress(self._band.ravel(), axis=1)) ** 2

        self.power = np.add(*threads.each(power_along, (1, 2))) / np.sum(taper**2) + 1e-12
        self.laplacian = laplacian[self._band]
        self.frequency = np.hypot(*np.ix_(*self._basis.frequencies))[self._band]
        self.leak = 3.6 / min(taper.shape)  # the deviation of the frequencies that share a bin
        self.angle = np.arctan2(*np.ix_(*self._basis.frequencies))[self._band]

    def passed(self, psf: Array) -> Array:
        """The share of the power that a PSF lets through, as the windows see it."""
        from scipy.fft import irfft2, rfft2

        lags = [np.arange(1 - k, k) for k in psf.shape]
        grid = [len(lag) for lag in lags]
        overlap = irfft2(abs(rfft2(psf, grid)) ** 2, grid)[np.ix_(*lags)]
        down, across = (
            np.interp(lag, np.arange(1 - len(t), len(t)), np.correlate(t, t, "full") / (t @ t))
            for lag, t in zip(lags, self._tapers, strict=True)
        )
        centre = tuple(k - 1 for k in psf.shape)
        response = self._basis.response(overlap * np.outer(down, across), centre)
        return np.maximum(response.real[self._band], 1e-12)

    def fit(self, psf: Array, quick: bool = False) -> Fit:
        """Of scene·(passed + error) + noise, where the scene's spectrum is any smooth one.

        A `quick` fit tells no misfit.
        """
        if self._spoilt or len(self.laplacian) < 100:
            return Fit(0.0, 0.0)
        power, passed, L = self.power.mean(axis=0, dtype=float), self.passed(psf), self.laplacian
        radius = np.interp(L**0.25, (L.min() ** 0.25, L.max() ** 0.25), (-1, 1))
        rings = np.polynomial.legendre.legvander(radius, 4).T
        waves = [f(n * self.angle) for n in (2, 4, 8) for f in (np.cos, np.sin)]
        # Level and upright edges make narrow ridges along the axes.
        ridges = [np.exp(-abs(f(self.angle)) * L**0.5 / 0.05) for f in (np.cos, np.sin)]
        shapes = np.array([*rings, *ridges, *waves, *(radius * wave for wave in waves[:4])])
        logs = np.zeros(len(shapes) + 2)
        logs[0] = np.log(np.sum(power * passed) / np.sum(passed**2))
        logs[-1] = np.log(np.quantile(power / L, 0.2))
        losses = []
        for start in (-40, np.log(1e-3))[quick:]:  # without an error, and with one
            logs[-2] = start
            for _ in range(10 if quick else 20):  # Fisher's scoring
                scene = np.exp(logs[:-2] @ shapes)
                error, noise = scene * np.exp(logs[-2]), L * np.exp(logs[-1])
                model = scene * passed + error + noise
                slopes = np.vstack([shapes * (model - noise), error, noise]) / model
                curvature = slopes @ slopes.T + np.eye(len(logs))
                step = np.linalg.solve(curvature, slopes @ np.minimum(power / model - 1, 10))
                logs += 0.7 * step / max(abs(step).max() / 2, 1)
            losses.append(np.mean(power / model + np.log(model)))
        amplified = passed * (scene / (model - error)) ** 2  # by Wiener's filter, trusting the PSF
        gain = max(float(losses[0] - losses[-1]), 0)
        belief = gain / (gain + DOUBT)
        variance = float(belief * np.average(error / L, weights=amplified))
        return Fit(
            float(min(losses)), self.scale * variance**0.5, self.scale * np.exp(logs[-1] / 2)
        )
