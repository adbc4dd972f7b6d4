"""Correlation with a short list of taps."""

from typing import NamedTuple

import numpy as np

from imrestore import kernels
from imrestore.images.arrays import Array, Shape, trailing
from imrestore.images.pixels import native


class Stencil(NamedTuple):
    """out[p] = Σ weight·x[p + offset] on the last axes. Past its edge x wraps, or is zero."""

    offsets: Array
    weights: Array
    periodic: bool

    @classmethod
    def of(cls, taps: Array, origin: Shape, periodic: bool, dilation: int = 1) -> "Stencil":
        """The correlation whose tap at index `origin` reads the output's own position."""
        offsets = (np.argwhere(taps) - origin) * dilation
        return cls(offsets, taps[taps != 0].astype(np.float64), periodic)

    @property
    def transposed(self) -> "Stencil":
        return self._replace(offsets=-self.offsets)

    def __call__(self, x: Array, size: Shape, out: Array | None = None) -> Array:
        x, ndim = native(x), len(size)
        if out is None:
            out = np.empty(x.shape[:-ndim] + size, x.dtype)
        if not kernels.core:
            return self._numpy(x, out)
        flat = (-1, *[1] * (3 - ndim))
        offsets = np.zeros((len(self.weights), 3), np.intc)
        offsets[:, -ndim:] = self.offsets
        source = x.reshape(flat + x.shape[-ndim:])
        target = native(out).reshape(flat + size)
        kernels.core.correlate(
            source, offsets, self.weights, self.periodic, target, kernels.threads()
        )
        if not np.may_share_memory(target, out):
            out[...] = target.reshape(out.shape)
        return out

    def _numpy(self, x: Array, out: Array) -> Array:
        ndim = self.offsets.shape[1]
        size = out.shape[-ndim:]
        before = np.maximum(-self.offsets.min(axis=0), 0)
        after = np.maximum(self.offsets.max(axis=0) + size - x.shape[-ndim:], 0)
        widths = [(0, 0)] * (x.ndim - ndim) + list(zip(before, after, strict=True))
        x = np.pad(x, widths, "wrap") if self.periodic else np.pad(x, widths)
        out[...] = 0
        for corner, weight in zip(self.offsets + before, self.weights.tolist(), strict=True):
            out += weight * x[trailing(map(slice, corner, corner + size))]
        return out
