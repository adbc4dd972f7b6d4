"""Fits round blurs to the rings of a picture's power spectrum, by Whittle's likelihood."""

from collections.abc import Callable

import numpy as np

from imrestore.blur.regions import Regions
from imrestore.blur.spectra import Spectra
from imrestore.image.arrays import Array

RADII = np.geomspace(1.2, 11, 110)  # wider blurs are found in a smaller copy
SIGMAS = np.geomspace(0.7, 5, 30)
RINGS = 96
WINDOW = 128
# The scene's log spectrum of slopes is a parabola in log frequency. These are the means and the
# deviations of its slope and its bend, and of the slope of the noise's, which JPEG makes fall.
USUAL, SPREAD = np.array([0, -0.5, -0.15, 0, 0]), np.array([1e3, 0.35, 0.1, 1e3, 1])


class Rings:
    def __init__(self, regions: Regions) -> None:
        spectra = Spectra(np.where(regions.hidden, np.nan, regions.grey), (WINDOW // 3 + 1,))
        ring = np.rint(spectra.frequency / np.pi * RINGS).astype(int)
        used = np.flatnonzero(counts := np.bincount(ring))
        # Each window has an equal say, so that one bright edge does not speak for all.
        power = spectra.power / np.sqrt(spectra.power.mean(axis=1, keepdims=True))
        self.power, self.frequency, self.laplacian = (
            np.bincount(ring, each)[used] / counts[used]
            for each in (power.mean(axis=0), spectra.frequency, spectra.laplacian)
        )
        self.counts, self.leak = np.sqrt(counts[used]), spectra.leak

    def disks(self) -> Array:
        """Returns the loss for each of the RADII."""
        from scipy.special import j1

        return self._losses(lambda w: 2 * j1(RADII[:, None] * w) / (RADII[:, None] * w))

    def gaussians(self) -> Array:
        return self._losses(lambda w: np.exp(-((SIGMAS[:, None] * w) ** 2) / 2))

    def _losses(self, response: Callable[[Array], Array]) -> Array:
        w, L = self.frequency, self.laplacian
        passed = sum(response(abs(w + k * self.leak) + 1e-6) ** 2 for k in (-1.2, 0, 1.2)) / 3
        passed, t, one = passed * np.exp(-(w**2) / 12) + 1e-4, np.log(w), np.ones_like(w)
        of_scene, of_noise = np.array([one, t, t * t]), np.array([one, -w * w / 4])
        logs, weights = np.tile(USUAL, (len(passed), 1)), self.counts
        logs[:, 0] = np.log(np.mean((self.power / passed * w**0.5)[:, w <= 3 * w[0]], axis=1))
        logs[:, 3] = np.log(np.quantile(self.power / L, 0.1))
        for _ in range(14):  # Fisher's scoring
            scene, noise = (
                passed * np.exp(logs[:, :3] @ of_scene),
                L * np.exp(logs[:, 3:] @ of_noise),
            )
            model = scene + noise
            slopes = np.concatenate([of_scene * scene[:, None], of_noise * noise[:, None]], 1)
            slopes /= model[:, None]
            curvature = (slopes * weights) @ slopes.swapaxes(1, 2) + np.diag(SPREAD**-2 + 0.1)
            pull = slopes @ (weights * np.minimum(self.power / model - 1, 5))[..., None]
            step = np.linalg.solve(curvature, pull - ((logs - USUAL) / SPREAD**2)[..., None])[
                ..., 0
            ]
            logs += step / np.maximum(abs(step).max(axis=1, keepdims=True), 1)
        unusual = np.sum(((logs - USUAL) / SPREAD) ** 2, axis=1) / 2
        return ((self.power / model + np.log(model)) @ weights + unusual) / weights.sum()
