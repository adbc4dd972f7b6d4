"""Correlation with a short list of taps. `scipy.ndimage` takes several times as long over it."""

from typing import NamedTuple

import numpy as np

from imrestore import threads
from imrestore.compiling import ZERO, in_place, read_only
from imrestore.image.arrays import Array, Shape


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

    def __call__(self, x: Array, size: Shape) -> Array:
        """The correlation at the first `size` positions of the last axes."""
        leading, own = x.shape[: -len(size)], x.shape[-len(size) :]
        before = -self.offsets.min(axis=0, initial=0)
        after = np.maximum(self.offsets.max(axis=0, initial=0) + size - own, 0)
        if before.any() or after.any():
            widths = [(0, 0)] * len(leading) + list(zip(before, after, strict=True))
            x = np.pad(x, widths, "wrap") if self.periodic else np.pad(x, widths)
        x = read_only(x, np.result_type(x, np.float32))
        out = np.empty(leading + size, x.dtype)
        # In the flat array, each line of the output starts somewhere and each tap is a shift.
        strides = np.cumprod((1, *x.shape[:0:-1]))[::-1]
        lines = np.indices(out.shape[:-1], sparse=True)
        starts = np.ravel(sum(map(np.multiply, lines, strides)))
        shifts = (self.offsets + before) @ strides[len(leading) :]
        arguments = (
            x.ravel(),
            starts,
            shifts,
            self.weights.astype(x.dtype),
            out.reshape(-1, size[-1]),
        )
        threads.in_bands(_correlate, len(starts), out.size * len(shifts) / 16, *arguments)
        return out


@in_place
def _correlate(
    x: Array, starts: Array, shifts: Array, weights: Array, out: Array, start: int, stop: int
) -> None:
    """Four taps share a pass over the line, since storing the sums is what takes the time."""
    in_fours = len(shifts) // 4 * 4
    for line in range(start, stop):
        at, sums = starts[line], out[line]
        for j in range(len(sums)):
            sums[j] = ZERO
        for tap in range(0, in_fours, 4):
            a, b = x[at + shifts[tap] :], x[at + shifts[tap + 1] :]
            c, d = x[at + shifts[tap + 2] :], x[at + shifts[tap + 3] :]
            wa, wb, wc, wd = weights[tap], weights[tap + 1], weights[tap + 2], weights[tap + 3]
            for j in range(len(sums)):
                sums[j] += wa * a[j] + wb * b[j] + wc * c[j] + wd * d[j]
        for tap in range(in_fours, len(shifts)):
            source, weight = x[at + shifts[tap] :], weights[tap]
            for j in range(len(sums)):
                sums[j] += weight * source[j]
