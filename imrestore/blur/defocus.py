"""Fits disks and Gaussians to a picture's radially averaged power spectrum."""

from collections.abc import Callable

import numpy as np

from imrestore.blur import whittle
from imrestore.blur.candidate import Candidate
from imrestore.blur.crops import Crops
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.spectra import Spectra
from imrestore.image.arrays import Array

RADII = np.geomspace(1.2, 11, 110)  # wider blurs are found in a smaller copy
SIGMAS = np.geomspace(0.7, 5, 30)
RINGS = 96  # up to the Nyquist frequency
WINDOW = 128
# The log spectrum of the scene's gradient is a parabola in log frequency. The five parameters are
# its level, slope and curvature, and the noise's level and slope, which JPEG makes fall.
PRIOR_MEAN = np.array([0, -0.5, -0.15, 0, 0])
PRIOR_SIGMA = np.array([1e3, 0.35, 0.1, 1e3, 1])


def disk_and_gaussian(pyramid: Pyramid, widest: int) -> list[Candidate]:
    """Fits each at three scales, and takes it from the one at which it fits most clearly."""
    disks, gaussians, wider = [], [], []
    for factor in (1, 3, 9):
        if factor > 1 and min(pyramid.overview.size) * pyramid.reduction < factor * WINDOW:
            break
        if factor > 1 and 6 * factor * SIGMAS[0] > widest:
            break
        spectrum = RadialSpectrum(pyramid.crops(factor, 2 * WINDOW, 4 * (2 * WINDOW) ** 2))
        of_disks = spectrum.disk_losses()
        of_disks[factor * RADII > max(widest / 2, RADII[0])] = np.inf
        of_gaussians = spectrum.gaussian_losses()
        of_gaussians[factor * SIGMAS > max(widest / 6, SIGMAS[0])] = np.inf
        # A disk's loss is taken against the best Gaussian's, and that against the narrowest one's.
        best_gaussian = of_gaussians.min()
        disks.append((of_disks.min() - best_gaussian, factor * RADII[of_disks.argmin()]))
        gaussians.append((best_gaussian - of_gaussians[0], factor * SIGMAS[of_gaussians.argmin()]))
        small = np.searchsorted(RADII, 2)
        if factor == 1 and of_disks.argmin() < small and np.isfinite(of_disks[small]):
            # A few sharp things may hide a wider one.
            wider = [Candidate.named("disk", RADII[small + of_disks[small:].argmin()])]
    loss, radius = min(disks)
    disk = Candidate.named("disk", radius)._replace(advantage=max(-loss, 0))
    return [disk, *wider, Candidate.named("gaussian", min(gaussians)[1])]


class RadialSpectrum:
    """The power of the crops' gradient, averaged over rings of equal frequency."""

    def __init__(self, crops: Crops) -> None:
        spectra = Spectra(np.where(crops.masked, np.nan, crops.grey), (WINDOW // 3 + 1,))
        ring = np.rint(spectra.frequency / np.pi * RINGS).astype(int)
        counts = np.bincount(ring)
        used = np.flatnonzero(counts)

        def ring_means(values: Array) -> Array:
            return np.bincount(ring, values)[used] / counts[used]

        # Windows with much contrast weigh less, so that one bright edge does not decide.
        power = spectra.power / np.sqrt(spectra.power.mean(axis=1, keepdims=True))
        self.power = ring_means(power.mean(axis=0))
        self.frequency = ring_means(spectra.frequency)
        self.laplacian = ring_means(spectra.laplacian)
        self.weights = np.sqrt(counts[used])
        self.leakage = spectra.leakage

    def disk_losses(self) -> Array:
        """The negative log-likelihood per frequency of a disk with each of the RADII."""
        from scipy.special import j1

        return self._losses(lambda w: 2 * j1(RADII[:, None] * w) / (RADII[:, None] * w))

    def gaussian_losses(self) -> Array:
        """The same for a Gaussian with each of the SIGMAS."""
        return self._losses(lambda w: np.exp(-((SIGMAS[:, None] * w) ** 2) / 2))

    def _losses(self, response: Callable[[Array], Array]) -> Array:
        """Fits |response|²·scene + noise, for each blur that `response` has a row for."""
        w, L = self.frequency, self.laplacian
        transfer = sum(response(abs(w + k * self.leakage) + 1e-6) ** 2 for k in (-1.2, 0, 1.2)) / 3
        transfer = transfer * np.exp(-(w**2) / 12) + 1e-4  # a pixel's own area blurs too
        scene_basis = np.array([np.ones_like(w), np.log(w), np.log(w) ** 2])
        noise_basis = np.array([np.ones_like(w), -w * w / 4])
        theta = np.tile(PRIOR_MEAN, (len(transfer), 1))
        theta[:, 0] = np.log(np.mean((self.power / transfer * w**0.5)[:, w <= 3 * w[0]], axis=1))
        theta[:, 3] = np.log(np.quantile(self.power / L, 0.1))
        for _ in range(14):
            scene = transfer * np.exp(theta[:, :3] @ scene_basis)
            noise = L * np.exp(theta[:, 3:] @ noise_basis)
            model = scene + noise
            step = whittle.scoring_step(
                self.power,
                model,
                np.concatenate([scene_basis * scene[:, None], noise_basis * noise[:, None]], 1),
                ridge=PRIOR_SIGMA**-2 + 0.1,
                largest_excess=5,
                weights=self.weights,
                prior_gradient=(theta - PRIOR_MEAN) / PRIOR_SIGMA**2,
            )
            theta += step / np.maximum(abs(step).max(axis=1, keepdims=True), 1)
        penalty = np.sum(((theta - PRIOR_MEAN) / PRIOR_SIGMA) ** 2, axis=1) / 2
        return (whittle.losses(self.power, model) @ self.weights + penalty) / self.weights.sum()
