"""A coarse copy of a scan, on which a geometry can be tried in milliseconds."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from imrestore.image.arrays import Array
from imrestore.steps.ct.axis import axis_and_error
from imrestore.steps.ct.geometry import Geometry
from imrestore.steps.ct.noise import effective_noise
from imrestore.steps.ct.sinogram import EDGE

CELLS = 40  # and up to twice as many
VIEWS = 48  # likewise
QUICK, THOROUGH = 40, 160  # steps of the fit
UNEXPLAINED = 0.15  # Real scans leave up to a third of this, and photographs leave more.
BROAD = 1.5  # cells. Finer misfit is that of noise and of the coarse pixels.


@dataclass(frozen=True, eq=False)
class Sketch:
    views: Array  # (detector, angle)
    binning: int  # cells of the scan in each of its own
    stride: int  # it keeps one view in so many
    noise: float
    signed: bool  # the slice may be negative

    @classmethod
    def of(cls, views: Array, signed: bool = False) -> "Sketch":
        binning = max(len(views) // CELLS, 1)
        stride = max(views.shape[1] // VIEWS, 1)
        noise = effective_noise(views) / binning**0.5
        return cls(binned(views, binning, stride), binning, stride, noise, signed)

    @property
    def is_blank(self) -> bool:
        """Whether it is one level with noise on it, which neither an object nor air gives."""
        level = abs(float(self.views.mean()))
        structure = max(float(self.views.var()) - self.noise**2, 0) ** 0.5
        above_air = level > self.noise * self.binning**0.5
        return above_air and structure <= min(self.noise, level / 10)

    def misfit(self, geometry: Geometry, steps: int = QUICK) -> float:
        """Returns the share of the views that not even the best slice explains in this geometry.

        The slice is fitted by least squares, with the accelerated projected gradient method.
        """
        K, z = self._coarse(geometry).projector(), self.views[None]
        step = 1 / np.maximum(K.adjoint(K(np.ones(K.in_shape, z.dtype))), 1e-6)
        x = ahead = np.zeros(K.in_shape, z.dtype)
        for k in range(steps):
            before, x = x, ahead - step * K.adjoint(K(ahead) - z)
            x = x if self.signed else x.clip(0)
            ahead = x + k / (k + 3) * (x - before)
        return self._share(K(x)[0] - self.views)

    def unexplained(self, residual: Array) -> float:
        """Returns the share of the views that a residual of the whole sinogram amounts to."""
        return self._share(binned(residual, self.binning, self.stride))

    def _share(self, residual: Array) -> float:
        """Returns the size of the residual's broad part beyond noise, over the views' spread."""
        broad = ndimage.gaussian_filter1d(residual, BROAD, axis=0)
        noise = self.noise**2 / (2 * np.pi**0.5 * BROAD)  # the variance that the filter leaves
        beyond_noise = max(float(np.mean(broad**2)) - noise, 0)
        spread = np.hypot(
            self.views.std(), 5 * self.noise * self.binning**0.5
        )  # air has only noise
        return float(beyond_noise**0.5 / (spread or np.inf))

    def with_own_axis(self, geometry: Geometry) -> Geometry:
        """Returns the geometry with the axis that the views show under its angles."""
        centre, _ = axis_and_error(self.views.astype(float), geometry.angles[:: self.stride])
        return replace(geometry, centre=(centre + 0.5) * self.binning - 0.5)

    def _coarse(self, geometry: Geometry) -> Geometry:
        overhangs = self.views[[0, -1]].max() > EDGE * self.views.max()
        margin = len(self.views) // 2 if overhangs else 2
        return replace(geometry.binned(self.binning, self.stride), margin=margin)


def binned(views: Array, binning: int, stride: int) -> Array:
    """Returns the means of each `binning` cells, in one view out of `stride`."""
    cells = len(views) // binning
    kept = views[: cells * binning, ::stride]
    return kept.reshape(cells, binning, -1).mean(axis=1).astype(np.float32)
