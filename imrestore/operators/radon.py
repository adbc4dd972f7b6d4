"""Parallel-beam tomography, in the geometry of skimage.transform.radon."""

from functools import cached_property

import numpy as np

from imrestore.image.arrays import Array, Scalars
from imrestore.operators.base import Operator, largest_eigenvalue, nonnegative_sums
from imrestore.operators.basis import Basis, Spectrum
from imrestore.operators.projection import back_project, project, views_at


class Radon(Operator):
    """From (1, size, size) to (1, detector, angle). It sees only the inscribed disk.

    `centre` is the position of the rotation axis on the detector, by default its middle cell.
    The detector has `size` cells, unless `cells` gives it fewer. A `rough` bound on its norm is
    looser, and sooner found.
    """

    def __init__(
        self,
        size: int,
        degrees: Array,
        centre: float | None = None,
        cells: int | None = None,
        rough: bool = False,
    ) -> None:
        self._rough = rough
        cells = cells or size
        self.in_shape, self.out_shape = (1, size, size), (1, cells, len(degrees))
        self._angles = np.radians(degrees)
        self._views = views_at(self._angles)
        self._centre = cells // 2 if centre is None else centre
        self._cosine = self.eigenbasis = Basis("cosine", (size, size))

    def __call__(self, x: Array) -> Array:
        rays = project(x[0], self._views, self._centre, self.out_shape[1])
        return np.ascontiguousarray(rays.T)[None]

    def adjoint(self, y: Array) -> Array:
        return back_project(y[0].T, self._views, self._centre, self.in_shape[1])[None]

    def filtered_back_projection(self, y: Array) -> Array:
        n = self.in_shape[1]
        if (extra := n - y.shape[1]) > 0:
            # Projections that are cut off would ring, so they go on as those of a disk do.
            before = extra // 2
            fall = np.pad(np.ones(y.shape[1]), (before, extra - before), "linear_ramp") ** 0.5
            wider = np.pad(y, [(0, 0), (before, extra - before), (0, 0)], "edge") * fall[:, None]
            whole = Radon(n, np.degrees(self._angles), self._centre + before)
            return whole.filtered_back_projection(wider.astype(y.dtype))
        lags = np.minimum(np.arange(2 * n), np.arange(2 * n, 0, -1))
        ramp = np.where(lags % 2, -1 / (np.pi * np.maximum(lags, 1)) ** 2, (lags == 0) / 4)
        filtered = np.fft.irfft(np.fft.rfft(y, 2 * n, axis=1) * np.fft.rfft(ramp)[:, None], axis=1)
        return self.adjoint((np.pi / len(self._angles) * filtered[:, :n]).astype(y.dtype))

    @cached_property
    def _bound(self) -> Array:
        # RᵀR falls off as 1/|ω|, down to a floor set by the rays of a single angle. The factor
        # that makes this shape a true bound is measured.
        basis, n = self._cosine, self.in_shape[1]
        shape = n + 2 * len(self._angles) / np.hypot(np.hypot(*np.ix_(*basis.frequencies)), 2 / n)
        root = (shape**-0.5).astype(np.float32)

        def gram(x: Array) -> Array:
            return basis.filter(self.adjoint(self(basis.filter(x.astype("f"), root))), root)

        return shape * largest_eigenvalue(gram, self.in_shape, self._rough)

    def gram_spectrum(self, basis: Basis | None) -> Spectrum:
        return (
            Spectrum(self._bound, False)
            if basis == self.eigenbasis
            else super().gram_spectrum(basis)
        )

    def absolute_sums(self) -> tuple[Scalars, Scalars]:
        return nonnegative_sums(self)
