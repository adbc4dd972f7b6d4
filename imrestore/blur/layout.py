"""Which pixels of a picture are deblurred, and with which PSF."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from imrestore.image.arrays import Array, Shape, Window

FEATHER = 6  # pixels, over which the result fades into a part that is left out
EVEN = 0.05  # of the picture's distance from the frame's colour, within which the frame stays
ABRUPT = 0.6  # the share of the way from a frame to the picture that one line must make


class Cell(NamedTuple):
    window: Window
    psf: Array
    share: float = 1.0  # of the change, that is taken


@dataclass(frozen=True, eq=False)
class Layout:
    area: Window
    cells: tuple[Cell, ...]  # none: one PSF serves the area
    mask: Array | None  # the picture's pixels that are blurred
    kept: Array | None  # those of the area that are not, reduced
    reduction: int

    @classmethod
    def of(
        cls,
        shape: Shape,
        area: Window,
        cells: tuple[Cell, ...],
        mask: Array | None,
        kept: Array | None = None,
        reduction: int = 1,
    ) -> Self | None:
        """Returns None if the whole picture is treated alike."""
        kept = kept if kept is not None and kept.any() else None
        whole = area == tuple(slice(0, n) for n in shape[1:]) and mask is None and kept is None
        return None if whole and not cells else cls(area, cells, mask, kept, reduction)

    def blurred(self, window: Window) -> Array:
        """Returns which pixels of this window of the area are blurred."""
        size = [part.stop - part.start for part in window]
        blurred = np.ones(size, bool) if self.mask is None else self.mask[window].copy()
        if self.kept is not None:
            places = (
                np.minimum((np.arange(w.start, w.stop) - a.start) // self.reduction, n - 1)
                for w, a, n in zip(window, self.area, self.kept.shape, strict=True)
            )
            blurred &= ~self.kept[np.ix_(*places)]
        return blurred


def shares(blurred: Array) -> Array:
    """Returns how much of the result each pixel takes. Beside thin print it sets in at once."""
    from scipy.ndimage import gaussian_filter

    around = gaussian_filter(blurred.astype("f"), FEATHER / 2)
    return blurred * (4 * around - 2).clip(0, 1)


def within_frame(z: Any) -> Window:
    """Returns the picture within a frame or bars that were added after the blur, to the pixel."""
    rows, columns = z.shape[1:]
    down, across = z[:, :, :: max(columns // 64, 1)], z[:, :: max(rows // 64, 1)].swapaxes(1, 2)
    return tuple(
        slice(_margin(lines), lines.shape[1] - _margin(lines[:, ::-1])) for lines in (down, across)
    )


def _margin(lines: Array) -> int:
    """Returns how many of the first lines have one colour, if the picture then sets in at once."""
    lines = np.nan_to_num(lines[:, : lines.shape[1] * 2 // 5], posinf=0, neginf=0)
    away = abs(lines - np.median(lines[:, :1], axis=2, keepdims=True)).mean(axis=(0, 2))
    start = int(np.argmax(away > EVEN * away.max()))
    if not 0 < start < len(away) - 4:
        return 0
    # JPEG lets the picture ring into the frame.
    edge = start + int(np.diff(away[start - 1 : start + 16]).argmax())
    return edge if away[edge] - away[edge - 1] > ABRUPT * away[edge : edge + 4].max() else 0
