"""A direct solve for a matrix that is known only by its products, and couples nearby entries."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from imrestore.image.arrays import Array, Shape
from imrestore.solvers.forms import Unsuitable

LinearMap = Callable[[Array], Array]

MOST_ENTRIES = 1 << 24  # of the band that is read; the factors then stay within about 2 GB
ROUNDING = 1e-10  # a product by FFT leaves this much, relative, where the matrix has zeros
IMPULSES = 8  # enough for every place within a block of upscaling


def inverse_of(matrix: LinearMap, shape: Shape) -> LinearMap:
    """Factorises a symmetric positive definite map on arrays of this shape."""
    from scipy.sparse.linalg import splu

    entries = sparse_form(matrix, shape)
    options = {"SymmetricMode": True}
    factors = splu(entries, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return lambda b: factors.solve(b.ravel().astype(float)).reshape(shape).astype(b.dtype)


def sparse_form(matrix: LinearMap, shape: Shape) -> Any:
    """The entries of a map, as a SciPy sparse matrix.

    Impulses that lie further apart than the map reaches have responses that do not overlap, so
    one product with a comb of them gives many columns.
    """
    from scipy.sparse import csc_array

    size = math.prod(shape)
    periods = np.minimum(2 * _reach(matrix, shape) + 1, shape)
    if size * math.prod(periods.tolist()) > MOST_ENTRIES:
        raise Unsuitable("its matrix is too large to factorise; leave out solver.direct")
    rows, columns, values = [], [], []
    for offsets in np.ndindex(*periods):
        comb = np.zeros(shape)
        comb[*(slice(at, None, period) for at, period in zip(offsets, periods, strict=True))] = 1
        response = matrix(comb)
        places = np.nonzero(_is_significant(response))
        teeth = list(map(_nearest_tooth, places, offsets, periods, shape))
        rows.append(np.ravel_multi_index(places, shape))
        columns.append(np.ravel_multi_index(teeth, shape))
        values.append(response[places])
    indices = (np.concatenate(rows), np.concatenate(columns))
    entries = csc_array((np.concatenate(values), indices), shape=(size, size))

    probe = np.random.default_rng(0).standard_normal(shape)
    expected = matrix(probe).ravel()
    if np.linalg.norm(entries @ probe.ravel() - expected) > 1e-6 * np.linalg.norm(expected):
        raise Unsuitable("its matrix couples distant pixels; leave out solver.direct")
    return entries


def _reach(matrix: LinearMap, shape: Shape) -> Array:
    """How far along each axis the response to an impulse spreads, from a corner or the middle."""
    reach = np.zeros(len(shape), int)
    middle = np.array(shape) // 2
    for place in [0 * middle, *((middle + k) % shape for k in range(IMPULSES))]:
        impulse = np.zeros(shape)
        impulse[*place] = 1
        distances = abs(np.argwhere(_is_significant(matrix(impulse))) - place)
        reach = np.maximum(reach, distances.max(axis=0, initial=0))
    return reach


def _is_significant(response: Array) -> Array:
    return abs(response) > ROUNDING * abs(response).max()


def _nearest_tooth(places: Array, offset: int, period: int, count: int) -> Array:
    """Along one axis of `count` entries, whose teeth are at offset + k·period."""
    last = (count - 1 - offset) // period
    return offset + period * np.rint((places - offset) / period).astype(int).clip(0, last)
