"""The transforms in which shift-invariant operators become diagonal."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from imrestore.image.arrays import Array, Scalars, Shape, trailing
from imrestore.threads import thread_count


def fast_grid(size: Shape) -> Shape:
    """The next size whose lengths have no factor above 5, and whose last is even."""
    from scipy.fft import next_fast_len

    *leading, last = size
    half = next_fast_len(-(-last // 2), real=True)
    return (*(next_fast_len(n, real=True) for n in leading), 2 * half)


def _workers(x: Array) -> int:
    """On smaller arrays, waking a second thread costs more than it saves."""
    return thread_count() if x.size >= 1 << 18 else 1


class Spectrum(NamedTuple):
    """The eigenvalues of AᵀA in a basis or, if not exact, those of a matrix above it."""

    values: Scalars
    exact: bool


@dataclass(frozen=True)
class Basis:
    """A transform of the last axes. `padded` is Fourier on the next larger size that is fast."""

    kind: Literal["fourier", "padded", "cosine"]
    size: Shape

    @cached_property
    def grid(self) -> Shape:
        return fast_grid(self.size) if self.kind == "padded" else self.size

    @property
    def axes(self) -> range:
        return range(-len(self.size), 0)

    @property
    def frequencies(self) -> list[Array]:
        """The angular frequencies along each axis."""
        if self.kind == "cosine":
            return [np.pi * np.arange(n) / n for n in self.grid]
        *leading, last = self.grid
        return [2 * np.pi * f for f in (*map(np.fft.fftfreq, leading), np.fft.rfftfreq(last))]

    def laplacian(self, spacing: tuple[float, ...]) -> Array:
        """The eigenvalues of DᵀD, for the forward differences D with this spacing."""
        waves = zip(np.ix_(*self.frequencies), spacing, strict=True)
        return np.asarray(sum((2 * np.sin(w / 2) / h) ** 2 for w, h in waves))

    def response(self, taps: Array, origin: Shape) -> Array:
        """The frequency response of a convolution whose element `origin` is at the centre."""
        for w, centre in zip(self.frequencies, origin, strict=True):
            waves = np.exp(-1j * np.outer(np.arange(len(taps)) - centre, w))
            taps = np.tensordot(taps, waves, (0, 0))
        return taps

    def coefficient_type(self, dtype: np.dtype) -> np.dtype:
        return dtype if self.kind == "cosine" else np.result_type(dtype, 1j)

    def forward(self, x: Array) -> Array:
        """The coefficients of x, which is padded with zeros to the grid."""
        from scipy import fft

        if self.kind == "cosine":
            return fft.dctn(x, axes=self.axes, workers=_workers(x))
        return fft.rfftn(x, self.grid, self.axes, workers=_workers(x))

    def inverse(self, c: Array, size: Shape | None = None) -> Array:
        """Undoes `forward`, up to this size, and may overwrite c."""
        from scipy import fft

        if self.kind == "cosine":
            return fft.idctn(c, axes=self.axes, workers=_workers(c), overwrite_x=True)
        # Two calls, because irfftn takes a full copy where this works in place.
        if len(self.grid) > 1:
            c = fft.ifftn(c, axes=self.axes[:-1], workers=_workers(c), overwrite_x=True)
        x = fft.irfft(c, self.grid[-1], workers=_workers(c))
        return x[trailing(map(slice, size or self.size))]

    def filter(self, x: Array, gain: Scalars, size: Shape | None = None) -> Array:
        """Multiplies the coefficients of x by the gain, and transforms back up to this size."""
        c = self.forward(x)
        c *= gain
        return self.inverse(c, size)


def dct_matrix(n: int) -> Array:
    """The orthonormal DCT-II, whose rows are its basis functions."""
    matrix = np.cos(np.pi * np.outer(np.arange(n), np.arange(n) + 0.5) / n)
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def opponent(channels: int) -> Array:
    """An orthonormal change of colours: brightness first, then differences."""
    return dct_matrix(channels).astype(np.float32)
