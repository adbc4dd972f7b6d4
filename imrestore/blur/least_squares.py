"""Fits a PSF's taps by non-negative least squares."""

import numpy as np

from imrestore.compiling import compiled, helper, read_only
from imrestore.image.arrays import Array


def fitted_taps(start: Array, gram: Array, cross: Array, steps: int, most: float) -> Array:
    """Takes steps of FISTA on ½·kᵀ(gram ∗ k) − crossᵀk, where k ≥ 0 and Σk ≤ `most`.

    `gram` has a tap for each lag between two taps of the PSF k, and a largest eigenvalue of 1.
    """
    start, gram, cross = (read_only(each, "f") for each in (start, gram, cross))
    return _fista(start, gram, cross, steps, float(most))


@compiled
def _fista(start: Array, gram: Array, cross: Array, steps: int, most: float) -> Array:
    rows, columns = start.shape
    # With rows as long as the gram's, each tap's share of the product is one contiguous run.
    width = gram.shape[1]
    lags = gram.ravel()
    product = np.zeros(rows * width, np.float32)
    taps, ahead, moved = start.copy(), start.copy(), start.copy()
    for step in range(steps):
        product[:] = 0
        for i in range(rows):
            for j in range(columns):
                if ahead[i, j]:  # a PSF is thin, so most taps are zero
                    first = (rows - 1 - i) * width + columns - 1 - j
                    _add(product, ahead[i, j], lags[first : first + (rows - 1) * width + columns])
        for i in range(rows):
            for j in range(columns):
                moved[i, j] = ahead[i, j] + cross[i, j] - product[i * width + j]
        excess = _excess(moved.ravel(), most)
        momentum = np.float32(step / (step + 3))
        for i in range(rows):
            for j in range(columns):
                tap = max(moved[i, j] - excess, 0)
                ahead[i, j] = tap + momentum * (tap - taps[i, j])
                taps[i, j] = tap
    return taps


@helper
def _add(total: Array, weight: float, values: Array) -> None:
    for n in range(len(values)):
        total[n] += weight * values[n]


@helper
def _excess(taps: Array, most: float) -> float:
    """What to take off each tap, so that those which stay positive sum to at most `most`.

    From Michelot, "A finite algorithm for finding the projection of a point onto the canonical
    simplex".
    """
    excess = 0.0
    while True:
        total, count = 0.0, 0
        for tap in taps:
            if tap > excess:
                total += tap
                count += 1
        if not count or (total - most) / count <= excess:
            return excess
        excess = (total - most) / count
