"""What the flat parts of a picture look like, by brightness, colour and scale.

In the DCT of a patch, white noise gives independent coefficients. So patches can be ranked by their
low frequencies without biasing the high ones, where a flat patch has only noise. The idea is from
Ponomarenko et al., "An automatic approach to lossy compression of AVIRIS images".
"""

import math
from typing import NamedTuple

import numpy as np

from imrestore.image.arrays import Array, quantile, thinned
from imrestore.image.sampling import shrunk
from imrestore.noise.windows import calm_windows
from imrestore.operators.basis import dct_matrix, opponent

SIDE, LEVELS = 8, 3  # of a patch, at full, half and quarter size
MOST_PATCHES = (5000, 1500, 800)
FEWEST_PATCHES = 50
RADII = np.hypot(*np.ogrid[:SIDE, :SIDE]).ravel()
RINGS = np.digitize(RADII, [0.5, 2.5, 4.5, 7])[:, None] == [4, 3, 2, 1]  # the finest first
CORNER = np.flatnonzero(np.minimum(*np.ogrid[:SIDE, :SIDE]) >= SIDE // 2)
BINS = np.array([0, 0.08, 0.22, 0.4, 0.6, 0.78, 0.91, 0.975, 1])  # of patches, by their brightness
GROUPS = np.array([0, 0.12, 0.35, 0.7])  # of each bin's patches, from the flattest on
ENERGIES = 3 * RINGS.shape[1]
TRAITS = ENERGIES + 6
TRANSFORM = np.kron(dct_matrix(SIDE), dct_matrix(SIDE)).T.astype(np.float32)
RING_MEANS = (RINGS / RINGS.sum(axis=0)).astype(np.float32)


class Level(NamedTuple):
    """The patches of one size, sorted into bins and groups."""

    corners: Array  # plane, row and column, in that order
    starts: Array  # of each (bin, group), and the end of the last group
    means: Array  # by bin and group: the energies by channel and ring, the other traits, the value
    flat_share: float  # of patches that are constant, and so say nothing
    corner: Array  # by bin: the energy at frequencies that are high both ways, unlike shading


def levels_of(images: Array) -> list[Array]:
    """(plane, channel, row, column) in opponent colours, at each size. White noise keeps its σ."""
    colours = opponent(images.shape[1]) @ images.reshape(*images.shape[:2], -1)
    levels = [colours.reshape(images.shape)]
    while len(levels) < LEVELS and min(levels[-1].shape[2:]) >= 2 * SIDE:
        levels.append(np.ascontiguousarray(2 * shrunk(levels[-1], 2)))
    return levels


def coefficients(images: Array, corners: Array) -> tuple[Array, Array]:
    """The (patch, channel, 64) pixels at these corners, and their DCT."""
    _, channels, rows, columns = images.shape
    firsts = (corners[0] * channels * rows + corners[1]) * columns + corners[2]
    lines = np.add.outer(np.arange(channels) * rows, np.arange(SIDE)).ravel() * columns
    # Whole lines of a patch are copied as single items, which is several times faster.
    items = np.ndarray(images.size - SIDE + 1, f"V{4 * SIDE}", images, strides=(4,))
    patches = items[firsts[:, None] + lines].view(np.float32).reshape(len(firsts), -1, SIDE**2)
    return patches, (patches.reshape(-1, SIDE**2) @ TRANSFORM).reshape(patches.shape)


def ring_energies(dct: Array) -> Array:
    """(patch, 3, ring). Grey has no energy in colour, and further colours count with the last."""
    energy = ((dct * dct).reshape(-1, SIDE**2) @ RING_MEANS).reshape(*dct.shape[:2], -1)
    if dct.shape[1] == 3:
        return energy
    colour = energy[:, 1:].mean(axis=1) if dct.shape[1] > 1 else 0 * energy[:, 0]
    return np.stack([energy[:, 0], colour, colour], axis=1)


def group_means(values: Array, starts: Array) -> Array:
    """Of (patch, trait), by bin and group. A group has at least one patch."""
    sums = np.concatenate([0 * values[:1], values]).cumsum(axis=0, dtype=np.float64)
    first = np.minimum(starts[:, :-1], len(values) - 1)
    last = np.maximum(starts[:, 1:], first + 1)
    return (sums[last] - sums[first]) / (last - first)[..., None]


def surveyed(images: Array, most: int, extremes: tuple[float, float]) -> Level | None:
    """None if too few patches are free of NaN and not constant."""
    count, _, rows, columns = images.shape
    # An odd stride meets JPEG's blocks and a camera's mosaic in every phase.
    places = count * (rows - SIDE + 1) * (columns - SIDE + 1)
    stride = math.ceil((places / most) ** 0.5) | 1
    stride = max(stride, 3) if places > 20 * FEWEST_PATCHES else stride  # or they hardly differ
    grid = np.mgrid[:count, : rows - SIDE + 1 : stride, : columns - SIDE + 1 : stride]
    patches, dct = coefficients(images, corners := grid.reshape(3, -1))
    grey, whole = patches[:, 0], np.isfinite(dct[:, 0, 0])
    usable = whole & (grey != grey[:, :1]).any(axis=1)
    if np.count_nonzero(usable) < FEWEST_PATCHES:
        return None
    corners, grey, dct = corners[:, usable], grey[usable], dct[usable]
    energy, value = ring_energies(dct), dct[:, 0, 0] / SIDE
    traits = np.column_stack([energy.reshape(-1, ENERGIES), *_shapes(grey, dct, extremes), value])

    ends = np.rint(BINS * len(value)).astype(int)
    bins = np.empty(len(value), int)
    bins[np.argsort(value, kind="stable")] = np.repeat(np.arange(len(BINS) - 1), np.diff(ends))
    order = np.lexsort((energy[:, 0, 2] + energy[:, 0, 3], bins))
    starts = ends[:-1, None] + np.rint(np.diff(ends)[:, None] * GROUPS).astype(int)
    flat_share = 1 - len(value) / np.count_nonzero(whole)
    corner = group_means((dct[order[:, None], 0, CORNER] ** 2).mean(axis=1)[:, None], starts)
    means = group_means(traits[order], starts)
    return Level(corners[:, order], starts, means, flat_share, corner[:, :2, 0].mean(axis=1))


def _shapes(grey: Array, dct: Array, extremes: tuple[float, float]) -> list[Array]:
    """What tells noise from texture of the same strength. Noise is not sparse in frequency or in
    space, has no direction, and its colour does not follow its brightness.
    """
    ac = dct[:, :, 1:]
    brightness, tiny = ac[:, 0], np.float32(1e-20)
    squares, steps = brightness * brightness, np.diff(grey.reshape(-1, SIDE, SIDE), axis=1)
    down, across = np.divmod(np.arange(1, SIDE**2), SIDE)
    direction = (squares @ np.sign(down - across).astype("f")) / (squares.sum(axis=1) + tiny)
    shared = np.einsum("pk,pck->pc", brightness, ac[:, 1:]) ** 2
    colour = np.einsum("pck,pck->p", ac[:, 1:], ac[:, 1:])
    return [
        _density(dct[:, 0, RINGS[:, 1] | RINGS[:, 2]]),
        _density(steps.reshape(len(grey), -1)),
        abs(direction),
        shared.sum(axis=1) / (colour * squares.sum(axis=1) + tiny),
        np.mean(grey <= extremes[0], axis=1),
        np.mean(grey >= extremes[1], axis=1),
    ]


def _density(values: Array) -> Array:
    """The mean size over the root mean square: 0.8 if normal, and less if sparse."""
    return abs(values).mean(axis=1) / np.sqrt((values * values).mean(axis=1) + np.float32(1e-20))


class Survey(NamedTuple):
    """What the estimator is shown. None of its inputs depends on the image's scale or offset."""

    levels: list[Level]
    unit: float  # a typical energy of the flattest patches
    floor: Array  # (bin, 3, band): their energy, over `unit`
    features: Array  # a row for each bin of brightness
    windows: Array  # see `calm_windows`, as for the next
    window_features: Array


def bands(energies: list[Array]) -> Array:
    """From (..., 3, ring) at each size to (..., 3, band): the rings at full size, and then the
    lowest ring of each smaller size.
    """
    energies = energies + energies[-1:] * (LEVELS - len(energies))
    return np.concatenate([energies[0], *(e[..., -1:] for e in energies[1:])], axis=-1)


def survey(images: Array, windows: int) -> Survey | None:
    """Returns the survey of (plane, channel, row, column) in float32, with so many windows. It is
    None if the images are too small or too flat.
    """
    if min(images.shape[2:]) < SIDE:
        return None
    sizes, levels = levels_of(images), []
    extremes = np.fmin.reduce(sizes[0][:, 0], None), np.fmax.reduce(sizes[0][:, 0], None)
    for size, most in zip(sizes, MOST_PATCHES, strict=False):
        if not (level := surveyed(size, most, extremes)):
            break
        levels.append(level)
    if not levels:
        return None
    finest, padded = levels[0].means, levels + levels[-1:] * (LEVELS - len(levels))
    # Medians and inner bins, so that one very bright light changes only its own bin.
    unit = float(quantile(finest[:, 0, 2]) + 1e-3 * quantile(finest[:, -1, 3]) + 1e-20)
    value, steps = finest[:, :, -1].mean(axis=1), np.diff(np.sort(thinned(images, 1 << 12)))
    steps = steps[steps > 0]
    contrast = float(value[-3] - value[1]) + unit**0.5
    columns = [
        (BINS[1:] + BINS[:-1]) - 1,
        np.arcsinh((value - quantile(value)) / contrast),
        np.log((value - value.min()) / contrast + 0.02),
        *(np.arcsinh(abs(value - extreme) / unit**0.5) for extreme in extremes),
        np.log(contrast**2 / unit) / 4,
        np.arcsinh(np.nanmin(steps, initial=1) / unit**0.5),  # rounding, or single photons
        np.log(levels[0].corner / unit + 1e-3),
        np.log(levels[0].starts[-1, -1]) - 8,
        len(levels) - LEVELS,
        *(level.flat_share for level in padded),
    ]
    parts = [np.broadcast_to(column, len(value))[:, None] for column in columns]
    for level in padded:
        traits = level.means[..., :TRAITS].copy()
        traits[..., :ENERGIES] = np.log((traits[..., :ENERGIES] / unit + 1e-3).clip(max=1e6))
        parts.append(traits.reshape(len(value), -1))
    floor = bands([level.means[:, 0, :ENERGIES].reshape(len(value), 3, -1) for level in levels])
    seen = calm_windows(images, windows, unit, value / images.shape[1] ** 0.5)
    return Survey(levels, unit, floor / unit + 1e-3, np.hstack(parts).astype(np.float32), *seen)
