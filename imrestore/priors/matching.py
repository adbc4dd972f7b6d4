"""Block matching: for each reference patch, the most similar patches near it.

A patch is named by the flat index of its top left pixel. The inner loops run over all the shifts at
once, since Numba vectorises loops that are long and contiguous.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imrestore.compiling import ZERO, compiled, helper
from imrestore.image.arrays import Array, aligned

SIDE = 8  # of a patch
REACH = 19  # pixels, by which a match is usually shifted along each axis at most
LARGEST_GROUP = 64
PILES = LARGEST_GROUP  # into which the shifts are dealt, to find the nearest few without a sort
# A key is a distance's float32 bits, with the shift's number in place of the lowest ones. Keys sort
# as their distances do, to one part in 4096, and no two are equal.
SHIFT_BITS = np.uint32(2047)  # enough for a reach of 22
LAST_KEY = np.uint32(2**32 - 1)


def matches(
    guide: Array, tops: Array, lefts: Array, limits: Array, size: int, reach: int = REACH
) -> Array:
    """Finds a group of up to `size` patches for each reference, by the sum of squared differences.

    Reference (i, j) has its top left pixel at (tops[i], lefts[j]), and both arrays ascend. Only
    patches at a distance below limits[i, j] count. Entry (i, j) of the result lists the reference
    itself, its matches from the nearest on, and then −1.
    """
    span = 2 * reach + 1  # the span² shifts are numbered in reading order
    room = math.ceil(span**2 / PILES) * PILES
    padded = np.pad(guide.astype(np.float32, copy=False), reach, constant_values=np.inf)
    # For each column, the `span` pixels around it in each row. All the pixels that one pixel is
    # compared with then lie side by side.
    around = sliding_window_view(padded, span, axis=1).swapaxes(0, 1)
    around = around[lefts[0] : lefts[-1] + SIDE, tops[0] : tops[-1] + SIDE + 2 * reach].copy()
    members = np.full((len(tops), len(lefts), size), -1, np.int32)
    distances = aligned(np.empty, (SIDE + 1, room))
    _match(
        around.reshape(len(around), -1),
        tops,
        lefts,
        np.array(limits, np.float32, order="C").view(np.uint32),
        guide.shape[1],
        span,
        members,
        distances,
        distances.view(np.uint32),
        np.empty(PILES + room, np.uint32),
    )
    return members


@compiled
def _match(
    around: Array,
    tops: Array,
    lefts: Array,
    limits: Array,
    width: int,
    span: int,
    members: Array,
    distances: Array,
    bits: Array,
    spare: Array,
) -> None:
    """Sweeps along each row of references. The references from `first` up to `last` overlap the
    current column, and share its distances. Each sums them in a row of `distances` of its own.
    """
    column = distances[SIDE, : span**2]
    for i in range(len(tops)):
        first = last = 0
        for x in range(lefts[0], lefts[-1] + SIDE):
            if last < len(lefts) and x == lefts[last]:
                _clear(distances[last % SIDE])
                last += 1
            _column_distances(around[x - lefts[0], (tops[i] - tops[0]) * span :], span, column)
            for j in range(first, last):
                _add(column, distances[j % SIDE])
            if x == lefts[first] + SIDE - 1:
                group = members[i, first]
                group[0] = tops[i] * width + lefts[first]
                _fill_group(group, bits[first % SIDE], limits[i, first], width, span, spare)
                first += 1


@helper
def _clear(total: Array) -> None:
    for shift in range(len(total)):
        total[shift] = ZERO


@helper
def _add(column: Array, total: Array) -> None:
    for shift in range(len(column)):
        total[shift] += column[shift]


@helper
def _column_distances(around: Array, span: int, distances: Array) -> None:
    """The squared distance between a column of SIDE pixels and each shifted one."""
    no_shift = len(distances) // 2
    for shift in range(len(distances)):
        total = ZERO
        for row in range(SIDE):
            # An unsigned index needs no test for counting from the end, so the loop vectorises.
            difference = around[np.uint64(row * span + shift)] - around[row * span + no_shift]
            total += difference * difference
        distances[shift] = total


@helper
def _fill_group(group: Array, keys: Array, limit: int, width: int, span: int, spare: Array) -> None:
    """Lists the nearest patches after the reference. `keys` come as the bits of the distances."""
    shifts = span**2
    pile_size = len(keys) // PILES
    for shift in range(shifts):
        keys[shift] = keys[shift] & ~SHIFT_BITS | np.uint32(shift)
    for shift in range(shifts, len(keys)):
        keys[shift] = LAST_KEY
    keys[shifts // 2] = LAST_KEY

    # Of the piles' minima, n lie below the one of rank n. So the n nearest shifts do too.
    wanted = len(group) - 1
    minima = spare[:PILES]
    for pile in range(PILES):
        minima[pile] = LAST_KEY
    for k in range(pile_size):
        layer = keys[k * PILES :]
        for pile in range(PILES):
            minima[pile] = min(minima[pile], layer[pile])
    for pile in range(PILES):
        if _rank(minima[pile], minima, PILES) == wanted:
            limit = min(limit, minima[pile])
            break

    candidates = spare[PILES:]
    count = 0
    for pile in range(PILES):
        if minima[pile] < limit:
            for k in range(pile_size):
                key = keys[k * PILES + pile]
                candidates[count] = key
                count += key < limit  # a branch here could not be predicted

    for k in range(count):
        rank = _rank(candidates[k], candidates, count)
        if rank < wanted:
            down, across = divmod(candidates[k] & SHIFT_BITS, span)
            group[1 + rank] = group[0] + (down - span // 2) * width + across - span // 2


@helper
def _rank(key: int, keys: Array, count: int) -> np.int32:
    """How many of the first `count` keys lie below `key`."""
    rank = np.int32(0)
    for k in range(count):
        rank = np.int32(rank + (keys[k] < key))
    return rank
