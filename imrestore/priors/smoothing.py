"""Gaussian filters, as pilots for the priors."""

import math
from collections.abc import Sequence

import numpy as np

from imrestore.image.arrays import Array, length
from imrestore.image.missing import filled, missing_in
from imrestore.image.sampling import planes
from imrestore.noise.profile import NoiseProfile
from imrestore.operators.convolution import gaussian_taps
from imrestore.operators.stencil import Stencil

WIDTHS = np.geomspace(0.25, 6, 24)
SIDE = 256  # of the parts whose spectrum is taken


def smoothed(
    image: Array, width: float, spacing: Sequence[float] | None = None, periodic: bool = False
) -> Array:
    """Blurs all axes by a Gaussian whose σ is `width`. The edges are mirrored, or wrap."""
    size = image.shape
    widths = [width / h for h in spacing or [1] * image.ndim]
    reaches = [math.ceil(2.5 * each) for each in widths]
    image = np.pad(
        image, [(reach, reach) for reach in reaches], "wrap" if periodic else "symmetric"
    )
    for axis, (own, reach) in enumerate(zip(widths, reaches, strict=True)):
        shape = [2 * reach + 1 if other == axis else 1 for other in range(image.ndim)]
        taps = gaussian_taps(np.array([own]), 2 * reach + 1).reshape(shape)
        stencil = Stencil.of(taps, (0,) * image.ndim, False)
        image = stencil(image, size[: axis + 1] + image.shape[axis + 1 :])
    return image


def best_width(sample: Array, profile: NoiseProfile) -> float:
    """The σ of the Gaussian filter that denoises the grey image best, by SURE on its spectrum."""
    grey = planes(sample.mean(axis=1))
    rows, columns = (min(n, SIDE) for n in grey.shape[1:])
    tops, lefts = ({0, n - k} for n, k in zip(grey.shape[1:], (rows, columns), strict=True))
    parts = np.vstack([grey[:, i : i + rows, j : j + columns] for i in tops for j in lefts])
    parts = parts[:: math.ceil(parts.size / (4 * SIDE**2))]
    parts = filled(parts, missing_in(parts))
    unit = profile.sigmas[0] / len(profile.spectrum) ** 0.5
    if not unit:
        return float(WIDTHS[0])
    # The window hides the step between opposite edges.
    window = np.outer(*(np.hanning(n + 2)[1:-1] ** 0.5 for n in (rows, columns)))
    parts = ((parts - parts.mean(axis=(1, 2), keepdims=True)) / unit).astype(np.float32)
    parts *= window / length(window)
    power = (abs(np.fft.rfft2(parts)) ** 2).mean(axis=0).ravel()
    radii = np.hypot(*np.ix_(np.fft.fftfreq(rows), np.fft.rfftfreq(columns))).ravel()
    rings = np.rint(200 * radii).astype(int)
    counts = np.bincount(rings)
    power = np.bincount(rings, power)
    radii = np.arange(len(counts)) / 200
    noise = counts * profile.at(16 * radii)[0] / profile.sigmas[0] ** 2
    response = np.exp(-2 * (np.pi * WIDTHS[:, None] * radii) ** 2)
    risk = (1 - response) ** 2 @ power + 2 * response @ noise
    best = int(np.clip(risk.argmin(), 1, len(WIDTHS) - 2))
    below, middle, above = risk[best - 1 : best + 2]
    shift = np.clip((below - above) / (2 * (below - 2 * middle + above) or 1), -1, 1)
    return float(WIDTHS[best] * (WIDTHS[1] / WIDTHS[0]) ** shift)
