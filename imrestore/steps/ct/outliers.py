"""Rays that say nothing of the object: those of dead cells, and zingers from stray photons."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from imrestore.image.arrays import Array
from imrestore.steps.ct.geometry import Geometry
from imrestore.steps.ct.noise import effective_noise

FAINTEST = 0.02  # of the sinogram's range, below which a lone value does no harm
WIDEST = 3  # cells that may fail side by side, unless they are stuck
OFTEN = 0.4  # the share of the views in which a cell must stand out, to be at fault itself


@dataclass(frozen=True)
class Outliers:
    """Masks over a sinogram of (detector, angle)."""

    dead: Array
    zingers: Array
    peaks: Array  # values that stand out above the cells beside them, even slightly

    @classmethod
    def suspected_in(cls, views: Array) -> "Outliers":
        if len(views) < 16:
            return cls(*np.zeros((3, *views.shape), bool))
        noise, faintest = effective_noise(views), FAINTEST * np.ptp(np.quantile(views, [0, 0.99]))
        least = 4 * noise + faintest
        heights = [_spike_heights(views, width) for width in range(1, WIDEST + 1)]
        spikes = np.any([height > least for height in heights], axis=0)
        excess = views - ndimage.grey_opening(views, (WIDEST + 1, 1))
        erratic = spikes.sum(axis=1) > max(OFTEN * views.shape[1], 4)
        dead = np.broadcast_to((erratic | _stuck(views))[:, None], views.shape)
        zingers = np.maximum(heights[0], heights[1] / 2) > least
        return cls(dead, zingers & ~dead, peaks=excess > least / 2)

    @property
    def rays(self) -> Array:
        return np.asarray(self.dead | self.zingers)

    def without_wires(self, geometry: Geometry) -> "Outliers":
        """Returns the outliers less the rays through any point that stands out in most views."""
        if not self.rays.any():
            return self
        projector = geometry.projector()
        peaks = ndimage.maximum_filter1d(self.peaks, 3, axis=0)[None].astype(np.float32)
        votes = projector.adjoint(peaks) / projector.adjoint(np.ones_like(peaks)).clip(1)

        def through_points_with(share: float) -> Array:
            return np.asarray(projector((votes > share).astype(np.float32))[0] > 0)

        # A dead cell near the axis itself votes for some points, though not in all views.
        on_a_wire = through_points_with(0.95).mean(axis=1, keepdims=True) > OFTEN
        zingers = self.zingers & ~(through_points_with(0.6) & self.peaks)
        return Outliers(self.dead & ~on_a_wire, zingers, self.peaks)

    def mended(self, views: Array) -> Array:
        """Returns the views with each outlier interpolated from the cells beside it."""
        views, rays, cells = views.copy(), self.rays, np.arange(len(views))
        for angle in np.flatnonzero(rays.any(axis=0) & ~rays.all(axis=0)):
            bad = rays[:, angle]
            views[bad, angle] = np.interp(cells[bad], cells[~bad], views[~bad, angle])
        return views

    def remarks(self) -> list[str]:
        counts = {"dead cell": self.dead[:, 0].sum(), "zinger": self.zingers.sum()}
        return [f"{n:,} {noun if n == 1 else noun + 's'} mended" for noun, n in counts.items() if n]


def _spike_heights(views: Array, width: int) -> Array:
    """Returns how far each ray, in a run of `width` cells, lies above or below both its sides.

    What the slope or an edge of the object could account for is deducted.
    """
    padded = np.pad(views.astype(np.float32), [(2, 2), (0, 0)], "reflect")
    runs = len(views) - width + 1
    far_left, left, *run, right, far_right = (padded[i : i + runs] for i in range(width + 4))
    above = np.min(run, axis=0) - np.maximum(left, right)
    below = np.minimum(left, right) - np.max(run, axis=0)
    below[[0, -1]] = 0  # an object that just fits falls steeply to the last cell
    slope = np.max(np.abs([left - right, left - far_left, right - far_right]), axis=0)
    height = np.maximum(above, below) - 1.5 * slope
    by_ray = [np.pad(height, [(i, width - 1 - i), (0, 0)]) for i in range(width)]
    return np.asarray(np.max(by_ray, axis=0))


def _stuck(views: Array) -> Array:
    """Returns which cells give one value throughout, among others that change."""
    moving = np.ptp(views, axis=1) > 0
    between = np.maximum.accumulate(moving) & np.maximum.accumulate(moving[::-1])[::-1]
    return np.asarray(between & ~moving & (views[:, 0] != 0) & (moving.mean() > 0.8))
