"""What the noise estimator is shown of a picture: small windows, and its blocks by brightness.

A survey does not depend on the data's scale, and only its `contrasts` depend on their offset. All
that it measures is local or a quantile, so a very bright light changes only its own windows.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imrestore.image.arrays import Array, thinned
from imrestore.image.missing import filled, missing_in
from imrestore.image.sampling import box_sums, cropped_to_blocks, shrunk
from imrestore.noise.profile import SIDE
from imrestore.operators.basis import opponent

WINDOW = 4 * SIDE  # pixels a side
BINS = np.array([0, 0.08, 0.22, 0.4, 0.6, 0.78, 0.91, 0.975, 1])  # quantiles of the brightness


class Blocks(NamedTuple):
    """Statistics of the grey of each 8×8 block, as (plane, row, column)."""

    mean: Array
    deviation: Array  # 0 if the block is constant, and NaN if it lacks a pixel
    finest: Array  # the root mean square of its diagonal Haar coefficients
    clipped: Array  # the share of its pixels at the top of the range, less that at the bottom

    @property
    def usable(self) -> Array:
        """A frame, a mask or a blown highlight says nothing of the noise."""
        return self.deviation > 0


class Survey(NamedTuple):
    windows: Array  # (window, 4, row, column): opponent colours over `unit`, and a mask
    window_features: Array
    bin_features: Array
    contrasts: Array  # by bin, the logarithms of its brightness over its roughness and over `unit`
    unit: float  # the deviation of a calm block
    values: Array  # the brightness of each bin
    places: Array  # (3, window): the plane, row and column of each window of full size


def survey(planes: Array, count: int, zero: float = 0.0) -> Survey | None:
    """Returns the survey of (plane, 1 or 3, row, column) images in float32, with `count` windows,
    of which the last quarter are at half size. `zero` is the value of no light. It is None if
    the images are too small or flat.
    """
    if min(planes.shape[2:]) < SIDE:
        return None
    extremes = np.fmin.reduce(planes, None), np.fmax.reduce(planes, None)
    planes = padded(planes)
    blocks = blocks_of(planes, extremes)
    usable = blocks.usable
    if np.count_nonzero(usable) < len(BINS):
        return None
    unit = float(np.quantile(blocks.deviation[usable], 0.25))
    values, roughness, bin_features = _bins(blocks, extremes, unit, _least_step(planes))
    contrasts = np.arcsinh((values - zero)[:, None] / np.insert(roughness, 0, unit, axis=1))
    contrasts = contrasts.clip(-9, 9).astype("f")

    half = padded(shrunk(planes, 2))
    half_blocks = blocks_of(half, extremes)
    places, ranks = _chosen(blocks, count - count // 4)
    half_places, half_ranks = _chosen(half_blocks, count // 4)
    windows = np.concatenate([cut(planes, places), cut(half, half_places)])
    mask = np.mean(windows >= extremes[1], axis=1) - np.mean(windows <= extremes[0], axis=1)
    if (missing := missing_in(windows)) is not None:
        mask[missing.any(axis=1)] = 2
        windows = np.stack([filled(*pair) for pair in zip(windows, missing, strict=True)])
    brightness = np.interp(windows.mean(axis=(1, 2, 3)), values, np.linspace(-1, 1, len(values)))
    halved = np.arange(count) >= len(ranks)
    features = np.column_stack([brightness, np.append(ranks, half_ranks), halved])
    shown = np.concatenate([in_opponent_colours(windows, unit), mask[:, None]], axis=1, dtype="f")
    return Survey(shown, features.astype("f"), bin_features, contrasts, unit, values, places)


def padded(planes: Array) -> Array:
    """Mirrors the planes out to the size of a window, if they are smaller."""
    rows, columns = (max(WINDOW - n, 0) for n in planes.shape[2:])
    if not (rows or columns):
        return planes
    return np.pad(planes, [(0, 0), (0, 0), (0, rows), (0, columns)], "symmetric")


def blocks_of(planes: Array, extremes: tuple[float, float]) -> Blocks:
    grey = cropped_to_blocks(planes.mean(axis=1), SIDE)
    corners = grey[:, ::SIDE, ::SIDE]
    # Counted from its own corner, a constant block is exactly zero.
    local = grey - corners.repeat(SIDE, axis=1).repeat(SIDE, axis=2)
    mean = shrunk(local, SIDE)
    variance = np.maximum(shrunk(local * local, SIDE) - mean * mean, 0)
    steps = local[:, ::2] - local[:, 1::2]
    diagonal = (steps[..., ::2] - steps[..., 1::2]) / 2
    finest = np.sqrt(shrunk(diagonal * diagonal, SIDE // 2))
    some = cropped_to_blocks(planes, SIDE)[..., ::2, ::2]
    clipped = np.mean(some >= extremes[1], 1, "f") - np.mean(some <= extremes[0], 1, "f")
    return Blocks(corners + mean, np.sqrt(variance), finest, shrunk(clipped, SIDE // 2))


def binned(brightness: Array) -> list[Array]:
    """Returns the indices of the entries in each of the BINS. No bin is empty."""
    order = np.argsort(brightness, kind="stable")
    ends = (BINS * len(order)).astype(int)
    return [order[low : max(high, low + 1)] for low, high in pairwise(ends)]


def _bins(
    blocks: Blocks, extremes: tuple[float, float], unit: float, step: float
) -> tuple[Array, Array, Array]:
    """Returns for each bin its brightness, quantiles of its roughness, and a row of features."""
    mean, deviation, finest, clipped = (each[blocks.usable] for each in blocks)
    bins = binned(mean)
    values = np.array([mean[own].mean(dtype=float) for own in bins])
    ranked = [np.sort([deviation[own], finest[own]]) for own in bins]
    roughness = np.array([each[:, np.array([1, 4, 7]) * each.shape[1] // 10] for each in ranked])
    roughness = roughness.reshape(len(bins), -1) + 0.01 * unit
    contrast = values[-3] - values[1] + unit
    columns = [
        BINS[1:] + BINS[:-1] - 1,
        np.arcsinh((values - values[3]) / contrast),
        np.log((values - values[0]) / contrast + 0.02),
        *(np.arcsinh((values - extreme) / unit).clip(-9, 9) for extreme in extremes),
        *np.log(roughness.T / unit).clip(max=9),
        np.array([clipped[own].mean() for own in bins]),
        min(np.log(contrast / unit), 9),
        np.arcsinh(4 * min(step / unit, 100)),
        min(np.log(len(mean)) - 6, 1),  # how much evidence there is
        blocks.usable.mean(),
    ]
    return values, roughness, np.column_stack(np.broadcast_arrays(*columns)).astype("f")


def _least_step(planes: Array) -> float:
    """Returns the least gap between two values, which tells of rounding or of single photons."""
    steps = np.diff(np.sort(thinned(planes, 1 << 12)))
    return float(steps.min(where=steps > 0, initial=np.inf))


def _chosen(blocks: Blocks, count: int) -> tuple[Array, Array]:
    """Returns the places of windows of every brightness, most of them calm, and their ranks among
    those of like brightness, from 0 for the calmest to 1.
    """
    usable, across = blocks.usable, WINDOW // SIDE
    counts, brightness, roughness = (
        box_sums(np.where(usable, each, 0), across, across).ravel()
        for each in (1.0, blocks.mean, np.sqrt(blocks.deviation))
    )
    candidates = np.flatnonzero(counts >= 0.7 * counts.max())
    counts = np.maximum(counts, 1)
    candidates = candidates[np.argsort((brightness / counts)[candidates], kind="stable")]
    # Multiples of the golden ratio spread evenly, whatever their number.
    ranks = ((np.arange(count) + 0.5) * (5**0.5 - 1) / 2 % 1) ** 2
    roughness, picks = roughness / counts, []
    for middle, rank in zip((np.arange(count) + 0.5) / count, ranks, strict=True):
        reach = min(middle, 1 - middle, 0.1)
        low, high = (int(end * len(candidates)) for end in (middle - reach, middle + reach))
        alike = candidates[low : max(high, low + 1)]
        picks.append(alike[np.argsort(roughness[alike], kind="stable")[int(rank * len(alike))]])
    grid = len(usable), usable.shape[1] - across + 1, usable.shape[2] - across + 1
    return np.array(np.unravel_index(picks, grid)) * [[1], [SIDE], [SIDE]], ranks


def cut(planes: Array, places: Array) -> Array:
    """Returns the (window, channel, row, column) windows at these places."""
    views = sliding_window_view(planes, (WINDOW, WINDOW), (2, 3))
    return views[places[0], :, places[1], places[2]]


def in_opponent_colours(windows: Array, unit: float) -> Array:
    """Returns three colours with no mean, over `unit`. Grey looks the same in one or three."""
    channels = windows.shape[1]
    flat = windows.reshape(len(windows), channels, -1)
    flat = flat - flat.mean(axis=2, keepdims=True)
    colours = np.zeros((len(windows), 3, flat.shape[2]), np.float32)
    colours[:, :channels] = opponent(channels) @ flat / np.float32(unit * channels**0.5)
    largest = np.finfo(np.float16).max  # in which the training cases are kept
    return colours.clip(-largest, largest).reshape(len(windows), 3, *windows.shape[2:])
