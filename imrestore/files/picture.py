"""An image as a file held it: its pixels, what their axes mean, and its metadata."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from imrestore.arrays import Array, Shape, shape_text
from imrestore.errors import RestoreError
from imrestore.files.disk import DiskArray

Pixels = Array | DiskArray


@dataclass
class Picture:
    """Pixels are upright, with black lowest.

    `axes` has a letter per axis: Y and X, Z for depth, S for the samples of a pixel (colours,
    then `extra` ones such as alpha), and others for time points, channels and so on.
    """

    pixels: Pixels
    axes: str
    format: str = "npy"
    extra: int = 0
    cmyk: bool = False
    icc: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None  # across, down
    spacing: tuple[float, float, float] | None = None  # z, y, x
    assumed: str | None = None  # what had to be guessed about the axes
    native: dict[str, Any] = field(default_factory=dict)  # what only the same format can hold

    @classmethod
    def flat(cls, pixels: Array, format: str, **metadata: Any) -> "Picture":
        """From (rows, columns) or (rows, columns, samples)."""
        if pixels.ndim == 2:
            return cls(pixels, "YX", format, **metadata)
        alpha = pixels.shape[2] in (2, 4) and not metadata.get("cmyk")
        return cls(pixels, "YXS", format, extra=int(alpha), **metadata)

    def size(self, axis: str) -> int:
        return self.pixels.shape[self.axes.index(axis)] if axis in self.axes else 1

    @property
    def colours(self) -> int:
        return self.size("S") - self.extra

    @property
    def planes(self) -> int:
        return math.prod(self.pixels.shape) // math.prod(map(self.size, "YXS"))


def check_pixels(shape: Shape, limit: int) -> None:
    """Called with the size that a header claims, before anything is allocated."""
    if math.prod(shape) > limit:
        raise RestoreError(
            f"{shape_text(shape)} pixels is past the limit of {limit:,}; if the size is real, "
            "raise that with --set limits.pixels=N"
        )
    if 0 in shape:
        raise RestoreError(f"the image is empty ({shape_text(shape)}); export it again")


def upright(pixels: Array, axes: str, orientation: int) -> Array:
    """A view of the pixels as EXIF orientation 1 to 8 displays them."""
    y, x = axes.index("Y"), axes.index("X")
    if orientation in (3, 4, 6, 7):
        pixels = np.flip(pixels, y)
    if orientation in (2, 3, 7, 8):
        pixels = np.flip(pixels, x)
    return pixels.swapaxes(y, x) if orientation in (5, 6, 7, 8) else pixels
