"""Collaborative filtering: shrinks each group of matching patches as one 3-D signal.

Overlapping patches share half of their separable transform. Every column of SIDE pixels is
transformed once, into a *strip*. A patch is then SIDE strips that lie side by side in memory, and
needs only the transform across them. The way back is shared likewise.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from imrestore.compiling import ONE, ZERO, compiled, formula, helper
from imrestore.image.arrays import Array, Scalars, aligned
from imrestore.image.tiles import cuts
from imrestore.priors.matching import LARGEST_GROUP, REACH, SIDE, matches
from imrestore.threads import starmap, thread_count

AREA = SIDE**2
TILE = 192  # pixels across the references of one task, which takes a small part of a second
TILE_BYTES = 16_000_000  # that such a task needs
TAPER = np.kaiser(SIDE, 2.5).astype(np.float32)  # by which a patch fades towards its edges
ROOT_HALF = np.float32(0.5**0.5)
BIT_REVERSED = np.array([int(f"{k:06b}"[::-1], 2) for k in range(LARGEST_GROUP)])

# Numba keeps tuples in registers. An array might overlap the output, and stop the vectorising.
Matrix = tuple[tuple[np.float32, ...], ...]


class Grouping(NamedTuple):
    """How patches are matched."""

    guide: Array  # the plane in which they are compared
    step: float  # pixels between references, from 1 to SIDE
    size: int  # the most patches in a group, a power of two below LARGEST_GROUP
    farthest: float  # the mean squared difference up to which they match, over the variance map
    reach: int = REACH  # pixels, by which a match may be shifted along each axis


class Shrinkage(NamedTuple):
    """How a coefficient c of `basis` ⊗ `basis` ⊗ Haar is shrunk.

    Without a pilot, it is dropped if c² ≤ threshold·variance. With one, whose coefficient is p, it
    is scaled by p² / (p² + threshold·variance).
    """

    basis: Array  # its rows are the 1-D basis functions
    variances: Array  # of the noise where the variance map is 1, by channel and 2-D frequency
    threshold: float
    pilot: Array | None = None


def collaborative_filter(
    image: Array, grouping: Grouping, shrinkage: Shrinkage, variance_map: Scalars = 1.0
) -> Array:
    """Filters a channel-first float32 plane, which holds at least one patch.

    `variance_map` multiplies the noise's variance at each pixel. Each pixel becomes a mean of the
    filtered patches over it, whose groups weigh the inverse of the noise that is left in them.
    """
    at_centres = np.broadcast_to(variance_map, image.shape[1:])[SIDE // 2 :, SIDE // 2 :]

    def filtered(down: _Span, across: _Span) -> tuple[Array, Array]:
        window = down.window, across.window
        level = at_centres[window][np.ix_(down.corners, across.corners)].astype(np.float32)
        limits = grouping.farthest * AREA * level
        guide = grouping.guide[window]
        members = matches(
            guide, down.corners, across.corners, limits, grouping.size, grouping.reach
        )
        pilot = None if shrinkage.pilot is None else shrinkage.pilot[:, *window]
        return _filter_tile(image[:, *window], members, level, shrinkage._replace(pilot=pilot))

    tiles = list(
        itertools.product(*(_spans(n, grouping.step, grouping.reach) for n in image.shape[1:]))
    )
    sums = np.zeros_like(image)
    weights = np.zeros_like(image)
    # Tiles are added in order, so the result does not depend on the number of threads.
    for (down, across), found in zip(tiles, starmap(filtered, tiles, thread_count()), strict=True):
        sums[:, down.window, across.window] += found[0]
        weights[:, down.window, across.window] += found[1]
    return np.divide(sums, weights, out=sums)


class _Span(NamedTuple):
    """Along one axis: the pixels that a tile's groups reach, and where its references start."""

    window: slice
    corners: Array  # within the window


def _spans(length: int, step: float, reach: int) -> list[_Span]:
    last = length - SIDE
    corners = np.append(np.arange(1e-6, last, step).astype(np.intp), last)
    spans = []
    for cut in cuts(last + 1, TILE, reach):
        own = corners[(cut.start <= corners) & (corners < cut.stop)]
        spans.append(_Span(slice(cut.first, cut.last + SIDE - 1), own - cut.first))
    return spans


