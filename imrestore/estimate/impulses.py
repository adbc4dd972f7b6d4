"""Salt and pepper: whether an image has them, and which pixels they are."""

import math

import numpy as np

from imrestore.arrays import Array
from imrestore.estimate.sample import box_sums

Extremes = tuple[float, float]
RAREST = 5e-4


def has_impulses(planes: Array, extremes: Extremes) -> bool:
    """Whether an extreme value turns up, pixel by independent pixel, in surroundings far from it.

    Clipped noise does so too, but with a tail of nearly extreme values. Thin lines and
    highlights do, but side by side.
    """
    low, high = extremes
    if min(planes.shape[1:]) < 5 or low == high:
        return False
    # In a black-and-white drawing, only a pixel amid the opposite colour says anything.
    apart = 0.8 if np.mean((planes == low) | (planes == high)) > 0.97 else 0.35
    for extreme, sign in ((low, 1), (high, -1)):
        hit = planes == extreme
        if np.count_nonzero(hit) < RAREST * hit.size:
            continue
        distance = (planes - extreme) * (sign / (high - low))
        centre = distance[:, 2:-2, 2:-2]
        far = box_sums(distance, 5, 5) - centre > apart * 24
        lone = far & hit[:, 2:-2, 2:-2]
        count, chances = np.count_nonzero(lone), np.count_nonzero(far)
        if count < max(RAREST * chances, 4):
            continue
        step = distance.min(where=distance > 0, initial=1)  # wide, for very low photon counts
        tail = np.count_nonzero(
            far & (centre > 0) & (centre <= (step if 0.15 < step < 0.35 else 0.15))
        )
        beside = max(
            np.count_nonzero(lone & hit[:, i : i + lone.shape[1], j : j + lone.shape[2]])
            for i, j in ((2, 3), (3, 2), (3, 3), (3, 1))
        )
        if count > 4 * tail and beside / count < count / chances + 0.1:
            return True
    return False


def suspects(image: Array, extremes: Extremes, density: float | None = None) -> Array:
    """The pixels at an extreme, except those in a region that is truly black or white.

    Such a region has windows with no value between the extremes, too large for chance. Within
    one, the majority is right.
    """
    low, high = (image == value for value in extremes)
    extreme = low | high
    if density is None:
        density = impulse_density(extreme)
    area = math.ceil(math.log(1e-5) / math.log(min(max(density, 1e-3), 0.95)))
    side = max(math.ceil(area**0.5), 2)
    trusted = np.zeros_like(extreme)
    # Squares find regions, and runs find strokes too thin for them.
    for rows, columns in ((side, side), (1, max(area, 4)), (max(area, 4), 1)):
        if rows > image.shape[-2] or columns > image.shape[-1]:
            continue
        solid = box_sums(extreme.astype(np.int16), rows, columns) == rows * columns
        if not solid.any():
            continue
        lead = box_sums(high.astype(np.int16) - low, rows, columns)
        margins = [(0, 0)] * (image.ndim - 2) + [(rows - 1,) * 2, (columns - 1,) * 2]
        clear = (1 - density) * rows * columns * (0.5 if rows == columns else 0.75)
        for pixels, majority in ((high, lead > clear), (low, lead < -clear)):
            trusted |= pixels & (
                box_sums(np.pad(solid & majority, margins).astype(np.int16), rows, columns) > 0
            )
    return extreme & ~trusted


def impulse_density(extreme: Array) -> float:
    """The share of extreme pixels next to ordinary ones, which leaves out solid regions."""
    ordinary = ~extreme
    between = ordinary[..., :-2] & ordinary[..., 2:]
    if np.count_nonzero(between) < 0.002 * extreme.size or not between.size:
        # A black-and-white image, or nearly all noise.
        return 0.9 if np.count_nonzero(ordinary) > 0.005 * extreme.size else 0.1 * extreme.mean()
    return np.count_nonzero(between & extreme[..., 1:-1]) / np.count_nonzero(between)
