"""Runs a network over an image of any size, part by part."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from imrestore import networks, threads
from imrestore.image.arrays import Array, Shape
from imrestore.image.tiles import Cut, cuts

LARGEST = 576  # pixels across a part, which bounds the memory and lets Ctrl-C through
MARGIN = 32
PIXEL_BYTES = 280  # that a network for prints or compression takes, for each pixel of a part


def in_parts(
    run: Callable[..., Array],
    images: Sequence[Array],
    multiple: int,
    fixed: Shape | None = None,
    at_once: int = 1,
    largest: int = LARGEST,
) -> Array:
    """Calls `run` on overlapping parts of the images, and joins its results into one image.

    `run` takes a part of each image, and all are (channel, row, column). The sides that it gets are
    a `multiple` of some number and at most `largest` with their margins, or else `fixed`. Up to
    `at_once` parts run side by side.
    """
    size = images[0].shape[1:]
    if fixed:
        grown = [max(n, side) for n, side in zip(size, fixed, strict=True)]
        axes = [_fixed_cuts(n, side) for n, side in zip(grown, fixed, strict=True)]
    else:
        grown = [math.ceil(n / multiple) * multiple for n in size]
        axes = [cuts(n, largest - 2 * MARGIN, MARGIN, multiple) for n in grown]
    if tuple(grown) != size:
        margins = [(0, 0), (0, grown[0] - size[0]), (0, grown[1] - size[1])]
        images = [np.pad(image, margins, "symmetric") for image in images]

    places = list(itertools.product(*axes))

    def run_at(down: Cut, across: Cut) -> Array:
        given = [np.ascontiguousarray(image[:, down.read, across.read]) for image in images]
        with networks.keeping_memory((down, across) not in places[-at_once:]):
            return run(*given)[:, down.inner, across.inner]

    result = None
    for (down, across), part in zip(places, threads.starmap(run_at, places, at_once), strict=True):
        if result is None:
            result = np.empty((len(part), *grown), part.dtype)
        result[:, down.own, across.own] = part
    assert result is not None
    return result[:, : size[0], : size[1]]


def _fixed_cuts(length: int, side: int) -> list[Cut]:
    """Cuts whose margins are widened until each reads exactly `side` pixels."""
    if length == side:
        return cuts(length, side, margin=0)
    margin = min(MARGIN, side // 4)
    widened = []
    for cut in cuts(length, side - 2 * margin, margin):
        first = min(cut.first, length - side)
        widened.append(cut._replace(first=first, last=first + side))
    return widened
