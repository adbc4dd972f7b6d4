"""How well a PSF explains a picture's power spectrum.

A blur nearly removes some frequencies. Where the picture has power that the PSF could not have let
through, the PSF is wrong.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imrestore import threads
from imrestore.blur import whittle
from imrestore.image.arrays import Array, Shape
from imrestore.operators.basis import Basis

PIXELS = 1 << 20  # in all windows together
SIGNIFICANT = 2e-4  # the gain in log-likelihood per frequency at which a misfit counts by half


class Fit(NamedTuple):
    loss: float  # the negative log-likelihood per frequency
    misfit: float  # the σ of white noise that would harm a restoration as the PSF's error does
    noise_sigma: float = 0.0  # the σ of the white noise


class Spectra:
    """The power spectra of the gradient, in overlapping windows of grey images that may have NaN.

    The windows are about three times as large as the PSF's `support`. Those with a `clipped` pixel
    are left out. If all have one, `fit` gives zeros.
    """

    def __init__(self, images: Array, support: Shape, clipped: Array | None = None) -> None:
        side = max(64, 3 * max(support) // 16 * 16)
        self._basis = Basis("fourier", tuple(min(side, n - 1) for n in images.shape[1:]))
        self._tapers = [np.hanning(n + 2)[1:-1] for n in self._basis.size]
        taper = np.outer(*self._tapers).astype("f")
        finite = np.isfinite(images)
        images = np.where(finite, images, np.nan)
        self.scale = float(images[finite].std() if finite.any() else 0) or 1.0
        rows, columns = (
            np.linspace(0, n - 1 - k, max(round(2 * n / k) - 1, 1)).astype(int)
            for n, k in zip(images.shape[1:], taper.shape, strict=True)
        )
        corners = np.reshape(np.meshgrid(np.arange(len(images)), rows, columns), (3, -1))
        self._all_clipped = False
        if clipped is not None and clipped.any():
            windows = sliding_window_view(clipped, taper.shape, (1, 2))[*corners]
            is_clipped = windows.any(axis=(1, 2))
            self._all_clipped = bool(is_clipped.all())
            corners = corners if self._all_clipped else corners[:, ~is_clipped]
        count = min(corners.shape[1], max(PIXELS // taper.size, 4))
        corners = corners[:, np.random.default_rng(0).permutation(corners.shape[1])[:count]]
        laplacian = self._basis.laplacian((1, 1))
        # The lowest frequencies leak into each other, and the highest hold little but noise.
        self._band = (laplacian > (10 / min(taper.shape)) ** 2) & (laplacian < 5)

        def power_along(axis: int) -> Array:
            differences = (np.diff(images, axis=axis) / self.scale).astype("f", copy=False)
            differences[np.isnan(differences)] = 0
            windows = sliding_window_view(differences, taper.shape, (1, 2))[*corners]
            windows *= taper
            spectra = self._basis.forward(windows).reshape(count, -1)
            return abs(spectra.compress(self._band.ravel(), axis=1)) ** 2

        self.power = np.add(*threads.each(power_along, (1, 2))) / np.sum(taper**2) + 1e-12
        self.laplacian = laplacian[self._band]
        self.frequency = np.hypot(*np.ix_(*self._basis.frequencies))[self._band]
        self.leakage = 3.6 / min(taper.shape)  # the σ of the frequencies that share a bin
        self.angle = np.arctan2(*np.ix_(*self._basis.frequencies))[self._band]

    def transfer(self, psf: Array) -> Array:
        """The PSF's squared frequency response, smoothed as the windows' taper smooths it."""
        from scipy.fft import irfft2, rfft2

        lags = [np.arange(1 - k, k) for k in psf.shape]
        grid = [len(lag) for lag in lags]
        autocorrelation = irfft2(abs(rfft2(psf, grid)) ** 2, grid)[np.ix_(*lags)]
        down, across = (
            np.interp(lag, np.arange(1 - len(t), len(t)), np.correlate(t, t, "full") / (t @ t))
            for lag, t in zip(lags, self._tapers, strict=True)
        )
        centre = tuple(k - 1 for k in psf.shape)
        response = self._basis.response(autocorrelation * np.outer(down, across), centre)
        return np.maximum(response.real[self._band], 1e-12)

    def fit(self, psf: Array, quick: bool = False) -> Fit:
        """Fits scene·(transfer + error) + noise, where the scene's spectrum is any smooth one.

        The error is power that the PSF should not have let through. The misfit comes from how much
        it improves on a fit without it, which a `quick` fit skips.
        """
        if self._all_clipped or len(self.laplacian) < 100:
            return Fit(0.0, 0.0)
        power = self.power.mean(axis=0, dtype=float)
        transfer = self.transfer(psf)
        L = self.laplacian
        basis = self._scene_basis()
        # The coefficients of the scene's log spectrum, then the logs of the error and the noise.
        theta = np.zeros(len(basis) + 2)
        theta[0] = np.log(np.sum(power * transfer) / np.sum(transfer**2))
        theta[-1] = np.log(np.quantile(power / L, 0.2))
        losses = []
        for log_error in [np.log(1e-3)] if quick else [-40, np.log(1e-3)]:
            theta[-2] = log_error
            for _ in range(10 if quick else 20):
                scene = np.exp(theta[:-2] @ basis)
                error = scene * np.exp(theta[-2])
                noise = L * np.exp(theta[-1])
                model = scene * transfer + error + noise
                derivatives = np.vstack([basis * (model - noise), error, noise])
                step = whittle.scoring_step(
                    power, model, derivatives, ridge=np.ones_like(theta), largest_excess=10
                )
                theta += 0.7 * step / max(abs(step).max() / 2, 1)
            losses.append(np.mean(whittle.losses(power, model)))

        wiener_gain = transfer * (scene / (model - error)) ** 2  # if the PSF is taken as exact
        improvement = max(float(losses[0] - losses[-1]), 0)
        significance = improvement / (improvement + SIGNIFICANT)
        variance = float(significance * np.average(error / L, weights=wiener_gain))
        noise_sigma = self.scale * np.exp(theta[-1] / 2)
        return Fit(float(min(losses)), self.scale * variance**0.5, noise_sigma)

    def _scene_basis(self) -> Array:
        """Smooth functions of the frequency, as rows, that span a scene's log spectrum."""
        L = self.laplacian
        radius = np.interp(L**0.25, (L.min() ** 0.25, L.max() ** 0.25), (-1, 1))
        radial = np.polynomial.legendre.legvander(radius, 4).T
        angular = [f(n * self.angle) for n in (2, 4, 8) for f in (np.cos, np.sin)]
        # Horizontal and vertical edges make narrow ridges along the axes.
        ridges = [np.exp(-abs(f(self.angle)) * L**0.5 / 0.05) for f in (np.cos, np.sin)]
        return np.array([*radial, *ridges, *angular, *(radius * wave for wave in angular[:4])])