def _filter_tile(
    image: Array, members: Array, variance_map: Array, shrinkage: Shrinkage
) -> tuple[Array, Array]:
    """The weighted sum of the filtered patches at each pixel, and the sum of their weights."""
    _, rows, columns = image.shape
    size = members.shape[-1]
    forward = _as_tuples(shrinkage.basis)
    inverse = _as_tuples(TAPER[:, None] * np.linalg.inv(shrinkage.basis))
    strips, pilot_strips, totals = aligned(np.empty, (3, rows - SIDE + 1, columns * SIDE))
    group, pilot_group = aligned(np.empty, (2, size * AREA))
    sums, weights = np.zeros((2, *image.shape), np.float32)
    for channel, variances in enumerate(shrinkage.variances):
        _to_strips(np.ascontiguousarray(image[channel]), forward, strips)
        if shrinkage.pilot is not None:
            _to_strips(np.ascontiguousarray(shrinkage.pilot[channel]), forward, pilot_strips)
        totals.fill(0)
        corner_weights = np.zeros((rows - SIDE + 1, columns), np.float32)
        _filter_groups(
            strips.ravel(),
            pilot_strips.ravel(),
            shrinkage.pilot is not None,
            members.reshape(-1, size),
            variance_map.ravel(),
            np.tile(variances.T.ravel(), size).astype(np.float32),
            np.float32(shrinkage.threshold),
            forward,
            inverse,
            (group, pilot_group, np.empty(size, np.int32)),
            totals.ravel(),
            corner_weights.ravel(),
        )
        _from_strips(totals, inverse, sums[channel], np.empty((SIDE, columns), np.float32))
        _spread(corner_weights, weights[channel], np.empty(columns, np.float32))
    return sums, weights


def _as_tuples(matrix: Array) -> Matrix:
    return tuple(tuple(row) for row in matrix.astype(np.float32))


@compiled
def _filter_groups(
    strips: Array,
    pilot_strips: Array,
    has_pilot: bool,
    members: Array,
    variance_map: Array,
    variances: Array,
    threshold: np.float32,
    forward: Matrix,
    inverse: Matrix,
    spare: tuple[Array, Array, Array],
    totals: Array,
    corner_weights: Array,
) -> None:
    """Adds each filtered patch to `totals`, as strips, and its weight at its top left pixel."""
    group, pilot, patches = spare
    for g in range(len(members)):
        size = _in_haar_order(members[g], patches)
        _analyse(strips, patches, size, forward, group)
        mean = group[0]
        if has_pilot:
            _analyse(pilot_strips, patches, size, forward, pilot)
            remaining = _wiener(group, pilot, size, variances, threshold * variance_map[g])
        else:
            remaining = _hard_threshold(group, size, variances, threshold * variance_map[g])
        group[0] = mean  # kept, so that the result does not depend on where zero is
        weight = ONE / (variance_map[g] * max(remaining, variances[0]))
        _synthesise(group, size, inverse)
        for k in range(size):
            total = totals[patches[k] * SIDE :]
            patch = group[k * AREA :]
            for n in range(AREA):
                total[n] += weight * patch[n]
            corner_weights[patches[k]] += weight


@helper
def _in_haar_order(members: Array, patches: Array) -> int:
    """Takes as many members as make a power of two, and returns that number. In bit-reversed order,
    each level of the Haar transform pairs the first half of what is left with the second.
    """
    size = 1
    while 2 * size <= len(members) and members[2 * size - 1] >= 0:
        size *= 2
    stride = LARGEST_GROUP // size
    for k in range(size):
        patches[k] = members[BIT_REVERSED[k * stride]]
    return size


@helper
def _hard_threshold(group: Array, size: int, variances: Array, threshold: np.float32) -> np.float32:
    """Shrinks in place, and returns the variance of the noise that remains."""
    remaining = ZERO
    for n in range(size * AREA):
        gain = ONE if group[n] * group[n] > threshold * variances[n] else ZERO
        group[n] *= gain
        remaining += gain * variances[n]
    return remaining


