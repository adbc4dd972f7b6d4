"""A blur, as an operator on images of any size."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from imrestore.errors import RestoreError
from imrestore.image.arrays import Array, Shape, Window
from imrestore.image.missing import filled
from imrestore.image.sampling import blocks
from imrestore.operators.convolution import Blur, ChannelWise, Convolution, Haze, VaryingBlur
from imrestore.priors.observation import Observation
from imrestore.wording import dimensions

NEARBY = "nearby"  # a boundary rule: the scene is unknown only near the frame, as in `Haze`


@dataclass(frozen=True)
class BlurModel:
    """`psf` is the blur itself or, where that varies, the blur at the middle column."""

    psf: Array
    varying: tuple[float, float, float] | None = None  # σ at the left, at the right, and vertical
    of_microscope: bool = False
    remarks: tuple[str, ...] = ()  # on how the PSF was made

    @property
    def psfs(self) -> list[Array]:
        """One PSF for all channels, or one for each."""
        return [self.psf]

    @property
    def sharpness(self) -> float:
        """‖psf‖₂: 1 for no blur, and smaller the more pixels it mixes."""
        return float(np.mean([np.linalg.norm(psf) for psf in self.psfs]))

    @property
    def phrases(self) -> list[str]:
        """What the summary says of the blur."""
        if self.psf.size == 1:
            return list(self.remarks)
        return [*self.remarks, f"blur of {dimensions(self.psfs[0].shape)} pixels"]

    def check_fits(self, size: Shape) -> None:
        support = (1,) * (len(size) - self.psfs[0].ndim) + self.psfs[0].shape
        if len(support) > len(size):
            raise RestoreError("the PSF is 3-D but the image is not; give a 2-D PSF")
        if any(k > n for k, n in zip(support, size, strict=True)):
            raise RestoreError(
                f"the PSF ({dimensions(support)}) is larger than the image ({dimensions(size)}); "
                "give a smaller blur"
            )

    def operator(self, shape: Shape, boundary: str, columns: tuple[int, int] | None = None) -> Blur:
        """The operator whose output has this channel-first shape. For a tile, `columns` are its
        first column and the width of the whole image.
        """
        if not self.varying:
            psf = self.psf[None] if self.psf.ndim < len(shape) - 1 else self.psf
            return _convolution(psf, shape, boundary)
        left, right, vertical = self.varying
        first, width = columns or (0, shape[-1])
        sigmas = np.linspace(left, right, width).take(first + np.arange(shape[-1]), mode="wrap")
        return VaryingBlur(sigmas, vertical, len(self.psf), shape, boundary)

    def reach(self, ndim: int) -> Shape:
        """The PSF's radius in pixels, along each of the last `ndim` axes."""
        return ((0,) * ndim + tuple(k // 2 for k in self.psf.shape))[-ndim:]

    def sample(self, z: Any, within: Window | None = None) -> Array:
        """Samples blocks of the image that are large against the PSF."""
        side = max(224, 16 * max(self.reach(z.ndim - 1)))
        return blocks(z, side, max(16 * 224**2 // side**2, 2), within=within)

    def applied(self, clean: Array, boundary: str) -> Array:
        """Blurs a clean image. Its missing pixels stay missing."""
        self.check_fits(clean.shape[1:])
        # What lay past the frame is lost, so its mirror image stands in.
        K = self.operator(clean.shape, boundary.replace("unknown", "reflect"))
        missing = ~np.isfinite(clean)
        return np.where(missing, np.nan, K(filled(clean, missing)))

    def observation(
        self, z: Array, boundary: str, columns: tuple[int, int] | None = None
    ) -> Observation:
        """Pairs the data z with this blur. With an unknown boundary, x is larger than z."""
        self.check_fits(z.shape[1:])
        K = self.operator(z.shape, boundary, columns)
        if K.boundary != "unknown":
            return Observation(z, K, z)
        reach = [(0, 0)] * (z.ndim - K.ndim) + K.reach
        frame = (slice(before, before + n) for (before, _), n in zip(reach, z.shape, strict=True))
        return Observation(z, K, np.pad(z, reach, "edge"), tuple(frame)[1:])


class ChannelBlurs(BlurModel):
    """A PSF for each channel. `psf` is (channel, plane, row, column), even for 2-D images."""

    @classmethod
    def of(cls, blurs: Sequence[BlurModel]) -> "ChannelBlurs":
        psfs = [blur.psf[(None,) * (3 - blur.psf.ndim)] for blur in blurs]
        stacked = np.zeros((len(psfs), *np.max([psf.shape for psf in psfs], axis=0)))
        for own, psf in zip(stacked, psfs, strict=True):
            starts = np.array(own.shape) // 2 - np.array(psf.shape) // 2
            own[*map(slice, starts, starts + psf.shape)] = psf
        remarks = tuple(dict.fromkeys(remark for blur in blurs for remark in blur.remarks))
        return cls(stacked, None, all(blur.of_microscope for blur in blurs), remarks)

    @property
    def psfs(self) -> list[Array]:
        return [psf[0] if len(psf) == 1 else psf for psf in self.psf]

    def operator(self, shape: Shape, boundary: str, columns: tuple[int, int] | None = None) -> Blur:
        psfs = self.psfs if len(shape) == 3 else list(self.psf)
        return ChannelWise([_convolution(psf, shape[1:], boundary) for psf in psfs])


def _convolution(psf: Array, shape: Shape, boundary: str) -> Convolution:
    return Haze(psf, shape) if boundary == NEARBY else Convolution(psf, shape, boundary)
