"""Which pixels of a picture are deblurred, and with which PSF."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from imrestore.image.arrays import Array, Shape, Window

FEATHER = 6  # pixels, over which the result fades into a part that is left out


class Cell(NamedTuple):
    window: Window
    psf: Array


@dataclass(frozen=True, eq=False)
class Layout:
    area: Window  # of the picture, outside which nothing changes
    cells: tuple[Cell, ...]  # none: one PSF serves the area
    mask: Array | None  # the picture's pixels that the user has marked as blurred
    sharp_pixels: Array | None  # the area's pixels that were found not to be, downscaled
    reduction: int  # by this factor

    @classmethod
    def of(
        cls,
        shape: Shape,
        area: Window,
        cells: tuple[Cell, ...],
        mask: Array | None,
        sharp_pixels: Array | None = None,
        reduction: int = 1,
    ) -> Self | None:
        """Returns None if the whole picture is treated alike."""
        if sharp_pixels is not None and not sharp_pixels.any():
            sharp_pixels = None
        is_whole = area == tuple(slice(0, n) for n in shape[1:])
        if is_whole and mask is None and sharp_pixels is None and not cells:
            return None
        return cls(area, cells, mask, sharp_pixels, reduction)

    def blurred(self, window: Window) -> Array:
        """Marks the pixels to deblur, in a window of the picture that lies within the area."""
        size = [part.stop - part.start for part in window]
        blurred = np.ones(size, bool) if self.mask is None else self.mask[window].copy()
        if self.sharp_pixels is not None:
            places = (
                np.minimum((np.arange(w.start, w.stop) - a.start) // self.reduction, n - 1)
                for w, a, n in zip(window, self.area, self.sharp_pixels.shape, strict=True)
            )
            blurred &= ~self.sharp_pixels[np.ix_(*places)]
        return blurred


def feathered(blurred: Array) -> Array:
    """Turns a mask into blending weights that fade in from its rim. Beside a thin gap, such as a
    letter, they are 1 at once.
    """
    from scipy.ndimage import gaussian_filter

    around = gaussian_filter(blurred.astype("f"), FEATHER / 2)
    return blurred * (4 * around - 2).clip(0, 1)