@helper
def _wiener(
    group: Array, pilot: Array, size: int, variances: Array, threshold: np.float32
) -> np.float32:
    """Shrinks in place, and returns the variance of the noise that remains."""
    remaining = ZERO
    for n in range(size * AREA):
        power = pilot[n] * pilot[n]
        gain = power / (power + threshold * variances[n])
        group[n] *= gain
        remaining += gain * gain * variances[n]
    return remaining


@helper
def _analyse(strips: Array, patches: Array, size: int, forward: Matrix, group: Array) -> None:
    """Fills `group` with the 3-D transform of the patches."""
    for k in range(size):
        source = strips[patches[k] * SIDE :]
        patch = group[k * AREA :]
        for n in range(AREA):
            patch[n] = source[n]
    _across_strips(group, size, forward)
    while size > 1:
        size //= 2
        _haar_level(group, size)


@helper
def _synthesise(group: Array, size: int, inverse: Matrix) -> None:
    """Turns a group's coefficients back into strips."""
    pairs = 1
    while pairs < size:
        _haar_level(group, pairs)
        pairs *= 2
    _across_strips(group, size, inverse)


@helper
def _haar_level(group: Array, pairs: int) -> None:
    """Replaces pairs of patches by their sums and differences. It is its own inverse."""
    second = group[pairs * AREA :]
    for n in range(pairs * AREA):
        a, b = group[n], second[n]
        group[n] = (a + b) * ROOT_HALF
        second[n] = (a - b) * ROOT_HALF


@helper
def _across_strips(group: Array, size: int, matrix: Matrix) -> None:
    for k in range(size):
        patch = group[k * AREA :]
        for frequency in range(SIDE):
            across = _eight(patch, frequency, SIDE)
            for i in range(SIDE):
                patch[i * SIDE + frequency] = _dot(matrix[i], across)


@compiled
def _to_strips(plane: Array, forward: Matrix, strips: Array) -> None:
    for y in range(len(strips)):
        for x in range(plane.shape[1]):
            pixels = _eight(plane[y:, x], 0, 1)
            for i in range(SIDE):
                strips[y, x * SIDE + i] = _dot(forward[i], pixels)


@compiled
def _from_strips(strips: Array, inverse: Matrix, plane: Array, band: Array) -> None:
    """Adds each strip's pixels to the plane. `band` is room for those of one row of strips."""
    for y in range(len(strips)):
        for x in range(plane.shape[1]):
            strip = _eight(strips[y], x * SIDE, 1)
            for i in range(SIDE):
                band[i, x] = _dot(inverse[i], strip)
        for i in range(SIDE):
            _add_scaled(band[i], ONE, plane[y + i])


@compiled
def _spread(corner_weights: Array, weights: Array, row: Array) -> None:
    """Adds each patch's weight to its pixels, faded by TAPER along both axes."""
    for y in range(len(corner_weights)):
        for x in range(len(row)):
            row[x] = ZERO
        for i in range(SIDE):
            _add_scaled(corner_weights[y], TAPER[i], row[i:])
        for i in range(SIDE):
            _add_scaled(row, TAPER[i], weights[y + i])


@helper
def _add_scaled(values: Array, factor: np.float32, total: Array) -> None:
    for x in range(len(total)):
        total[x] += factor * values[x]


@formula
def _eight(values: Array, first: int, step: int) -> tuple[np.float32, ...]:
    return (
        values[first],
        values[first + step],
        values[first + 2 * step],
        values[first + 3 * step],
        values[first + 4 * step],
        values[first + 5 * step],
        values[first + 6 * step],
        values[first + 7 * step],
    )


@formula
def _dot(a: Sequence[np.float32], b: Sequence[np.float32]) -> np.float32:
    first_half = a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]
    return first_half + a[4] * b[4] + a[5] * b[5] + a[6] * b[6] + a[7] * b[7]
