"""Small windows of a picture, in which a network can tell noise from texture by its look."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imrestore.image.arrays import Array, quantile
from imrestore.image.sampling import shrunk
from imrestore.operators.basis import dct_matrix, opponent

SIDE = 32
SHADING = dct_matrix(SIDE)[:4].astype(np.float32)  # the cosines that are taken out, each way
LIMIT = 4  # of the compressed values


def calm_windows(images: Array, count: int, unit: float, bins: Array) -> tuple[Array, Array]:
    """Returns (window, 4, row, column) and a row of features for each window. A third are at half
    size, and calm ones are preferred. The channels are opponent colours, and what is clipped.

    `unit` is a typical variance, and `bins` are rising brightnesses.
    """
    low, high = np.fmin.reduce(images, None), np.fmax.reduce(images, None)
    half = shrunk(images, 2) if min(images.shape[2:]) >= SIDE else images
    parts = _chosen(images, count - count // 3), _chosen(half, count // 3)
    windows, ranks = (np.concatenate(column) for column in zip(*parts, strict=True))
    clipped = np.mean(windows >= high, axis=1) - np.mean(windows <= low, axis=1)
    known = np.isfinite(windows)
    means = np.sum(windows, (2, 3), where=known) / np.maximum(known.sum(axis=(2, 3)), 1)
    windows = np.where(known, windows - means[..., None, None].astype(np.float32), 0)
    windows -= SHADING.T @ (SHADING @ windows @ SHADING.T) @ SHADING

    result, colours = np.zeros((count, 4, SIDE, SIDE), np.float32), opponent(images.shape[1])[:3]
    result[:, : len(colours)] = np.einsum("oc,ncij->noij", colours, windows)
    sizes = _roughness(result[:, :3]) + 0.03 * unit**0.5
    result = np.arcsinh(result / (2 * sizes[:, None, None, None])).clip(-LIMIT, LIMIT)
    result[:, 3] = clipped
    brightness = np.interp(means.mean(axis=1), bins, np.linspace(-1, 1, len(bins)))
    halved = np.arange(count) >= count - count // 3
    features = np.column_stack([np.arcsinh(sizes / unit**0.5), ranks, brightness, halved])
    return result, features.astype(np.float32)


def _chosen(images: Array, count: int) -> tuple[Array, Array]:
    """Returns windows that are not constant, and their ranks from 0 for the calmest to 1."""
    if short := max(SIDE - min(images.shape[2:]), 0):
        images = np.pad(images, [(0, 0), (0, 0), (0, short), (0, short)], "symmetric")
    step = SIDE - 3 if images[:, 0].size > 4 * count * SIDE**2 else SIDE // 2 - 1
    views = sliding_window_view(images, (SIDE, SIDE), (2, 3))[:, :, ::step, ::step]
    views = np.moveaxis(views, 1, 3)
    glimpses = views[..., ::2, ::2].mean(axis=3).reshape(-1, 1, SIDE // 2, SIDE // 2)
    gaps = np.isnan(glimpses).mean(axis=(1, 2, 3))
    roughness = _roughness(np.nan_to_num(glimpses))
    # A window that lies mostly in a frame or a blown sky says little.
    flat = np.mean(np.diff(glimpses) == 0, axis=(1, 2, 3)) + gaps
    usable = np.flatnonzero(flat <= max(quantile(flat, 0.1), 0.8) * (gaps <= quantile(gaps)))
    usable = usable if len(usable) else np.arange(len(flat))
    ranks = ((np.arange(count) + 0.5) / count) ** 2
    picks = usable[np.argsort(roughness[usable], kind="stable")][(ranks * len(usable)).astype(int)]
    return views[np.unravel_index(picks, views.shape[:3])], ranks


def _roughness(windows: Array) -> Array:
    """Returns the typical step between neighbours in each window, which edges hardly change."""
    steps = (abs(np.diff(windows, axis=axis)).sum(axis=1) for axis in (2, 3))
    return np.asarray(sum(np.sqrt(step).mean(axis=(1, 2)) for step in steps) / 2) ** 2
