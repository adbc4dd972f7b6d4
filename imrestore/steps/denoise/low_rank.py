"""Denoises a series of images of one scene by the principal components of its small patches.

Within a patch, the series is a matrix of images by voxels whose signal has a low rank. The
eigenvalues of pure noise follow the law of Marchenko and Pastur, which gives the noise's level and
the rank: see Veraart et al., "Denoising of diffusion MRI using random matrix theory". The
components that stand out are shrunk as in Gavish and Donoho, "Optimal shrinkage of singular
values", and each one's map then goes through a Wiener filter.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from imrestore.image.arrays import Array, Shape, Window
from imrestore.threads import starmap

VOXELS = 216  # in a patch, at most
WIDEST = 12  # voxels along a patch's side
BATCH = 1 << 16  # samples that are decomposed at once
BINS = 16  # of brightness, in each of which the noise is measured
QUIETEST = 1e-3  # of the typical variance


class NoiseLaw(NamedTuple):
    """How the noise's variance follows the brightness, up to a factor that each patch finds."""

    values: Array = np.zeros(1)
    variances: Array = np.ones(1)

    @classmethod
    def of(cls, patches: Array, used: Array) -> "NoiseLaw":
        """Measured on the `used` voxels of (patch, image, ...)."""
        value, detail = _finest_detail(np.where(used[:, None], patches, np.nan).astype(float))
        known = np.isfinite(detail)
        if np.count_nonzero(detail[known]) < 50 * BINS:
            return cls()
        value, energy, image = value[known], detail[known] ** 2, np.nonzero(known)[1]
        values, variances = [], []
        for cells in np.array_split(np.argsort(value), BINS):
            counts, sums = np.bincount(image[cells]), np.bincount(image[cells], energy[cells])
            # Each image has one vote, since the detail of one that is unlike the rest is no noise.
            voters = counts >= min(counts.max(), 8)
            variances.append(np.median(sums[voters] / counts[voters]))
            values.append(value[cells].mean())
        typical = np.mean(variances) or 1
        return cls(np.array(values), np.maximum(np.divide(variances, typical), QUIETEST))

    def at(self, values: Array) -> Array:
        return np.interp(values, self.values, self.variances)


