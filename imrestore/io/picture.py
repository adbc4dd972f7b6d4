"""An image as a file held it: its pixels, what their axes mean, and its metadata."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from imrestore.errors import RestoreError
from imrestore.image.arrays import Array, Shape, shape_text
from imrestore.image.origin import Optics, Sensor
from imrestore.io.lazy import DiskArray, view
from imrestore.io.nodata import NoData

Pixels = Array | DiskArray


class Scan(NamedTuple):
    """What a file of X-ray projections brings with them."""

    flat: Pixels | None = None
    dark: Pixels | None = None
    angles: Array | None = None  # in degrees
    geometry: str | None = None  # as for --geometry


@dataclass
class Picture:
    """Pixels are upright, with black lowest.

    `axes` has a letter per axis: Y and X, Z for depth, S for the samples of a pixel (colours,
    then `extra` ones such as alpha), and others for time points, channels and so on.
    """

    pixels: Pixels
    axes: str
    format: Any = None  # the Format that it was read from
    extra: int = 0
    cmyk: bool = False
    icc: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    iptc: bytes | None = None
    dpi: tuple[float, float] | None = None  # across, down
    voxel: dict[str, float] = field(default_factory=dict)  # micrometres along Z, Y and X
    proportions: tuple[float, ...] | None = None  # of a voxel whose unit is not known: z, y, x
    optics: tuple[Optics, ...] = ()  # by channel
    rescale: tuple[float, float] | None = None  # slope and intercept, from integers to values
    nodata: NoData | None = None
    affine: Array | None = None  # from indices (x, y, z, 1) to millimetres right, front and up
    modality: str | None = None  # as in Origin
    scan: Scan | None = None
    sensor: Sensor | None = None
    sideways: bool = False  # rows and columns were exchanged to make it upright
    zoom: float = 1  # how many times more pixels it has each way than it had in its file
    made_by: str = "imrestore"  # for the formats that record their history
    quality: int | None = None  # 1 to 100, for the writer of a lossy format
    retouched: bool = False  # only parts have changed, so a lossy writer should spare the rest
    erased: bool = False  # a mask has removed something, which nothing in the output may show
    left_out: list[str] = field(default_factory=list)  # what its file has, and no writer keeps
    # A JPEG's steps in 8-bit levels, for grey or for Y, Cb and Cr: (component, 8, 8), by the
    # frequency down and across the upright picture.
    quantisation: Array | None = None
    subsampling: int = 1  # 2 if a JPEG's chroma was reduced along either axis
    assumed: str | None = None  # what had to be guessed about the axes
    native: dict[str, Any] = field(default_factory=dict)  # what only the same format can hold
    following: list["Picture"] = field(default_factory=list)  # a document's pages, if not all alike

    @classmethod
    def flat(cls, pixels: Array, **metadata: Any) -> "Picture":
        """Returns a picture of (rows, columns) or (rows, columns, samples)."""
        if pixels.ndim == 2:
            return cls(pixels, "YX", **metadata)
        alpha = pixels.shape[2] in (2, 4) and not metadata.get("cmyk")
        return cls(pixels, "YXS", extra=int(alpha), **metadata)

    @classmethod
    def guessed(cls, pixels: Pixels) -> "Picture":
        """Returns a picture of an array whose axes have to be guessed from its shape."""
        shape = pixels.shape
        if len(shape) <= 2:
            return cls(pixels, "YX"[-len(shape) :])
        colour = shape[-1] in (1, 3, 4)
        axes = ("CTZYXS" if colour else "TCZYX")[-len(shape) :]
        alpha = colour and shape[-1] == 4
        meaning = ("colour with alpha" if alpha else "colour") if colour else "a volume"
        assumed = f"its {shape_text(shape)} array is taken as {meaning} (axes {axes})"
        return cls(pixels, axes, extra=int(alpha), assumed=assumed if shape[-1] > 1 else None)

    def size(self, axis: str) -> int:
        return self.pixels.shape[self.axes.index(axis)] if axis in self.axes else 1

    @property
    def bare(self) -> bool:
        """Whether it is an array and no more, so that its last axis need not be colour."""
        return not self.format or self.format.bare

    @property
    def physical(self) -> bool:
        """Whether its values are measurements, which an output must keep."""
        return bool(self.format and self.format.physical)

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The distance between samples along z, y and x, in any one unit, if it is known."""
        known = set("ZYX") <= self.voxel.keys()
        return tuple(self.voxel[axis] for axis in "ZYX") if known else self.proportions

    @property
    def colours(self) -> int:
        return self.size("S") - self.extra

    @property
    def planes(self) -> int:
        return math.prod(self.pixels.shape) // math.prod(map(self.size, "YXS"))


class TooManyPixels(RestoreError):
    def __init__(self, message: str, pixels: int = 0) -> None:
        super().__init__(message)
        self.pixels = pixels


def check_pixels(shape: Shape, limit: int) -> None:
    """Raises if the size that a header claims is empty or past the limit. Call it before anything
    is allocated.
    """
    if math.prod(shape) > limit:
        raise TooManyPixels(
            f"{shape_text(shape)} pixels is past the limit of {limit:,}; if the size is real, "
            "raise that with --set limits.pixels=N",
            math.prod(shape),
        )
    if 0 in shape:
        raise RestoreError(f"the image is empty ({shape_text(shape)}); export it again")


def check_still(frames: int, splitter: str = "magick FILE -coalesce frame%04d.png") -> None:
    """`splitter` is a command that saves the frames of this format's animations."""
    if frames > 1:
        raise RestoreError(f"it is an animation; make pictures of it with `{splitter}`")


def upright(pixels: Pixels, axes: str, orientation: int) -> Pixels:
    """Returns a view of the pixels as EXIF orientation 1 to 8 displays them."""
    flipped = {"Y": orientation in (3, 4, 6, 7), "X": orientation in (2, 3, 7, 8)}
    pixels = view(pixels, tuple(slice(None, None, -1 if flipped.get(a) else 1) for a in axes))
    order, y, x = list(range(len(axes))), axes.index("Y"), axes.index("X")
    if orientation in (5, 6, 7, 8):
        order[y], order[x] = x, y
    return pixels.transpose(order)
