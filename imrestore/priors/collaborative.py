"""The nonlocal prior: a denoiser that filters groups of matching patches together.

It follows the ideas of Dabov, Foi, Katkovnik and Egiazarian, "Image denoising by sparse 3-D
transform-domain collaborative filtering": hard thresholding gives a pilot image, which then
guides both the matching and a Wiener filter.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from imrestore.images.arrays import Array, thinned
from imrestore.images.sampling import shrunk
from imrestore.kernels.patches import SIDE, Groups, collaborate, match
from imrestore.noise.profile import NoiseProfile
from imrestore.operators.basis import dct_matrix, opponent
from imrestore.operators.colours import mixed
from imrestore.priors.denoiser import PlaneDenoiser
from imrestore.priors.smoothing import smoothed

# fitting/nonlocal_prior.py fits these.
FITTED = {
    "threshold": 3.07,  # in units of σ
    "wiener": 0.68,  # of the variance: below 1, because the pilot has already lost some signal
    "raw_share": 0.273,  # of the noisy image in the second guide, which keeps it from looking flat
    # Overlapping patches share correlated noise, so a group of them holds more than its due. In
    # each pass, its variances are raised by a power of how uneven they are. Alike patches have
    # alike JPEG artefacts, which are raised further.
    "hard_power": 0.564,
    "soft_power": 0.459,
    "hard_jpeg": 0.529,
    "soft_jpeg": 0.268,
    "hard_uneven": 1.32,  # and noise that depends on the brightness has longer tails
    "soft_uneven": 1.37,
    "brightness_width": 1.59,  # of the blur on what a smaller size contributes
    "colour_width": 1.94,
}
HALVINGS = 2
MILD = 1.7  # the picture's contrast in σ, above which white noise leaves no colour blotches
FARTHEST = 20  # the mean squared difference, in units of σ², up to which patches match
TAPER = np.kaiser(SIDE, 2.5)


@dataclass(frozen=True)
class Nonlocal(PlaneDenoiser):
    name, reach, period = "nonlocal", 96, 24

    contrast: float = np.inf  # the standard deviation of the whole image

    def measured(self, values: Array) -> Self:
        return replace(self, contrast=float(np.nanstd(thinned(values), dtype=np.float64)))

    def plane(self, z: Array, profile: NoiseProfile, levels: Array | None, rough: bool) -> Array:
        plain = profile.is_white and levels is None
        mild = plain and (len(z) == 1 or self.contrast > MILD * profile.sigma)
        step, halvings = 4 if rough else 3, 0 if rough or mild else HALVINGS
        units = _Units(z, profile)
        return units.image(_across_scales(units.of(z), units.profile, levels, step, halvings))


def quickly_filtered(z: Array, profile: NoiseProfile, levels: Array | None) -> Array:
    """Returns the plane denoised from fewer patches, which will do as a network's first guess."""
    units, halvings = _Units(z, profile), 0 if profile.is_white and levels is None else HALVINGS
    return units.image(_across_scales(units.of(z), units.profile, levels, 4, halvings))


class _Units:
    """Opponent colours around the mean, over the noise's σ. In them float32 suits any image."""

    def __init__(self, z: Array, profile: NoiseProfile) -> None:
        self._sigma, self._mean, self._colours = profile.sigma, z.mean(), opponent(len(z))
        self.profile = profile.scaled(1 / self._sigma)

    def of(self, image: Array) -> Array:
        return mixed(self._colours, ((image - self._mean) / self._sigma).astype("f", copy=False))

    def image(self, x: Array) -> Array:
        x = mixed(self._colours.T, x).astype(self._mean.dtype, copy=False)
        return self._mean + self._sigma * x


@cache
def _spline_wavelet() -> Array:
    """A basis unlike the second pass's DCT, so that the pilot's errors are not confirmed."""
    import pywt

    bands, averages = list[Array](), np.eye(SIDE)
    while len(averages) > 1:
        averages, details = pywt.dwt(averages, "bior1.5", "periodization", axis=0)
        bands.insert(0, details)
    matrix = np.vstack([averages, *bands])
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def _across_scales(
    z: Array, profile: NoiseProfile, levels: Array | None, step: int, halvings: int, done: int = 0
) -> Array:
    """Blotches wider than a patch go at smaller sizes. Only the lower frequencies of those results
    are used, as in Facciolo, Pierazzo and Morel, "Conservative scale recomposition for multiscale
    denoising".
    """
    passes = _Passes(z, profile, done, levels, step)
    x = passes.second(passes.first())
    if done == halvings or min(z.shape[1:]) < 4 * SIDE:
        return x
    half = None if levels is None else _halved(levels) / 2
    coarse = _across_scales(_halved(z), profile, half, step, halvings, done + 1)
    for channel, change, width in zip(x, coarse - _halved(x), _widths(len(x)), strict=True):
        enlarged = change.repeat(2, axis=0).repeat(2, axis=1)[: z.shape[1], : z.shape[2]]
        channel += smoothed(enlarged, width) / 2
    return x


def _widths(channels: int) -> list[float]:
    return [FITTED["brightness_width"]] + [FITTED["colour_width"]] * (channels - 1)


def _halved(image: Array) -> Array:
    """White noise keeps its σ."""
    odd = [(0, 0)] * (image.ndim - 2) + [(0, n % 2) for n in image.shape[-2:]]
    return 2 * shrunk(np.pad(image, odd, "edge"), 2)


class _Passes:
    def __init__(
        self, z: Array, profile: NoiseProfile, halvings: int, levels: Array | None, step: int
    ) -> None:
        self._size, self._profile, self._step = z.shape[1:], profile, step
        self._z, self._levels = self.padded(z), 1.0 if levels is None else self.padded(levels)
        self._variances = np.maximum(profile.by_frequency(halvings), 1e-6)

    def padded(self, image: Array) -> Array:
        """To hold at least one patch."""
        margins = [(0, 0)] * (image.ndim - 2) + [(0, max(SIDE - n, 0)) for n in self._size]
        return np.pad(image, margins, "symmetric") if min(self._size) < SIDE else image

    def _raised(self, name: str) -> Array:
        variances = self._variances
        uneven = (variances.max(axis=(1, 2)) / variances.mean(axis=(1, 2)))[:, None, None]
        factor = FITTED[f"{name}_uneven"] if np.ndim(self._levels) else 1.0
        factor *= 1 + FITTED[f"{name}_jpeg"] * self._profile.jpeg_share
        return factor * variances * uneven ** FITTED[f"{name}_power"]

    def _groups(self, guide: Array, size: int) -> Iterator[Groups]:
        return match(guide, self._step, size, FARTHEST * self._variances[0].mean(), self._levels)

    def first(self) -> Array:
        basis = _spline_wavelet() if self._profile.is_white else dct_matrix(SIDE)
        z, variances = self._z, self._raised("hard")
        groups, threshold = self._groups(z[0], 16), FITTED["threshold"] ** 2
        return collaborate(z, None, groups, variances, threshold, basis, TAPER)

    def second(self, pilot: Array) -> Array:
        groups = self._groups(pilot[0] + FITTED["raw_share"] * (self._z[0] - pilot[0]), 32)
        variances, basis = self._raised("soft"), dct_matrix(SIDE)
        x = collaborate(self._z, pilot, groups, variances, FITTED["wiener"], basis, TAPER)
        return x[:, : self._size[0], : self._size[1]]