def _finest_detail(blocks: Array) -> tuple[Array, Array]:
    """The mean of each cell of 2×2×2 samples along the series, the rows and the columns, and its
    mixed difference. That keeps white noise's deviation, and little of the scene.
    """
    mean = detail = blocks
    for axis in (axis for axis in (1, -2, -1) if blocks.shape[axis] > 1):
        even, odd = (np.arange(first, blocks.shape[axis] // 2 * 2, 2) for first in (0, 1))
        mean = (mean.take(even, axis) + mean.take(odd, axis)) / 2
        detail = (detail.take(even, axis) - detail.take(odd, axis)) / 2**0.5
    return mean, detail


def patch_shape(size: Shape) -> Shape:
    """As near a cube as the image allows."""
    shapes = ([min(side, n) for n in size] for side in range(WIDEST, 0, -2))
    return tuple(next(shape for shape in shapes if math.prod(shape) <= VOXELS))


def denoised(
    series: Array, patch: Shape, law: NoiseLaw, sigma: float | None, strength: float
) -> tuple[Array, Array]:
    """The series (image, ...) with less noise, and that noise's deviation at each voxel.

    Patches overlap by half. Voxels that never change, as outside a mask, and missing values stay.
    """
    whole, varies = completed(series)
    taper = math.prod(np.ix_(*(np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in patch)))

    def solved(windows: list[Window]) -> tuple[list[Window], Array, Array, Array]:
        patches = np.array([whole[:, *window] for window in windows])
        used = np.array([varies[window] for window in windows])
        return windows, *denoised_patches(patches, used, law, sigma, strength)

    total = np.zeros_like(whole)
    weights, deviations = np.zeros((2, *varies.shape))
    windows = [window for window in _windows(varies.shape, patch) if varies[window].any()]
    count = max(BATCH // (len(series) * math.prod(patch)), 1)
    batches = ((windows[at : at + count],) for at in range(0, len(windows), count))
    for batch in starmap(solved, batches):
        for window, result, deviation, rank in zip(*batch, strict=True):
            weight = taper / (1 + rank)  # a patch of fewer components has less noise left
            total[:, *window] += weight * result
            deviations[window] += weight * deviation
            weights[window] += weight
    weights[~varies] = 1
    total /= weights
    np.copyto(total, series, where=~(np.isfinite(series) & varies))
    return total, np.where(varies, deviations / weights, 0)


def completed(series: Array) -> tuple[Array, Array]:
    """The series with each gap filled by its voxel's mean, and the voxels whose values vary."""
    known = np.isfinite(series)
    varies = series.max(0, where=known, initial=-np.inf) > series.min(
        0, where=known, initial=np.inf
    )
    if known.all():
        return series, varies
    means = series.sum(axis=0, where=known) / known.sum(axis=0).clip(1)
    return np.where(known, series, means.astype(series.dtype)), varies


def _windows(size: Shape, patch: Shape) -> Iterator[Window]:
    def along(n: int, side: int) -> list[slice]:
        starts = [*range(0, n - side, max(side // 2, 1)), n - side]
        return [slice(start, start + side) for start in starts]

    return itertools.product(*map(along, size, patch))


def denoised_patches(
    patches: Array, used: Array, law: NoiseLaw, sigma: float | None, strength: float
) -> tuple[Array, Array, Array]:
    """Patches (patch, image, ...) with less noise, and the noise's deviation and the rank of each.
    Only the `used` voxels count.
    """
    shape = patches.shape
    x = patches.reshape(*shape[:2], -1).astype(float)
    used = used.reshape(len(used), 1, -1)
    count = used.sum(axis=2, keepdims=True)
    mean = (x * used).sum(axis=2, keepdims=True) / count

    # Marchenko and Pastur's law holds for noise that is alike in all images and all voxels.
    variances = law.at(x)
    by_image = (variances * used).sum(axis=2, keepdims=True) / count
    by_voxel = (variances / by_image).mean(axis=1, keepdims=True)
    spread = np.sqrt(by_image * by_voxel)
    x = (x - mean) * used / spread

    energies, components = _principal(x)
    images = x.any(axis=2).sum(axis=1, keepdims=True)
    voxels = count[:, 0] - 1  # the mean has taken one degree of freedom
    if sigma is None:
        variance = _noise_variance(energies, images, voxels)
    else:
        variance = np.full(voxels.shape, sigma**2)
    variance *= strength
    # The factors allow for noise in both singular vectors, and the filter sees to that in the maps.
    gains = np.sqrt(_shrinkage(energies, variance, images, voxels))
    ranks = np.count_nonzero(gains, axis=1)
    components, gains = components[..., : ranks.max()], gains[:, : ranks.max(), None]

    maps = components.mT @ x
    maps = _wiener(maps.reshape(*maps.shape[:2], *shape[2:]), variance * used.mean(axis=2))
    maps = maps.reshape(*gains.shape[:2], x.shape[2])
    result = mean + spread * (components @ (gains * maps))
    deviations = np.sqrt(variance[:, 0] * by_image.mean(axis=(1, 2)))
    return result.reshape(shape), deviations, ranks


def _principal(x: Array) -> tuple[Array, Array]:
    """Squared singular values, the largest first, and left singular vectors. The smaller Gram
    matrix gives them several times faster than an SVD does.
    """
    wide = x.shape[1] <= x.shape[2]
    energies, vectors = np.linalg.eigh(x @ x.mT if wide else x.mT @ x)
    energies, vectors = energies[:, ::-1].clip(1e-200), vectors[..., ::-1].copy()
    return energies, vectors if wide else x @ vectors / np.sqrt(energies[:, None])


def _noise_variance(energies: Array, images: Array, voxels: Array) -> Array:
    """From the least rank that leaves nothing above the edge of the noise's own spectrum."""
    ranks = np.arange(energies.shape[1])
    rows, columns = (images - ranks).clip(1), (voxels - ranks).clip(1)
    variances = np.cumsum(energies[:, ::-1], axis=1)[:, ::-1] / (rows * columns)
    is_noise = energies <= variances * (np.sqrt(rows) + np.sqrt(columns)) ** 2
    return np.take_along_axis(variances, is_noise.argmax(axis=1, keepdims=True), axis=1)


def _shrinkage(energies: Array, variance: Array, images: Array, voxels: Array) -> Array:
    """The factors on the singular values that leave the least squared error."""
    upper = variance * (np.sqrt(images) + np.sqrt(voxels)) ** 2 / energies
    lower = variance * (np.sqrt(images) - np.sqrt(voxels)) ** 2 / energies
    return np.sqrt((1 - upper).clip(0) * (1 - lower).clip(0))


def _wiener(maps: Array, variance: Array) -> Array:
    """Filters (patch, component, ...). A frequency's power is the mean over its neighbours."""
    from scipy import fft, ndimage

    axes = tuple(range(2, maps.ndim))
    spectrum = fft.dctn(maps, axes=axes, norm="ortho")
    power = ndimage.uniform_filter(spectrum**2, 3, axes=axes)
    noise = variance.reshape(-1, *[1] * (maps.ndim - 1))
    gains = 1 - noise / np.maximum(power, noise)
    return fft.idctn(gains * spectrum, axes=axes, norm="ortho")
