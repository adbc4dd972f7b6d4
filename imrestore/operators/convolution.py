"""Blurs, and what each boundary rule assumes of the scene past the frame."""

import itertools
from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from imrestore.errors import unknown
from imrestore.image.arrays import Array, Scalars, Shape, along
from imrestore.operators.base import Operator, nonnegative_sums
from imrestore.operators.basis import Basis, Spectrum, fast_grid
from imrestore.operators.stencil import Stencil

BOUNDARIES = ("unknown", "reflect", "periodic")
HAZE = 8  # pixels, past which a microscope spreads only faint light
TRANSFORM = 48  # taps that cost about as much as one transform


class Blur(Operator):
    """A local filter whose output has the shape of the frame.

    Under `unknown` the input is larger than the frame by the filter's reach. Otherwise it is the
    frame, which is extended by the boundary rule.
    """

    def __init__(self, shape: Sequence[int], support: Shape, boundary: str) -> None:
        if boundary not in BOUNDARIES:
            raise unknown("boundary", boundary, BOUNDARIES)
        self.boundary, self.ndim, self.out_shape = boundary, len(support), tuple(shape)
        self.reach = [(k - 1 - k // 2, k // 2) for k in support]
        self._size = self.out_shape[-self.ndim :]
        self._extended = tuple(n + k - 1 for n, k in zip(self._size, support, strict=True))
        grown = self._extended if boundary == "unknown" else self._size
        self.in_shape = self.out_shape[: -self.ndim] + grown
        self.rim = max(support) - 1 if boundary == "unknown" else 0  # both sides together

    def response(self, dtype: np.dtype) -> Array | None:
        """The blur's frequency response in its eigenbasis, which puts the frame at the start of the
        output. None if it has none, or if filtering tap by tap is quicker.
        """
        return None

    def _extend(self, x: Array) -> Array:
        if self.boundary == "unknown":
            return x
        widths = [(0, 0)] * (x.ndim - self.ndim) + self.reach
        return np.pad(x, widths, "wrap" if self.boundary == "periodic" else "symmetric")

    def _fold(self, x: Array) -> Array:
        """The adjoint of `_extend`: each sample past the frame adds to the one that it copied."""
        if self.boundary == "unknown":
            return x
        for axis, n, reach in zip(range(-self.ndim, 0), self._size, self.reach, strict=True):
            copied = np.pad(
                np.arange(n), reach, "wrap" if self.boundary == "periodic" else "symmetric"
            )
            inner = x[along(axis, slice(reach[0], reach[0] + n))].copy()
            for i in (*range(reach[0]), *range(reach[0] + n, len(copied))):
                inner[along(axis, copied[i])] += x[along(axis, i)]
            x = inner
        return x


class Convolution(Blur):
    """Convolution of the last axes with a point spread function: y[p] = Σ psf[q]·x[p − q + c].

    A sparse or separable PSF is applied tap by tap, and others by FFT.

    Parameters
    ----------
    psf : ndarray
        Its centre c is at half its shape, rounded down. It is not normalised.
    shape : sequence of int
        The shape of the output y.
    boundary : {"periodic", "reflect", "unknown"}, optional
        Past its edges x wraps round, which is the default, or is mirrored. With "unknown", x is
        larger than y by the PSF's size less one, so that no value past its edges is needed.

    Examples
    --------
    >>> import numpy as np
    >>> psf = np.array([0.5, 0.25, 0.25])
    >>> Convolution(psf, (4,))(np.array([4.0, 0.0, 0.0, 0.0]))
    array([1., 1., 0., 2.])
    >>> Convolution(psf, (4,), "unknown").in_shape
    (6,)
    """

    def __init__(self, psf: Array, shape: Sequence[int], boundary: str = "periodic") -> None:
        self.psf = psf = np.asarray(psf, np.float64)
        super().__init__(shape, psf.shape, boundary)
        self._centre = tuple(k // 2 for k in psf.shape)
        self._wraps = boundary == "periodic"
        grid = Basis("fourier", self._size) if self._wraps else Basis("padded", self._extended)
        self._fft = grid
        self.eigenbasis = Basis("cosine", self._size) if boundary == "reflect" else grid
        self._passes = self._plan()
        self._responses: dict[tuple[np.dtype, bool], Array] = {}

    def _plan(self) -> list[tuple[Stencil, Shape, Shape]]:
        """The stencils that make up the PSF, with sizes in and out. Empty if an FFT is cheaper."""
        factors = _factors(self.psf)
        if sum(map(np.count_nonzero, factors)) > 2 * TRANSFORM:
            return []
        passes = []
        size = self._fft.size
        for factor in factors:
            origin = tuple(k - 1 - k // 2 if self._wraps else 0 for k in factor.shape)
            shrunk = tuple(n - k + 1 for n, k in zip(size, factor.shape, strict=True))
            after = size if self._wraps else shrunk
            passes.append((Stencil.of(np.flip(factor), origin, self._wraps), size, after))
            size = after
        return passes

    def _response(self, dtype: np.dtype, adjoint: bool) -> Array:
        if (dtype, adjoint) not in self._responses:
            before = (0 if self._wraps else reach[0] for reach in self.reach)
            origin = tuple(c + n for c, n in zip(self._centre, before, strict=True))
            response = self._fft.response(self.psf, origin).astype(np.result_type(dtype, 1j))
            self._responses[dtype, adjoint] = response.conj() if adjoint else response
        return self._responses[dtype, adjoint]

    def response(self, dtype: np.dtype) -> Array | None:
        taps = sum(len(stencil.weights) for stencil, _, _ in self._passes)
        if 0 < taps < TRANSFORM:
            return None
        if self.boundary != "reflect":
            return self._response(dtype, adjoint=False)
        return self._cosine_response.astype(dtype) if len(self._mirror_images) == 1 else None

    @cached_property
    def _cosine_response(self) -> Array:
        return Basis("cosine", self._size).response(self.psf, self._centre).real

    @property
    def _by_cosines(self) -> bool:
        """Whether the DCT applies the blur: for a symmetric PSF, with a mirrored boundary."""
        return self.boundary == "reflect" and not self._passes and len(self._mirror_images) == 1

    def __call__(self, x: Array) -> Array:
        if self._by_cosines:
            return Basis("cosine", self._size).filter(x, self._cosine_response)
        x = x if self._wraps else self._extend(x)
        if not self._passes:
            response = self._response(x.dtype, adjoint=False)
            return np.ascontiguousarray(self._fft.filter(x, response, self._size))
        for stencil, _, size in self._passes:
            x = stencil(x, size)
        return x

    def adjoint(self, y: Array) -> Array:
        if self._by_cosines:
            return self(y)
        if not self._passes:
            y = self._fft.filter(y, self._response(y.dtype, adjoint=True))
        for stencil, size, _ in reversed(self._passes):
            y = stencil.transposed(y, size)
        return y if self._wraps else self._fold(y)

    @cached_property
    def _mirror_images(self) -> list[Array]:
        """The distinct PSFs that flipping along the axes gives. A symmetric PSF has one."""
        odd = np.pad(self.psf, [(0, 1 - k % 2) for k in self.psf.shape])
        images: list[Array] = []
        for steps in itertools.product((1, -1), repeat=self.ndim):
            image = odd[tuple(slice(None, None, step) for step in steps)]
            if not any(np.allclose(image, other, rtol=0, atol=1e-12) for other in images):
                images.append(image)
        return images

    @cached_property
    def norm(self) -> float:
        if self.boundary == "reflect" and len(self._mirror_images) > 1:
            return super().norm
        if self.psf.min() >= 0:
            return float(self.psf.sum())
        return float(self.gram_spectrum(self.eigenbasis).values.max()) ** 0.5

    def gram_spectrum(self, basis: Basis | None) -> Spectrum:
        if basis is None or basis != self.eigenbasis:
            return super().gram_spectrum(basis)
        return self._gram_spectrum

    @cached_property
    def _gram_spectrum(self) -> Spectrum:
        basis = self.eigenbasis
        assert basis
        # Blurring the mirrored scene blurs the frame by each mirror image of the PSF. The DCT
        # makes the sum of those Gram matrices diagonal, and ours is one of them.
        psfs = self._mirror_images if self.boundary == "reflect" else [self.psf]
        power = sum(abs(basis.response(psf, self._centre)) ** 2 for psf in psfs)
        return Spectrum(power, exact=len(psfs) == 1 and self.boundary != "unknown")

    def absolute_sums(self) -> tuple[Scalars, Scalars]:
        return nonnegative_sums(Convolution(abs(self.psf), self.out_shape, self.boundary))


class Haze(Convolution):
    """A PSF that reaches too far to solve for all its sources. The scene is unknown for about HAZE
    pixels past the frame, and repeats from there on.
    """

    def __init__(self, psf: Array, shape: Sequence[int]) -> None:
        super().__init__(psf, shape, "unknown")
        pairs = zip(self._size, psf.shape, strict=True)
        grid = fast_grid(tuple(n + 2 * min(k // 2, HAZE) for n, k in pairs))
        rims = [n - own for n, own in zip(grid, self._size, strict=True)]
        self.reach = [(rim // 2, rim - rim // 2) for rim in rims]
        self.rim = max(rims)
        self.in_shape = self.out_shape[: -self.ndim] + grid
        self._fft = self.eigenbasis = Basis("padded", grid)

    def _plan(self) -> list[tuple[Stencil, Shape, Shape]]:
        return []


def _factors(psf: Array) -> list[Array]:
    """One filter per axis if the PSF is their product, else the PSF itself."""
    peak = np.unravel_index(abs(psf).argmax(), psf.shape)
    through = [slice(i, i + 1) for i in peak]
    lines = [psf[*through[:axis], :, *through[axis + 1 :]] for axis in range(psf.ndim)]
    lines = [line for line in lines if line.size > 1]
    if len(lines) < 2:
        return [psf]
    lines[0] = lines[0] / psf[peak] ** (len(lines) - 1)
    return lines if np.allclose(reduce(np.multiply, lines), psf, rtol=1e-10, atol=0) else [psf]


class ChannelWise(Blur):
    """A convolution for each channel. The PSFs have one shape."""

    def __init__(self, each: Sequence[Convolution]) -> None:
        self._each = each
        first = each[0]
        super().__init__((len(each), *first.out_shape), first.psf.shape, first.boundary)
        self.in_shape, self.reach = (len(each), *first.in_shape), first.reach
        self.eigenbasis = first.eigenbasis

    def __call__(self, x: Array) -> Array:
        return np.stack([K(channel) for K, channel in zip(self._each, x, strict=True)])

    def adjoint(self, y: Array) -> Array:
        return np.stack([K.adjoint(channel) for K, channel in zip(self._each, y, strict=True)])

    @cached_property
    def norm(self) -> float:
        return max(K.norm for K in self._each)

    def gram_spectrum(self, basis: Basis | None) -> Spectrum:
        if basis is None or basis != self.eigenbasis:
            return super().gram_spectrum(basis)
        values, exact = zip(*(K.gram_spectrum(basis) for K in self._each), strict=True)
        return Spectrum(np.stack(values), all(exact))


class VaryingBlur(Blur):
    """A Gaussian with its own horizontal σ in each column of the frame."""

    def __init__(
        self, sigmas: Array, vertical: float, size: int, shape: Sequence[int], boundary: str
    ) -> None:
        super().__init__(shape, (size, size), boundary)
        self._across = np.flip(gaussian_taps(sigmas, size), axis=0)
        columns = (*self.out_shape[:-1], self._extended[1])
        self._down = Convolution(gaussian_taps(np.array([vertical]), size), columns, "unknown")

    def __call__(self, x: Array) -> Array:
        x = self._down(self._extend(x))
        n = self._size[1]
        y = np.zeros(self.out_shape, x.dtype)
        for k, weights in enumerate(self._across.astype(x.dtype)):
            y += weights * x[..., k : k + n]
        return y

    def adjoint(self, y: Array) -> Array:
        x = np.zeros(self._down.out_shape, y.dtype)
        n = self._size[1]
        for k, weights in enumerate(self._across.astype(y.dtype)):
            x[..., k : k + n] += weights * y
        return self._fold(self._down.adjoint(x))

    def absolute_sums(self) -> tuple[Scalars, Scalars]:
        return nonnegative_sums(self)


def gaussian_taps(sigmas: Array, size: int) -> Array:
    """One column of `size` taps, with sum 1, for each σ."""
    squares = (np.arange(size)[:, None] - (size - 1) / 2) ** 2
    taps = np.exp(-(squares - squares.min()) / (2 * sigmas**2))
    return taps / taps.sum(axis=0)


class BlockAverage(Operator):
    """The mean of each factor × factor block of the last two axes. `shape` is the output's."""

    def __init__(self, shape: Sequence[int], factor: int) -> None:
        self.factor, self.out_shape = factor, tuple(shape)
        self.in_shape = (*shape[:-2], shape[-2] * factor, shape[-1] * factor)
        self.norm = 1 / factor

    def __call__(self, x: Array) -> Array:
        d = self.factor
        rows = sum(x[..., i::d, :] for i in range(d))
        return np.asarray(sum(np.asarray(rows)[..., j::d] for j in range(d))) / d**2

    def adjoint(self, y: Array) -> Array:
        return (y / self.factor**2).repeat(self.factor, axis=-1).repeat(self.factor, axis=-2)

    def absolute_sums(self) -> tuple[Scalars, Scalars]:
        return 1.0, 1 / self.factor**2
