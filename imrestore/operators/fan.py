"""A fan beam on a flat detector. Each of its rays is one of a parallel beam at another angle."""

import math

import numpy as np

from imrestore.image.arrays import Array
from imrestore.operators.radon import Radon


class Fan(Radon):
    """The parallel projector at angles so close that the slice's rim moves by a pixel between
    them, from which each ray is interpolated. A pixel is a cell as it is seen at the axis.

    `distance` is from the source to the detector, in cells. If it is negative, the source lies on
    the other side, or in other words the scanner turns the other way.
    """

    def __init__(
        self,
        size: int,
        degrees: Array,
        distance: float,
        centre: float | None = None,
        cells: int | None = None,
        rough: bool = False,
    ) -> None:
        from scipy import sparse

        super().__init__(size, degrees, centre, cells, rough)
        offsets = np.arange(self.out_shape[1])[:, None] - self._centre
        slants, count = np.arctan(offsets / distance), math.ceil(np.pi * size / 2)
        # Half a turn on, a parallel ray is the same as its mirror image.
        steps, rays = (self._angles + slants) * count / np.pi, offsets * np.cos(slants)
        views = np.floor(steps) + np.array([0, 1])[:, None, None]
        places = (size + 2) // 2 + rays * (-1) ** (views // count)
        taps = np.floor(places) + np.array([0, 1])[:, None, None, None]
        weights = (1 - abs(steps - views)) * (1 - abs(places - taps))
        used, views = np.unique(views % count, return_inverse=True)
        self._parallel = Radon(size, used * 180 / count, cells=size + 2)
        weights *= (taps >= 0) & (taps < size + 2)
        sources = taps.clip(0, size + 1).astype(int) * len(used) + views.reshape(places.shape)
        targets = np.broadcast_to(np.arange(steps.size).reshape(steps.shape), taps.shape)
        self._rebinning = sparse.csr_array(
            (weights.ravel().astype("f"), (targets.ravel(), sources.ravel())),
            (steps.size, math.prod(self._parallel.out_shape)),
        )

    def __call__(self, x: Array) -> Array:
        return (self._rebinning @ self._parallel(x).ravel()).reshape(self.out_shape)

    def adjoint(self, y: Array) -> Array:
        rays = self._rebinning.T @ y.ravel()
        return self._parallel.adjoint(rays.reshape(self._parallel.out_shape))
