"""What follows from views being mirror images half a turn apart. Arrays are (detector, angle)."""

import numpy as np
from scipy import ndimage

from imrestore.image.arrays import Array
from imrestore.steps.ct.noise import noise_level

KEPT = 0.188  # of the variance of white noise, by _smooth


def is_full_turn(views: Array) -> bool:
    """Whether the second half of the views mirrors the first far better than it repeats it. Half a
    turn of a disk that lies off the axis mirrors up to 23 times better.
    """
    half = views.shape[1] // 2
    if half < 4 or len(views) < 16:
        return False
    some = np.arange(0, half, half // 16 + 1)
    first, second = views[:, some], views[:, some + half]
    mirrored, repeated = mirror_misfit(first, second), _misfit(_smooth(first), _smooth(second))
    noise = KEPT * noise_level(views) ** 2 / (_smooth(first).var() or np.inf)
    return bool(repeated > 3 * mirrored + 1e-3 and repeated > 40 * (mirrored - noise))


def _smooth(views: Array) -> Array:
    return np.asarray(ndimage.gaussian_filter1d(views, 1.5, axis=0))


def _misfit(a: Array, b: Array) -> float:
    """Returns 0 for equal views, and 1 for unrelated ones."""
    return float(np.mean((a - b) ** 2) / ((a.var() + b.var()) or np.inf))


def mirror_misfit(a: Array, b: Array) -> float:
    """Returns the misfit of a and b's mirror image, about the best axis in the middle third."""
    a, b = _smooth(a), _smooth(b)[::-1]
    n = len(a)
    pairs = ((a[max(k, 0) : n + k], b[max(-k, 0) : n - k]) for k in range(-n // 3, n // 3))
    misfits = [_misfit(*pair) or (0 if np.ptp(pair[0]) else 1) for pair in pairs]
    best = int(np.argmin(misfits[1:-1]))
    left, least, right = misfits[best : best + 3]
    if min(left, right) <= least:
        return min(misfits)
    # The foot of their parabola, for an axis between two cells
    return max(least - (left - right) ** 2 / (8 * (left + right - 2 * least)), 0)


def ends_where_it_began(views: Array, full_turn: bool, centre: float) -> bool:
    """Returns whether the last view is the first one again, as in a scan of 0, 1, ... 360 degrees.

    Otherwise the two are a step apart, and differ as much as any neighbours.
    """
    if views.shape[1] < 8:
        return False
    first, second, last_but_one, last = _smooth(views[:, [0, 1, -2, -1]]).T
    steps = np.array([first - second, last - last_but_one])
    if not full_turn:
        cells = np.arange(len(views))
        first = np.interp(2 * centre - cells, cells, first, np.nan, np.nan)
    seen = np.isfinite(first)
    if seen.sum() < 8:
        return False
    return bool(np.var((last - first)[seen]) < 0.5 * steps[:, seen].var(axis=1).min())
