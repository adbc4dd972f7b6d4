"""Measures the PSF on the isolated stars or beads of a plane or a volume.

Bright peaks are cut out, centred and scaled alike. Those that differ from their median, such as
galaxies and close pairs, are dropped, and the rest are averaged.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from imrestore.blur.model import BlurModel
from imrestore.blur.sky import sky_of
from imrestore.image.arrays import Array, Shape
from imrestore.image.missing import filled, missing_in
from imrestore.image.sampling import blocks
from imrestore.image.sigma import robust_sigma

FEWEST, MOST = 3, 100  # stars
CLEAR = 10  # deviations of the smoothed sky, by which a star stands out
REACH = 3.5  # of the PSF from its centre, in widths at half maximum
APART = 2.0  # widths, within which a star has no neighbour of a tenth of its height
UNLIKE = 0.15  # the largest misfit of a star beyond its noise, as a share of the star
GUESSES = (3.5, 10.0)  # the widths at which the search begins, in pixels


@dataclass(frozen=True)
class StarBlur(BlurModel):
    widths: tuple[float, ...] = ()  # at half maximum, along each axis


class Star(NamedTuple):
    light: Array  # above the sky, in the block that holds it
    peak: Array  # its place there
    others: Array  # the peaks that could disturb it
    widths: Array
    noise: float

    @property
    def height(self) -> float:
        return float(self.light[*self.peak])


class StarField:
    """The stars of a channel-first image, of which only a sample is read."""

    def __init__(self, pixels: Any) -> None:
        sample = blocks(pixels, 512, 8, 1 << 22).mean(axis=1, dtype=float)
        self._sample = [block for block in sample if np.isfinite(block).any()]
        for guess in GUESSES:
            self._search(np.full(sample.ndim - 1, guess))
            if len(self._stars) >= FEWEST:
                self._search(_typical(self._stars)[1])
                break

    def _search(self, widths: Array) -> None:
        """Finds the stars that are about so wide, the brightest first."""
        self._stars: list[Star] = []
        self._energies = np.zeros(2)  # below and above the sky
        for block in self._sample:
            whole = filled(block[None], missing_in(block[None]))[0]
            cell = np.minimum(np.ceil(REACH * widths), block.shape).astype(int)
            light = whole - sky_of(whole, tuple(cell))
            unusable = ~np.isfinite(block) | _flat_tops(whole)
            self._stars += _stars_in(light, unusable, widths)
            self._energies += np.bincount(light.ravel() > 0, light.ravel() ** 2, 2)
        self._stars.sort(key=lambda star: -star.height)

    @property
    def is_sparse(self) -> bool:
        """Whether its detail is lights on a dark ground. A scene has as much shade as light."""
        return bool(self._energies[1] > 5 * self._energies[0])

    def blur(self, size: int | None = None) -> StarBlur | None:
        """None if it has too few isolated stars that are alike. `size` is the PSF's width."""
        if len(self._stars) < FEWEST:
            return None
        stars, widths = _typical(self._stars)
        stars = [star for star in stars if _is_isolated(star, widths)][:MOST]
        if len(stars) < FEWEST:
            return None
        reach = np.ceil(REACH * widths if size is None else size // 2 * widths / widths.max())
        reach = reach.astype(int).clip(1, (np.array(stars[0].light.shape) - 1) // 2)
        offsets = np.ix_(*(np.arange(-r, r + 1) / w for r, w in zip(reach, widths, strict=True)))
        distance = np.sqrt(sum(offset**2 for offset in offsets))  # in widths
        psf, count = _average(stars, widths, distance)
        if count < FEWEST:
            return None
        psf = _with_smooth_wings(psf, distance)
        across = " by ".join(f"{width:.1f}" for width in widths)
        remark = f"PSF of {count} stars or beads ({across} pixels at half maximum)"
        return StarBlur(psf / psf.sum(), remarks=(remark,), widths=tuple(widths))


def _flat_tops(image: Array) -> Array:
    """Where the highest value is shared by neighbours, as it is in a clipped star."""
    from scipy import ndimage

    top = image == image.max()
    return top & (ndimage.correlate(top.astype(int), np.ones((2,) * image.ndim, int)) > 2)


def _typical(stars: list[Star]) -> tuple[list[Star], Array]:
    """Those that are as wide as most bright ones, and their widths. Galaxies and pairs are wider
    than stars, and nothing is narrower.
    """
    extents = np.array([star.widths.prod() ** (1 / star.peak.size) for star in stars])
    extents /= np.quantile(extents[:MOST], 0.3, method="lower")
    stars = [star for star, extent in zip(stars, extents, strict=True) if 0.8 < extent < 1.25]
    return stars, np.median([star.widths for star in stars], axis=0)


def _stars_in(light: Array, unusable: Array, expected: Array) -> list[Star]:
    """The clear peaks that are neither clipped nor single hot pixels."""
    from scipy import ndimage

    smooth = ndimage.gaussian_filter(light, expected / 3.5)
    least = max(robust_sigma(smooth), 1e-4 * smooth.max())
    peaks = np.argwhere((smooth == ndimage.maximum_filter(smooth, 3)) & (smooth > 4 * least))
    heights = smooth[*peaks.T]
    spoilt = ndimage.maximum_filter(unusable, 5)
    noise, stars = robust_sigma(light), []
    for number in np.argsort(-heights)[: 10 * MOST]:
        peak = peaks[number]
        if heights[number] < CLEAR * least or spoilt[*peak]:
            continue
        widths = np.array([_width(light, peak, axis) for axis in range(light.ndim)])
        if np.isfinite(widths).all() and widths[-2:].max() > 1.2:
            rivals = (heights > heights[number] / 10) & (np.arange(len(peaks)) != number)
            stars.append(Star(light, peak, peaks[rivals], widths, noise))
    return stars


def _width(light: Array, peak: Array, axis: int) -> float:
    """At half maximum. It is infinite if the frame cuts the peak."""
    line = light[*peak[:axis], :, *peak[axis + 1 :]]
    half, width = line[peak[axis]] / 2, 0.0
    for side in (line[peak[axis] :], line[peak[axis] :: -1]):
        if not (end := np.argmax(side < half)):
            return np.inf
        width += end - (half - side[end]) / (side[end - 1] - side[end])
    return width


def _is_isolated(star: Star, widths: Array) -> bool:
    inside = np.minimum(star.peak, np.array(star.light.shape) - 1 - star.peak) >= widths
    distances = np.linalg.norm((star.others - star.peak) / widths, axis=1)
    return bool(inside.all() and (distances > APART).all())


def _cut_out(star: Star, widths: Array, shape: Shape) -> Array:
    """The star about its centroid, with NaN past the frame."""
    from scipy import ndimage

    half = np.array(shape) // 2 + 3  # with room for the spline
    lines = [np.arange(at - h, at + h + 1) for at, h in zip(star.peak, half, strict=True)]
    within = [line.clip(0, n - 1) for line, n in zip(lines, star.light.shape, strict=True)]
    part, offsets = star.light[np.ix_(*within)], np.indices(2 * half + 1).T - half
    centre = np.zeros(len(shape))
    for _ in range(8):  # a window about the last centroid keeps neighbours and noise out of it
        weights = part.T.clip(0) * np.exp(-(((offsets - centre) / widths) ** 2).sum(axis=-1))
        centre = np.tensordot(weights, offsets, len(shape)) / weights.sum()
    # A spline would ring around a narrow star, but not around its logarithm.
    knee = max(star.height / 50, 3 * star.noise)
    part = knee * np.sinh(ndimage.shift(np.arcsinh(part / knee), -centre, mode="nearest"))
    for axis, (line, inner) in enumerate(zip(lines, within, strict=True)):
        np.moveaxis(part, axis, 0)[line != inner] = np.nan
    return part[(slice(3, -3),) * len(shape)]


def _average(stars: list[Star], widths: Array, distance: Array) -> tuple[Array, int]:
    """The mean of those that are alike, and their number."""
    pictures = np.array([_cut_out(star, widths, distance.shape) for star in stars])
    core, column = distance <= 1, (-1, *[1] * distance.ndim)
    rim = distance >= distance[*np.array(distance.shape[:-1]) // 2, 0]
    pictures -= np.array([_level(picture[rim]) for picture in pictures]).reshape(column)
    fluxes = np.nansum(pictures[:, core], axis=1)
    pictures /= fluxes.reshape(column)
    noises = np.array([star.noise for star in stars]) / fluxes
    median = np.ma.median(np.ma.masked_invalid(pictures), axis=0).filled(0)
    misfits = np.nanmean((pictures - median)[:, core] ** 2, axis=1) - 2 * noises**2
    alike = misfits < UNLIKE**2 * np.mean(median[core] ** 2)
    # A bright star counts for more, until its own shape's error outweighs its noise.
    variances = (
        noises[alike].reshape(column) ** 2 + (0.1 * median) ** 2 + (1e-4 * median.max()) ** 2
    )
    known = (pictures[alike] - median) ** 2 < 9 * variances  # neighbours in the wings drop out
    weights = known / variances
    total = np.sum(weights * np.nan_to_num(pictures[alike]), axis=0)
    mean = np.divide(total, weights.sum(axis=0), out=median, where=known.any(axis=0))
    return mean, int(alike.sum())


def _level(values: Array) -> float:
    """Their mean, without gaps and without the outliers that other stars are."""
    if not (values := values[np.isfinite(values)]).size:
        return 0.0
    deviations = values - np.median(values)
    return float(values[abs(deviations) <= 3 * robust_sigma(deviations)].mean())


def _with_smooth_wings(psf: Array, distance: Array) -> Array:
    """Far from the core the mean is mostly noise, and clipping that at zero would add light. So
    each ring is smoothed and keeps its mean, but is no brighter than the ring within it.
    """
    from scipy import ndimage

    psf = np.where(distance > 2, ndimage.gaussian_filter(psf, 1), psf)
    rings = np.rint(distance).astype(int)
    sums, clipped = (np.bincount(rings.ravel(), v.ravel()) for v in (psf, psf.clip(0)))
    counts = np.bincount(rings.ravel())
    means = np.divide(sums.clip(0), counts, out=np.full(len(sums), np.inf), where=counts > 0)
    sums = np.minimum.accumulate(means) * counts
    return psf.clip(0) * (sums / clipped.clip(1e-30))[rings]
