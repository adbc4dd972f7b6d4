"""Runs a network over an image of any size, part by part."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from imrestore.images.arrays import Array, Shape
from imrestore.kernels import together

LARGEST = 704  # pixels across a part, which bounds the memory and lets Ctrl-C through
MARGIN = 32


def in_parts(
    run: Callable[..., Array],
    images: Sequence[Array],
    multiple: int,
    fixed: Shape | None = None,
    at_once: int = 1,
) -> Array:
    """`run` takes a part of each image, and all are (channel, row, column). The sides that it gets
    are a `multiple` of some number, or `fixed`.
    """
    size, least = images[0].shape[1:], fixed or (0, 0)
    grown = [max(math.ceil(n / multiple) * multiple, k) for n, k in zip(size, least, strict=True)]
    if tuple(grown) != size:
        margins = [(0, 0), (0, grown[0] - size[0]), (0, grown[1] - size[1])]
        images = [np.pad(image, margins, "symmetric") for image in images]
    spans = [_spans(n, multiple, k) for n, k in zip(grown, least, strict=True)]
    places, result = list(itertools.product(*spans)), None

    def run_at(down: tuple[slice, slice], across: tuple[slice, slice]) -> Array:
        return run(*(np.ascontiguousarray(image[:, down[0], across[0]]) for image in images))

    parts = together.starmap(run_at, places, at_once)
    for ((rows, own_rows), (columns, own_columns)), part in zip(places, parts, strict=True):
        result = np.empty((len(part), *grown), part.dtype) if result is None else result
        result[:, rows, columns][:, own_rows, own_columns] = part[:, own_rows, own_columns]
    assert result is not None
    return result[:, : size[0], : size[1]]


def _spans(n: int, multiple: int, side: int) -> list[tuple[slice, slice]]:
    """Along one axis: each part, and what it gives, which later parts partly overwrite."""
    margin = min(MARGIN, side // 4) if side else MARGIN
    count = max(math.ceil((n - 2 * margin) / ((side or LARGEST) - 2 * margin)), 1)
    side = side or math.ceil(((n - 2 * margin) / count + 2 * margin) / multiple) * multiple
    starts = [max(min(i * (side - 2 * margin), n - side), 0) for i in range(count)]
    return [(slice(at, at + side), slice(margin if at else 0, None)) for at in starts]
