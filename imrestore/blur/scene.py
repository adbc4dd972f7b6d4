"""The two halves of blind deblurring: the scene for a PSF, and the PSF for a scene."""

import math

import numpy as np

from imrestore.blur.regions import Regions
from imrestore.blur.torus import Torus, divergence, gradient, squared
from imrestore.image.arrays import Array, Shape

CONTRAST = 0.1  # to which pictures are scaled
EDGES = (0.965, 0.85)  # the quantiles of the slopes, above which they count as edges
MASS = 1.6  # that a PSF's taps may sum to, since its edges are only some of the scene's
POOLING = 0.12  # of a slope's variance, with those around it
TYPICAL_STEP, LEAST_STEP = 0.02, 0.001  # between neighbours, in a scene of the usual contrast


class Scene:
    """A guess at what blurred regions show, on a periodic grid with room for the PSF.

    Where the data are not trusted, or lie past the frame, they are replaced by the blurred guess.
    """

    def __init__(self, regions: Regions, support: Shape, contrast: float) -> None:
        """The regions are scaled from this `contrast` to the usual one."""
        self._torus = torus = Torus(regions.size, support)
        grey = (regions.grey - regions.grey.mean()) * (CONTRAST / contrast)
        self.pixels, self._laplacian, z = grey.size, torus.laplacian, torus.extended(grey)
        self._trusted = torus.padded(regions.trusted, False)
        self._least = torus.padded(np.where(regions.clipped, grey, -np.inf), -np.inf)
        self._z, self._data, self._slopes = z, torus.forward(z), gradient(z)

    def sketch(self, psf: Array, weight: float) -> None:
        """Minimises ‖Kx − z‖² + weight·(the number of pixels with a slope), by half-quadratic
        splitting. From Xu, Zheng and Jia, "Unnatural L0 sparse representation".
        """
        K = self._torus.response(psf)
        power, pull, stiffness = abs(K) ** 2, K.conj() * self._data, min(2 * weight, 0.5)
        while stiffness < 1.5:
            self._slopes *= squared(self._slopes) > weight / stiffness
            scene = self._nearest(self._slopes, stiffness, power, pull)
            stiffness *= 3
        self._complete(K * scene)

    def clues(self, psf: Array) -> Array:
        """Returns planes of the PSF's shape, each of which says something of the true PSF.

        They are the PSF itself; the one that turns the strongest slopes into the data's; the same
        without bounds, from many slopes and from few; and the autocorrelations of the data and of
        the slopes.
        """
        strength = squared(self._slopes) * self._trusted
        few, many = (
            self._normal_equations(self._slopes * (strength > limit), len(psf))
            for limit in np.quantile(strength[:, ::2, ::2], EDGES).tolist()
        )
        free = [cross / (gram + 0.2 * float(gram.mean()) + 1e-30) for gram, cross in (many, few)]
        whitened = _power(self._data).sum(axis=0) * self._laplacian**1.5
        planes = [psf, self._fitted(psf, few[0] + many[0], few[1] + many[1], 15, MASS)]
        planes += [self._torus.taps(s, psf.shape) for s in (*free, whitened, many[0])]
        return np.stack([plane / (plane.max() or 1) for plane in planes]).astype("f")

    def psf_from(self, image: Array, psf: Array) -> Array:
        """Returns the PSF near this one that turns an image of the regions into the data."""
        slopes = gradient(self._torus.extended(image)) * self._trusted
        gram, cross = self._normal_equations(slopes, len(psf))
        return self._fitted(psf, gram, cross, 40, np.inf)

    def _normal_equations(self, edges: Array, side: int) -> tuple[Array, Array]:
        """Returns the spectra of those for the PSF that turns these edges into the data's.

        Long straight edges crowd into a few frequencies, and would smear the PSF along themselves.
        So no frequency may weigh much more than the typical one.
        """
        spectra = self._torus.forward(edges)
        gram = _power(spectra).sum(axis=(0, 1))
        down, across = (1 - np.exp(1j * w).astype("F") for w in np.ix_(*self._torus.frequencies))
        cross = -((down * spectra[0].conj() + across * spectra[1].conj()) * self._data).sum(axis=0)
        taper = np.outer(*(np.bartlett(min(3 * side, n - 1) | 1) for n in self._torus.size))
        smooth = self._torus.response(self._torus.taps(gram, taper.shape) * taper).real
        weight = 1 / (1 + abs(smooth) / (gram.mean() + np.float32(1e-30)))
        return weight * gram, weight * cross

    def polished(self, psf: Array, sigma: float, rounds: int = 12) -> Array:
        """Raises the PSF's likelihood over all scenes, by variational Bayes. It gains no taps.

        Each slope is Gaussian with its own variance, which it partly shares with its
        neighbours. The scene's uncertainty is taken to be the same everywhere, and so is diagonal
        in frequency. After Levin et al., "Efficient marginal likelihood optimization".
        """
        from scipy.ndimage import maximum_filter, uniform_filter

        allowed, L = maximum_filter(psf > 0, 3), self._laplacian
        # The precision of a slope: by the prior at each pixel and overall, and by the data.
        overall = measured = TYPICAL_STEP**-2
        prior = np.full(self._z.shape, overall, "f")
        dual = np.zeros_like(self._slopes)
        for _ in range(rounds):
            K = self._torus.response(psf)
            power, pull = abs(K) ** 2 / sigma**2, K.conj() * self._data / sigma**2
            for _ in range(3):
                energy = squared(self._slopes) / 2
                energy += POOLING * (uniform_filter(energy, (1, 3, 3)) - energy)
                doubt = 1 / (prior + measured)
                prior = 1 / (energy + doubt + LEAST_STEP**2)
                covariance = 1 / (power + overall * L)
                measured = max(2 / float(np.mean(L * covariance)) - overall, 1)
                overall = max((overall + 1 / float(np.mean(doubt)) - measured) / 2, 10)
                # One step of ADMM towards the most likely scene under these precisions.
                dual += self._slopes
                slopes = dual * (overall / (overall + 2 * prior))
                dual -= slopes
                scene = self._nearest(slopes - dual, overall / 2, power, pull)
            self._complete(K * scene)
            weight, spread = L * covariance, math.prod(self._torus.size) * covariance
            gram, cross = weight * (_power(scene) + spread), weight * scene.conj() * self._data
            fit = self._fitted(psf, gram.sum(axis=0), cross.sum(axis=0), 60, np.inf) * allowed
            psf = fit / fit.sum() if fit.sum() > 0 else psf
        return psf

    def _nearest(self, slopes: Array, stiffness: float, power: Array, pull: Array) -> Array:
        """The transform of the x that minimises ‖Kx − z‖² + stiffness·‖∇x − slopes‖²."""
        scene = self._torus.forward(divergence(slopes))
        scene *= stiffness
        scene += pull
        scene *= 1 / (power + stiffness * self._laplacian)
        self._slopes = gradient(self._torus.inverse(scene.copy()))
        return scene

    def _complete(self, blurred: Array) -> None:
        guess = np.maximum(self._torus.inverse(blurred), self._least)
        self._z = np.where(self._trusted, self._z, guess)
        self._data = self._torus.forward(self._z)

    def _fitted(self, psf: Array, gram: Array, cross: Array, steps: int, mass: float) -> Array:
        """Non-negative least squares from the spectra of its normal equations, by FISTA.

        The taps sum to at most `mass`.
        """
        lags = tuple(2 * n - 1 for n in psf.shape)
        matrix = self._torus.taps(gram, lags)
        target = self._torus.taps(cross, psf.shape)
        if not matrix.max() > 0:
            return psf
        small = Torus(lags)
        curvature = small.response(matrix).real
        curvature, target = curvature / curvature.max(), target / curvature.max()
        ahead, window = psf, tuple(map(slice, psf.shape))
        for i in range(steps):
            moved = _projected(ahead + target - small.filter(ahead, curvature)[window], mass)
            psf, ahead = moved, moved + i / (i + 3) * (moved - psf)
        return psf if psf.any() else np.ones_like(psf) / psf.size


def _projected(taps: Array, mass: float) -> Array:
    """The nearest taps that are not negative, and sum to at most `mass`."""
    ranked = np.sort(taps, axis=None)[::-1]
    excess = float(((ranked.cumsum() - mass) / np.arange(1, taps.size + 1, dtype="f")).max())
    return np.maximum(taps - max(excess, 0), 0)


def _power(spectrum: Array) -> Array:
    return spectrum.real**2 + spectrum.imag**2
