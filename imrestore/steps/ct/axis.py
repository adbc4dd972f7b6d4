"""Finds the axis of rotation in a sinogram of (detector, angle) with no value missing."""

import numpy as np
from scipy import ndimage

from imrestore.image.arrays import Array
from imrestore.steps.ct.noise import noise_level
from imrestore.steps.ct.sinogram import is_truncated

NEAR = 0.2  # cells, within which an axis counts as centred
UNKNOWN = 0.0, np.inf  # an axis and its error


def rotation_axis(views: Array, degrees: Array, rim: int = 8) -> float | None:
    """Returns the axis in cells, or None if it cannot be told from the middle of the detector."""
    centre, error = axis_and_error(views, degrees, rim)
    return centre if abs(centre - len(views) // 2) > max(NEAR, 3.5 * error) else None


def axis_and_error(views: Array, degrees: Array, rim: int = 8) -> tuple[float, float]:
    """Returns the likeliest axis and its standard error. The outer 1/`rim` is not searched."""
    angles = np.radians(degrees)
    centre, error = UNKNOWN
    if min(views.shape) >= 6 and np.ptp(views):
        if not is_truncated(views):
            centre, error = _by_centres_of_mass(views, angles)
        if error > NEAR / 3:
            other, its_error = _by_opposite_views(views, angles, rim)
            if its_error < error:
                centre, error = other, its_error
    found = error < np.inf and 0 <= centre <= len(views) - 1
    return (centre, error) if found else (len(views) // 2, np.inf)


def _by_centres_of_mass(views: Array, angles: Array) -> tuple[float, float]:
    """Returns the point about which the projections' centre of mass swings, and its error."""
    # The air beside the object would add its noise and its offset, at a long lever.
    smooth = ndimage.uniform_filter(views, (5, 3), mode="nearest")
    rim = max(len(views) // 50, 1)
    air = float(np.median([views[:rim], views[-rim:]]))
    least = air + max(1.5 * noise_level(views), 0.01 * (smooth.max() - air))
    inside = ndimage.maximum_filter1d((smooth > least).any(axis=1), 9)
    mass = (views - (np.median(views[~inside]) if (~inside).sum() > 8 else 0))[inside]
    if not (mass.sum(axis=0) > 0).all():
        return UNKNOWN
    centres = np.flatnonzero(inside) @ mass / mass.sum(axis=0)
    swing = np.column_stack([np.ones_like(angles), np.cos(angles), np.sin(angles)])
    (centre, *_), misfit, rank, _ = np.linalg.lstsq(swing, centres)
    if rank < 3:
        return UNKNOWN
    # Few views say little of their own scatter, as Student's law has it.
    variance = misfit[0] / (len(angles) - 3) * (1 + 8 / (len(angles) - 3))
    variance *= np.linalg.inv(swing.T @ swing)[0, 0]
    # Stripes move every view alike, and so do not show in the misfit.
    levers = (np.flatnonzero(inside) - centre) / mass.sum(axis=0).mean()
    variance += noise_level(views.mean(axis=1)) ** 2 * (levers @ levers)
    return float(centre), float(variance) ** 0.5


def _by_opposite_views(views: Array, angles: Array, rim: int) -> tuple[float, float]:
    """A view mirrored about the axis is that of half a turn later, and must fit in between its
    neighbours there. Motion between views cancels, since a view has one on either side.
    """
    n, count = views.shape
    turned = np.concatenate([angles, angles + np.pi]) % (2 * np.pi)
    order = np.argsort(turned, kind="stable")
    trios = np.stack([np.roll(order, 1), order, np.roll(order, -1)])
    gaps = np.diff(turned[trios], axis=0) % (2 * np.pi) + 1e-9
    mirrored, step = trios >= count, np.ptp(angles) / (count - 1)
    used = mirrored.any(axis=0) & ~mirrored.all(axis=0) & (gaps.max(axis=0) < 2.5 * step)
    if not used.any():
        return UNKNOWN
    weights = np.stack([gaps[1], -gaps.sum(axis=0), gaps[0]]) / gaps.sum(axis=0)
    views = ndimage.gaussian_filter1d(views, 1.0, axis=0)[:, trios[:, used] % count]
    direct, opposite = ((views * (weights * m)[:, used]).sum(axis=1) for m in (~mirrored, mirrored))

    def misfit(twice: int) -> float:
        cells = np.arange(max(twice - n + 1, 0), min(twice + 1, n))
        a, b = direct[cells], opposite[twice - cells]
        return float((a + b).var(axis=0).sum() / ((a.var(axis=0) + b.var(axis=0)).sum() or np.nan))

    doubled = np.arange(2 * n // rim, 2 * n - 2 * n // rim)
    misfits = np.nan_to_num([misfit(twice) for twice in doubled], nan=1.0)
    best = int(misfits[1:-1].argmin()) + 1
    before, least, after = misfits[best - 1 : best + 2]
    if least > 0.5 or (curvature := before - 2 * least + after) <= 0:
        return UNKNOWN
    error = (2 * least / curvature / (direct.size / 8)) ** 0.5 / 2  # smoothing links the cells
    return float(doubled[best] + (before - after) / (2 * curvature)) / 2, float(error)
