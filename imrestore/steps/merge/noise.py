"""A burst measures its own noise. In the difference of two aligned frames, the scene cancels."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from imrestore.image.arrays import Array, thinned
from imrestore.image.sampling import shrunk
from imrestore.noise.profile import CENTRES, NoiseProfile
from imrestore.operators.basis import opponent
from imrestore.steps.merge.filters import CELL, blurred

# Noise is measured between two Gaussian filters, where resampling and JPEG change it little.
BAND = (0.7, 1.5)
BAND_SHARE = 0.0865  # of the variance of white noise
GROWTHS = np.append(0, np.geomspace(0.2, 3000, 40))  # of the variance, from dark to bright
LIGHTEST = 0.01  # the least that a frame counts, against the base
CALM = 0.3  # the share of the cells in which it is measured
DARK = 0.018  # the light under which a sensor's own noise outweighs that of the photons
LEAST = 1e-12  # a smaller variance is float32's rounding
FEWEST = 200  # samples that tell the noise at one brightness


class NoiseCurve(NamedTuple):
    """The variance is floor + slope·(brightness − dark), as for read noise and photons."""

    dark: float
    floor: float
    slope: float
    has_true_zero: bool = False  # so that under `dark`, where it was not measured, photons tell it

    def __call__(self, brightness: Array) -> Array:
        variance = self.floor + self.slope * np.maximum(brightness - self.dark, 0)
        if self.has_true_zero and self.dark > 0:
            variance *= (brightness.clip(0, self.dark) + DARK) / (self.dark + DARK)
        return variance


def calm_cells(base: Array) -> Array:
    """Marks the cells with the least texture for their brightness. Elsewhere, frames that differ
    in sharpness, tone or alignment would seem to be noisy.
    """
    grey = base.mean(axis=0)
    texture = shrunk(blurred((blurred(grey, 1) - blurred(grey, 3)) ** 2, 2), CELL).ravel()
    brightness = shrunk(grey, CELL)
    calm = np.zeros(brightness.size, bool)
    # Bins are both of equal count and of equal width, since bright parts may be few.
    by_count = np.quantile(brightness, np.linspace(0, 1, 9))
    edges = np.union1d(by_count, np.linspace(by_count[0], by_count[-1], 9))
    bins = np.searchsorted(edges, brightness.ravel())
    for number in np.unique(bins):
        cells = bins == number
        calm[cells] = texture[cells] <= np.quantile(texture[cells], CALM)
    return calm.reshape(brightness.shape)


def compared(
    base: Array, light: Array, cells: Array, most: float
) -> tuple[list[NoiseCurve], float]:
    """Measures, in these cells, the noise of `light − base` in each channel, and the weight that
    `light` deserves.

    The weight is the base's variance over the frame's. The energies of two frames differ by as
    much as their variances, and the energy of their difference is the sum of those.
    """
    curves, balances = [], []
    for own, theirs in zip(base, light, strict=True):
        a, b = _band(own), _band(theirs)
        total, energy_a, energy_b = (
            shrunk(band**2, CELL)[cells] / BAND_SHARE for band in (a - b, a, b)
        )
        # A cell that is clipped or padded has no noise, and tells nothing of that of the others.
        noisy = (total > LEAST) & (np.minimum(energy_a, energy_b) > total / 100)
        curves.append(_fitted(shrunk(own, CELL)[cells][noisy], total[noisy]))
        if noisy.any():
            balances.append(np.median((energy_a - energy_b)[noisy] / total[noisy]))
    balance = float(np.clip(np.mean(balances), -0.99, 0.99)) if balances else 0.0
    weight = max((1 + balance) / (1 - balance), LIGHTEST)
    # A frame that seems cleaner than the `most` that it can be has lost detail, which is not noise.
    share = min(1.0, (1 + 1.3 * most) / (1 + weight))
    curves = [NoiseCurve(dark, share * floor, share * slope) for dark, floor, slope, _ in curves]
    return curves, min(weight, most)


def _band(plane: Array) -> Array:
    return blurred(plane, BAND[0]) - blurred(plane, BAND[1])


def _fitted(brightness: Array, variances: Array) -> NoiseCurve:
    """Fits the logarithms by least absolute deviations."""
    if not variances.size:
        return NoiseCurve(0.0, LEAST, 0.0)
    brightness, variances = thinned(brightness, 4096), thinned(variances, 4096)
    dark, bright = np.quantile(brightness, [0.02, 0.995]).tolist()
    span = bright - dark or 1.0
    shapes = 1 + GROWTHS[:, None] * np.maximum(brightness - dark, 0) / span
    logarithms = np.log(variances / shapes)
    floors = np.median(logarithms, axis=1)
    best = abs(logarithms - floors[:, None]).clip(max=1.5).sum(axis=1).argmin()
    floor = float(np.exp(floors[best]))
    return NoiseCurve(dark, floor, floor * float(GROWTHS[best]) / span)


def is_measurable(noise: Array) -> bool:
    """Whether enough of a sample of noise is known, and not NaN."""
    return bool(np.isfinite(noise).mean() >= 0.05)


def profile_of(ground: Array, noise: Array) -> NoiseProfile | None:
    """Describes pure `noise`, which lies on this `ground`. Both are (block, channel, row, column),
    and the noise is NaN where it is not known. If there is none, the answer is None.
    """
    known = np.isfinite(noise) & np.isfinite(ground)
    if not known.any() or noise[known].std() <= 1e-5 * ground[known].std(dtype=float):
        return None
    values, variances = _by_brightness(ground[known], noise[known])
    usual = float(np.interp(ground[known], values, variances).mean())
    gains = np.maximum(variances / usual, 1e-2)
    even = np.where(known, noise / np.sqrt(np.interp(ground, values, gains)), 0)
    return NoiseProfile(_spectrum(even) / known.mean(), values, gains)


def _by_brightness(ground: Array, noise: Array) -> tuple[Array, Array]:
    """Bins are both of equal count and of equal width, since bright parts may be few."""
    ground, noise = thinned(ground, 1 << 18), thinned(noise, 1 << 18).astype(float)
    order = np.argsort(ground, kind="stable")
    ground, squares = ground[order], noise[order] ** 2
    by_width = np.searchsorted(ground, np.linspace(ground[0], ground[-1], 12))
    cuts = [0]
    for cut in np.union1d(by_width, np.arange(8) * ground.size // 8):
        if min(cut - cuts[-1], ground.size - cut) >= FEWEST:
            cuts.append(cut)
    values = np.array([part.mean(dtype=float) for part in np.split(ground, cuts[1:])])
    variances = np.array([part.mean() for part in np.split(squares, cuts[1:])])
    values, first = np.unique(values, return_index=True)
    return values, variances[first]


def _spectrum(noise: Array) -> Array:
    """Averages the power of each opponent colour over the bands of a NoiseProfile."""
    colours = np.einsum("oc,bcyx->obyx", opponent(noise.shape[1]), noise).astype(np.float32)
    power = np.mean(abs(fft.rfft2(colours, norm="ortho")) ** 2, axis=1)
    rows, columns = noise.shape[2:]
    frequencies = 16 * np.hypot(*np.ix_(fft.fftfreq(rows), fft.rfftfreq(columns)))
    bands = abs(np.log(np.maximum(frequencies, 1e-3)[..., None] / CENTRES)).argmin(axis=-1)
    return np.stack([power[:, bands == band].mean(axis=1) for band in range(len(CENTRES))], 1)
