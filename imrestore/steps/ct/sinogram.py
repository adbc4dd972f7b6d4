"""What a sinogram looks like. Arrays here are (detector, angle), with no value missing."""

import numpy as np

from imrestore.image.arrays import Array
from imrestore.image.missing import filled, missing_in
from imrestore.steps.ct.mirroring import is_full_turn, mirror_misfit
from imrestore.steps.ct.noise import noise_level

EDGE = 0.05  # of the peak, past which a projection has not ended


def completed(z: Array) -> tuple[Array, float]:
    """Returns the views of z with their gaps filled, as shares of their peak, and that peak."""
    views = filled(z, missing_in(z))[0].astype(np.float64)
    peak = float(abs(views).max()) or 1.0
    return views / peak, peak


def looks_transposed(views: Array) -> bool:
    """Returns whether the sums are even the wrong way round, with air at the wrong edges. With no
    air, the wrong pair of edges mirror each other, as the first and the last view should.
    """
    air = abs(views[:, [0, -1]].mean(axis=0)).max() < 2 * EDGE * views.max()
    if min(views.shape) >= 32 and is_truncated(views) and is_truncated(views.T):
        right, wrong = (mirror_misfit(s[:, :1], s[:, -1:]) for s in (views, views.T))
        return right > 10 * wrong + 0.02 and not is_full_turn(views)
    return bool(air and _unevenness(views) > max(4 * _unevenness(views.T), 0.1))


def _unevenness(views: Array) -> float:
    """Returns the relative scatter of the views' sums, which are all equal in a true sinogram."""
    sums = views.sum(axis=0)
    return float(sums.std() / (abs(sums.mean()) or np.inf))


def looks_like_transmission(views: Array) -> bool:
    """Returns whether both ends of the detector are brightest, with a shadow between them. Behind
    an object that is wider than the detector, they are only brighter than the middle.
    """
    level, shadow = np.quantile(views, [0.9, 0.1])
    ends = np.quantile(views[[0, -1]], 0.25, axis=1).min()
    deep = level - shadow > 6 * noise_level(views)
    if views.size < 5:
        return False
    left, _, middle, _, right = (part.mean() for part in np.array_split(views.ravel(), 5))
    hollow = min(left, right) - middle > 0.25 * (level - shadow) and ends > max(shadow, 0)
    lit = level - ends < 0.25 * (level - shadow)
    return bool(deep and shadow >= -0.1 * level and (lit or hollow))


def is_truncated(views: Array) -> bool:
    """Whether the object goes on past an end of the detector."""
    least = EDGE * views.max() + 3 * noise_level(views)
    for end in (views[:4], views[:-5:-1]):
        cut = end[:, end.min(axis=0) > least]
        # Towards the rim of an object that just fits, the square of a projection falls to zero.
        if cut.shape[1] > 0.05 * end.shape[1] and cut[0].mean() ** 2 > cut[3].mean() ** 2 / 2:
            return True
    return False


def open_beam(views: Array) -> float | None:
    """Returns the counts in the air beside the object, or None unless these are counts with air.

    Air is level and bright at both ends of the detector. The wall of a wide pipe is not level.
    """
    width = max(len(views) // 50, 2)
    if len(views) < 8 * width or not looks_like_transmission(views):
        return None
    bands = (views[:width], views[width : 2 * width], views[-2 * width : -width], views[-width:])
    levels = [float(np.median(band)) for band in bands]
    air = float(np.mean(levels))
    shadow, brightest = np.quantile(views, [0.02, 0.9])
    allowed = EDGE * (air - shadow)
    level = np.ptp(levels) < allowed and brightest - air < allowed + 3 * noise_level(views)
    return air if level and air > 0 else None
