"""The two halves of blind deblurring: the scene for a PSF, and the PSF for a scene."""

import math

import numpy as np

from imrestore.blurs.regions import Regions
from imrestore.images.arrays import Array, Shape
from imrestore.operators.basis import Basis

TYPICAL_STEP, LEAST_STEP = 0.02, 0.002  # between neighbours, in a scene of the usual contrast


class Scene:
    """A guess at what blurred regions show, on a periodic grid with room for the PSF.

    Where the data are not trusted, or lie past the frame, they are replaced by the blurred guess.
    """

    def __init__(self, regions: Regions, support: Shape) -> None:
        z, size = regions.grey, regions.grey.shape[1:]
        room = tuple(n + k + 4 for n, k in zip(size, support, strict=True))
        self._fft = Basis("fourier", Basis("padded", room).grid)
        self._laplacian = self._fft.laplacian((1, 1)).astype("f")
        for axis, n in enumerate(self._fft.size, 1):
            t = np.linspace(0, 1, n - z.shape[axis] + 2, dtype="f")[1:-1]
            t = t[:, None] if axis == 1 else t
            z = np.concatenate([z, (1 - t) * z.take([-1], axis) + t * z.take([0], axis)], axis)
        self._trusted = np.zeros(z.shape, bool)
        self._trusted[:, : size[0], : size[1]] = regions.trusted
        self._least = np.full_like(z, -np.inf)
        self._least[:, : size[0], : size[1]] = regions.grey
        self._z, self._data, self._slopes = z, self._fft.forward(z), _gradient(z)

    def sketch(self, psf: Array, weight: float) -> None:
        """Minimises ‖Kx − z‖² + weight·(the number of pixels with a slope), by half-quadratic
        splitting. From Xu, Zheng and Jia, "Unnatural L0 sparse representation".
        """
        K = _response(psf, self._fft)
        power, pull, stiffness = abs(K) ** 2, K.conj() * self._data, min(2 * weight, 0.5)
        while stiffness < 1.5:
            self._slopes *= _squared(self._slopes) > weight / stiffness
            scene = self._nearest(self._slopes, stiffness, power, pull)
            stiffness *= 3
        self._complete(K * scene)

    def psf_from_edges(self, psf: Array, share: float, crowding: float, mass: float) -> Array:
        """The PSF that best turns the strongest `share` of the slopes into the data's.

        Long straight edges crowd into a few frequencies, and would smear the PSF along themselves.
        So no frequency may weigh more than `crowding` times the typical one.
        """
        strength = _squared(self._slopes) * self._trusted
        edges = self._slopes * (strength > np.quantile(strength[:, ::2, ::2], 1 - share))
        if not edges.any():
            return psf
        gram = _power(self._fft.forward(edges)).sum(axis=(0, 1))
        cross = (self._fft.forward(_divergence(edges)).conj() * self._data).sum(axis=0)
        taper = np.outer(*(np.bartlett(min(4 * max(psf.shape), n - 1) | 1) for n in self._fft.size))
        smooth = _response(_taps(gram + 0j, self._fft, taper.shape) * taper, self._fft).real
        weight = 1 / (1 + abs(smooth) / (crowding * gram.mean()))
        return self._fitted(psf, weight * gram, weight * cross, 30, mass)

    def polished(self, psf: Array, sigma: float, pooling: float, rounds: int = 8) -> Array:
        """Raises the PSF's likelihood over all scenes, by variational Bayes. It gains no taps.

        Each slope is Gaussian with its own variance, which it shares by `pooling` with its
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
            K = _response(psf, self._fft)
            power, pull = abs(K) ** 2 / sigma**2, K.conj() * self._data / sigma**2
            for _ in range(3):
                energy = _squared(self._slopes) / 2
                energy += pooling * (uniform_filter(energy, (1, 3, 3)) - energy)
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
            weight, spread = L * covariance, math.prod(self._fft.size) * covariance
            gram, cross = weight * (_power(scene) + spread), weight * scene.conj() * self._data
            psf = self._fitted(psf, gram.sum(axis=0), cross.sum(axis=0), 60, np.inf) * allowed
            psf /= psf.sum()
        return psf

    def _nearest(self, slopes: Array, stiffness: float, power: Array, pull: Array) -> Array:
        """The transform of the x that minimises ‖Kx − z‖² + stiffness·‖∇x − slopes‖²."""
        scene = self._fft.forward(_divergence(slopes))
        scene *= stiffness
        scene += pull
        scene *= 1 / (power + stiffness * self._laplacian)
        self._slopes = _gradient(self._fft.inverse(scene.copy()))
        return scene

    def _complete(self, blurred: Array) -> None:
        guess = np.maximum(self._fft.inverse(blurred), self._least)
        self._z = np.where(self._trusted, self._z, guess)
        self._data = self._fft.forward(self._z)

    def _fitted(self, psf: Array, gram: Array, cross: Array, steps: int, mass: float) -> Array:
        """Non-negative least squares from the spectra of its normal equations, by FISTA.

        The taps sum to at most `mass`.
        """
        lags = tuple(2 * n - 1 for n in psf.shape)
        matrix = _taps(gram + 0j, self._fft, lags)
        target = _taps(cross, self._fft, psf.shape)
        if not matrix.max() > 0:
            return psf
        small = Basis("fourier", Basis("padded", lags).grid)
        curvature = _response(matrix, small).real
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


def _gradient(x: Array) -> Array:
    slopes = np.empty((2, *x.shape), x.dtype)
    np.subtract(x[:, 1:], x[:, :-1], out=slopes[0, :, :-1])
    np.subtract(x[:, 0], x[:, -1], out=slopes[0, :, -1])
    np.subtract(x.ravel()[1:], x.ravel()[:-1], out=slopes[1].ravel()[:-1])
    np.subtract(x[..., 0], x[..., -1], out=slopes[1, ..., -1])
    return slopes


def _divergence(slopes: Array) -> Array:
    """The adjoint of `_gradient`."""
    x = np.roll(slopes[0], 1, axis=1)
    x += np.roll(slopes[1], 1, axis=2)
    x -= slopes[0]
    x -= slopes[1]
    return x


def _squared(slopes: Array) -> Array:
    return np.einsum("i...,i...->...", slopes, slopes)


def _power(spectrum: Array) -> Array:
    return spectrum.real**2 + spectrum.imag**2


def _response(taps: Array, basis: Basis) -> Array:
    wrapped = np.zeros(basis.size, "f")
    wrapped[_around_zero(taps.shape)] = taps
    return basis.forward(wrapped)


def _taps(spectrum: Array, basis: Basis, shape: Shape) -> Array:
    return basis.inverse(spectrum)[_around_zero(shape)]


def _around_zero(shape: Shape) -> tuple[Array, ...]:
    return np.ix_(*(np.arange(n) - n // 2 for n in shape))
