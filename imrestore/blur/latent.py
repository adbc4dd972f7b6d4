"""The two halves of blind deblurring: the sharp image for a PSF, and the PSF for that image."""

import math

import numpy as np

from imrestore.blur.crops import Crops
from imrestore.blur.least_squares import fitted_taps
from imrestore.blur.periodic import PeriodicGrid, gradient, gradient_adjoint, squared_length
from imrestore.image.arrays import Array, Shape

CONTRAST = 0.1  # to which pictures are scaled
EDGE_QUANTILES = (0.965, 0.85)  # above which gradients count as edges: a few, and many
LARGEST_SUM = 1.6  # of a PSF that is fitted to edges, since they are only some of the scene's
POOLING = 0.12  # the share of a gradient's variance that comes from those around it
TYPICAL_GRADIENT = 0.02  # in a picture of that contrast
LEAST_GRADIENT = 0.001


class LatentImage:
    """The current estimate x of the sharp crops. Only its gradient is kept.

    Where the data z are masked or clipped, or lie past the frame, Kx takes their place.
    """

    def __init__(self, crops: Crops, support: Shape, contrast: float) -> None:
        """`support` is the PSF's shape. The crops are scaled from this `contrast` to CONTRAST."""
        self._grid = grid = PeriodicGrid(crops.size, support)
        grey = (crops.grey - crops.grey.mean()) * (CONTRAST / contrast)
        self.pixels = grey.size
        self._valid = grid.padded(crops.valid, False)
        self._lower_bound = grid.padded(np.where(crops.clipped, grey, -np.inf), -np.inf)
        self._z = grid.extended(grey)
        self._z_spectrum = grid.fft(self._z)
        self._gradient = gradient(self._z)

    def update(self, psf: Array, weight: float) -> None:
        """Minimises ‖Kx − z‖² + weight·‖∇x‖₀ by half-quadratic splitting, which leaves only strong
        edges. From Xu, Zheng and Jia, "Unnatural L0 sparse representation".
        """
        K = self._grid.response(psf)
        KtK = abs(K) ** 2
        Ktz = K.conj() * self._z_spectrum
        penalty = min(2 * weight, 0.5)
        while penalty < 1.5:
            self._gradient *= squared_length(self._gradient) > weight / penalty
            spectrum = self._solve(self._gradient, penalty, KtK, Ktz)
            penalty *= 4.5
        self._fill_data(K * spectrum)

    def psf_features(self, psf: Array) -> Array:
        """Computes six planes of the PSF's shape, from which the next PSF is estimated.

        0. This PSF.
        1. The non-negative least-squares PSF that turns the latent edges into the data's gradient.
        2. The same without constraints, from many edges.
        3. And from a few.
        4. The autocorrelation of the whitened data.
        5. The autocorrelation of the edges.
        """
        strength = squared_length(self._gradient) * self._valid
        few, many = (
            self._normal_equations(self._gradient * (strength > limit), len(psf))
            for limit in np.quantile(strength[:, ::2, ::2], EDGE_QUANTILES).tolist()
        )
        free = [cross / (gram + 0.2 * float(gram.mean()) + 1e-30) for gram, cross in (many, few)]
        whitened = _power(self._z_spectrum).sum(axis=0) * self._grid.laplacian**1.5
        planes = [psf, self._fitted(psf, few[0] + many[0], few[1] + many[1], 15, LARGEST_SUM)]
        planes += [self._grid.taps(s, psf.shape) for s in (*free, whitened, many[0])]
        return np.stack([plane / (plane.max() or 1) for plane in planes]).astype("f")

    def psf_from(self, sharp: Array, start: Array) -> Array:
        """Fits the PSF that blurs another estimate of the `sharp` crops into the data."""
        edges = gradient(self._grid.extended(sharp)) * self._valid
        gram, cross = self._normal_equations(edges, len(start))
        return self._fitted(start, gram, cross, 40, np.inf)

    def _normal_equations(self, edges: Array, side: int) -> tuple[Array, Array]:
        """The spectra of EᵀE and Eᵀ∇z, for the PSF k that minimises ‖edges ∗ k − ∇z‖².

        Long straight edges crowd into a few frequencies, and would smear the PSF along themselves.
        So no frequency may weigh much more than the typical one.
        """
        grid = self._grid
        spectra = grid.fft(edges)
        gram = _power(spectra).sum(axis=(0, 1))
        down, across = (1 - np.exp(1j * w).astype("F") for w in np.ix_(*grid.frequencies))
        differenced = down * spectra[0].conj() + across * spectra[1].conj()
        cross = -(differenced * self._z_spectrum).sum(axis=0)
        taper = np.outer(*(np.bartlett(min(3 * side, n - 1) | 1) for n in grid.size))
        smooth = grid.response(grid.taps(gram, taper.shape) * taper).real
        weight = 1 / (1 + abs(smooth) / (gram.mean() + np.float32(1e-30)))
        return weight * gram, weight * cross

    def most_likely_psf(self, psf: Array, sigma: float, rounds: int = 12) -> Array:
        """Raises the PSF's marginal likelihood by variational Bayes. It may grow by one pixel.

        Each gradient is Gaussian with its own variance, which it partly shares with its
        neighbours. The image's uncertainty is taken to be the same everywhere, and so is diagonal
        in frequency. After Levin et al., "Efficient marginal likelihood optimization".
        """
        from scipy.ndimage import maximum_filter, uniform_filter

        allowed = maximum_filter(psf > 0, 3)
        L = self._grid.laplacian
        # A gradient's precision: by the prior, overall and at each pixel, and by the data.
        overall = from_data = TYPICAL_GRADIENT**-2
        from_prior = np.full(self._z.shape, overall, "f")
        dual = np.zeros_like(self._gradient)
        for _ in range(rounds):
            K = self._grid.response(psf)
            KtK = abs(K) ** 2 / sigma**2
            Ktz = K.conj() * self._z_spectrum / sigma**2
            for _ in range(3):
                energy = squared_length(self._gradient) / 2
                energy += POOLING * (uniform_filter(energy, (1, 3, 3)) - energy)
                variance = 1 / (from_prior + from_data)
                from_prior = 1 / (energy + variance + LEAST_GRADIENT**2)
                covariance = 1 / (KtK + overall * L)
                from_data = max(2 / float(np.mean(L * covariance)) - overall, 1)
                overall = max((overall + 1 / float(np.mean(variance)) - from_data) / 2, 10)
                # One step of ADMM towards the most likely image under these precisions.
                dual += self._gradient
                shrunk = dual * (overall / (overall + 2 * from_prior))
                dual -= shrunk
                spectrum = self._solve(shrunk - dual, overall / 2, KtK, Ktz)
            self._fill_data(K * spectrum)
            weight = L * covariance
            gram = weight * (_power(spectrum) + math.prod(self._grid.size) * covariance)
            cross = weight * spectrum.conj() * self._z_spectrum
            fit = self._fitted(psf, gram.sum(axis=0), cross.sum(axis=0), 60, np.inf) * allowed
            psf = fit / fit.sum() if fit.sum() > 0 else psf
        return psf

    def _solve(self, target: Array, penalty: float, KtK: Array, Ktz: Array) -> Array:
        """Sets x to the minimiser of ‖Kx − z‖² + penalty·‖∇x − target‖², and gives its FFT."""
        spectrum = self._grid.fft(gradient_adjoint(target))
        spectrum *= penalty
        spectrum += Ktz
        spectrum *= 1 / (KtK + penalty * self._grid.laplacian)
        self._gradient = gradient(self._grid.ifft(spectrum.copy()))
        return spectrum

    def _fill_data(self, blurred_spectrum: Array) -> None:
        """Replaces the data that are not valid by Kx."""
        blurred = np.maximum(self._grid.ifft(blurred_spectrum), self._lower_bound)
        self._z = np.where(self._valid, self._z, blurred)
        self._z_spectrum = self._grid.fft(self._z)

    def _fitted(self, psf: Array, gram: Array, cross: Array, steps: int, mass: float) -> Array:
        """Solves non-negative least squares from the spectra of its normal equations, by FISTA.

        It starts from `psf`, and the taps sum to at most `mass`.
        """
        lags = tuple(2 * n - 1 for n in psf.shape)
        autocorrelation = self._grid.taps(gram, lags)
        if not autocorrelation.max() > 0:
            return psf
        largest = PeriodicGrid(lags).response(autocorrelation).real.max()
        target = self._grid.taps(cross, psf.shape)
        psf = fitted_taps(psf, autocorrelation / largest, target / largest, steps, mass)
        return psf if psf.any() else np.ones_like(psf) / psf.size


def _power(spectrum: Array) -> Array:
    return spectrum.real**2 + spectrum.imag**2
