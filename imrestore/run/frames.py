"""A picture as the images that are restored one by one: time points, channels or slices."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from imrestore.errors import RestoreError, warn
from imrestore.image.arrays import Array, Shape, shape_text
from imrestore.image.pixels import from_unit, to_unit
from imrestore.io import provenance
from imrestore.io.lazy import DiskArray, bands, view
from imrestore.io.picture import Picture
from imrestore.run.request import Request
from imrestore.steps.base import Input

SERIES = "CEHT"  # the axes of channels, wavelengths, bands and time
NOUNS = {"C": "channel", "E": "wavelength", "H": "band", "T": "frame", "Z": "slice"}


class UnitView:
    """A channel-first view of stored pixels, which reads and writes on the [0, 1] scale."""

    def __init__(self, pixels: Any, scaled: Callable[[Array], Array] = to_unit) -> None:
        self.pixels, self.shape, self.ndim, self._scaled = pixels, pixels.shape, pixels.ndim, scaled

    def __getitem__(self, index: Any) -> Array:
        part = self.pixels[index]
        return part if part.dtype.kind == "c" else self._scaled(part)

    def __setitem__(self, index: Any, image: Array) -> None:
        target = view(self.pixels, index)
        for band in bands(image.shape, 64):  # small enough that the conversion stays in the cache
            target[band] = from_unit(image[band], self.pixels.dtype)


class VisibleView(UnitView):
    """Reads NaN under transparent pixels, whose colour is no part of the picture."""

    def __init__(self, colours: UnitView, alpha: UnitView) -> None:
        super().__init__(colours.pixels, colours._scaled)
        self._alpha = alpha

    def __getitem__(self, index: Any) -> Array:
        parts = index if isinstance(index, tuple) else (index,)
        first = parts[0] if parts[0] is ... else 0 if np.isscalar(parts[0]) else slice(None)
        return np.where(self._alpha[first, *parts[1:]] == 0, np.nan, super().__getitem__(index))


class HoledView(UnitView):
    """Reads NaN in the holes, which are alike in all channels."""

    def __init__(self, frame: UnitView, holes: Array) -> None:
        super().__init__(frame.pixels)
        self._frame, self._holes = frame, np.broadcast_to(holes, frame.shape)

    def __getitem__(self, index: Any) -> Array:
        return np.where(self._holes[index], np.nan, self._frame[index])


class Frames:
    """The frames of a picture, by number. If an axis is a `series`, its images are the channels of
    one frame.
    """

    def __init__(self, picture: Picture, slices: bool, series: str | None = None) -> None:
        self.picture, axes = picture, picture.axes
        self.series = series
        self.scaled: Callable[[Array], Array] = to_unit  # how stored pixels are read
        self.visible_only = False
        self._cut_out: dict[int, bool] = {}
        self.volume = picture.size("Z") > 1 and not slices
        self._inner = (series or "S") + ("ZYX" if self.volume else "YX")
        self._outer = [i for i, axis in enumerate(axes) if axis not in self._inner]
        self._counts = [picture.pixels.shape[i] for i in self._outer]

    def __len__(self) -> int:
        return math.prod(self._counts)

    @property
    def counts(self) -> list[tuple[str, int]]:
        """What a user would call the frames along each axis, and how many there are."""
        nouns = (NOUNS.get(self.picture.axes[axis], "image") for axis in self._outer)
        return [(noun, n) for noun, n in zip(nouns, self._counts, strict=True) if n > 1]

    @property
    def pages(self) -> list["Frames"]:
        """The parts that each have one size and type."""
        return [self]

    @property
    def shapes(self) -> list[Shape]:
        """Of each frame. The pages of a scan may differ."""
        return [self[number].shape for number in range(len(self))]

    def along(self, series: str | None) -> "Frames":
        """The frames with this axis as their series, if the picture has it."""
        if not series or self.picture.axes.count(series) != 1 or self.picture.size("S") > 1:
            return self
        return Frames(self.picture, slices=False, series=series)

    def locate(self, number: int) -> tuple[int, int]:
        """A frame's page, and its number there."""
        return 0, number

    def channel(self, number: int) -> int:
        places = zip(self._outer, np.unravel_index(number, self._counts), strict=True)
        return next((int(at) for axis, at in places if self.picture.axes[axis] == "C"), 0)

    def around(self, number: int, count: int) -> list[int]:
        """Returns the frames that are nearest in time, at most so many."""
        if (axis := self.picture.axes.find("T")) not in self._outer:
            return []
        axis = self._outer.index(axis)
        now = int(np.unravel_index(number, self._counts)[axis])
        stride = math.prod(self._counts[axis + 1 :])
        times = range(max(now - count, 0), min(now + count + 1, self._counts[axis]))
        nearest = sorted(times, key=lambda time: abs(time - now))[1 : count + 1]
        return [number + (time - now) * stride for time in nearest]

    def _samples(self, number: int, which: slice) -> UnitView:
        axes, index = self.picture.axes, np.unravel_index(number, self._counts)
        order = self._outer + [axes.index(axis) for axis in self._inner if axis in axes]
        grow = [slice(None) if axis in axes else None for axis in self._inner]
        frame = view(self.picture.pixels.transpose(order), (*index, *grow))
        return UnitView(view(frame, which), self.scaled)

    def __getitem__(self, number: int) -> UnitView:
        if number >= len(self):
            raise IndexError(number)
        frame = self.stored(number)
        if self.picture.nodata and self.visible_only:
            frame = UnitView(frame.pixels, self._scaled_or_missing)
        if self.visible_only and self.is_cut_out(number):
            return VisibleView(frame, self.opacity(number))
        return frame

    def _scaled_or_missing(self, stored: Array) -> Array:
        assert self.picture.nodata
        return np.where(self.picture.nodata.within(stored), np.nan, self.scaled(stored))

    def stored(self, number: int) -> UnitView:
        """With the colours under transparent pixels."""
        return self._samples(number, slice(None if self.series else self.picture.colours))

    def opacity(self, number: int) -> UnitView:
        """The first of the extra samples."""
        colours = self.picture.colours
        return UnitView(self._samples(number, slice(colours, colours + 1)).pixels)

    def is_cut_out(self, number: int) -> bool:
        """Whether a part is transparent. If all is, its writer left the alpha channel unused."""
        if self.picture.extra and number not in self._cut_out:
            alpha = self.opacity(number)
            clear = sum(np.count_nonzero(alpha[band] == 0) for band in bands(alpha.shape, 8))
            self._cut_out[number] = bool(0 < clear < math.prod(alpha.shape))
        return self._cut_out.get(number, False)

    def alpha(self, number: int) -> UnitView | None:
        return (
            self._samples(number, slice(self.picture.colours, None)) if self.picture.extra else None
        )

    def like(self, frame: Shape, dtype: Any, allocate: Callable[..., Any]) -> "Frames":
        """Returns empty frames of this shape, with this picture's other axes and its metadata."""
        picture, other = self.picture, copy.copy(self)
        colours = 1 if self.series else frame[0]
        sides = {"S": colours + picture.extra, "Y": frame[-2], "X": frame[-1]}
        shape = [
            sides.get(axis, n) for axis, n in zip(picture.axes, picture.pixels.shape, strict=True)
        ]
        axes = picture.axes
        if "Y" not in axes and sides["Y"] > 1:
            shape, axes = [sides["Y"], *shape], "Y" + axes
        if colours != picture.colours:  # what describes the old colours no longer holds
            picture = replace(picture, icc=None, cmyk=False, native={})
            shape = [n for axis, n in zip(axes, shape, strict=True) if axis != "S"]
            axes = axes.replace("S", "")
            shape, axes = ([*shape, sides["S"]], axes + "S") if sides["S"] > 1 else (shape, axes)
            other = Frames(
                replace(picture, pixels=np.broadcast_to(0, shape), axes=axes), not self.volume
            )
        other.scaled, other.visible_only, other._cut_out = to_unit, False, {}
        other.picture = replace(picture, pixels=allocate(tuple(shape), dtype), axes=axes)
        return other


class Pages(Frames):
    """A document whose pages differ in size or type. Each is one frame."""

    def __init__(self, picture: Picture) -> None:
        super().__init__(picture, slices=True)
        first = replace(picture, following=[])
        self._pages = [Frames(page, slices=True) for page in (first, *picture.following)]

    def __len__(self) -> int:
        return len(self._pages)

    @property
    def counts(self) -> list[tuple[str, int]]:
        return [("page", len(self))]

    @property
    def pages(self) -> list[Frames]:
        return self._pages

    def locate(self, number: int) -> tuple[int, int]:
        return number, 0

    def channel(self, number: int) -> int:
        return 0

    def around(self, number: int, count: int) -> list[int]:
        return []

    def __getitem__(self, number: int) -> UnitView:
        return self._pages[number][0]

    def alpha(self, number: int) -> UnitView | None:
        return self._pages[number].alpha(0)


def frames_of(picture: Picture, request: Request, speak: bool = True) -> Frames:
    """Applies --axes and --slices, and says what had to be assumed."""
    if picture.pixels.dtype.kind == "c" and (request.input is not Input.KSPACE or request.simulate):
        picture = _real(picture)
    shape = picture.pixels.shape
    if picture.following:
        if request.axes or not request.input.is_picture:
            raise RestoreError("its pages differ in size or type, so they are no stack; split it")
        return Pages(picture)
    if request.axes and (speak or len(request.axes) == len(shape)):
        if len(request.axes) != len(shape):
            raise RestoreError(
                f"--axes {request.axes} does not fit its {shape_text(shape)} pixels; give one "
                "letter per axis"
            )
        samples = shape[request.axes.index("S")] if "S" in request.axes else 1
        same = request.axes.find("S") == picture.axes.find("S")
        extra = picture.extra if same else int(samples in (2, 4))
        native = picture.native if same else {}
        picture = replace(picture, axes=request.axes, extra=extra, assumed=None)
        picture.native = {key: value for key, value in native.items() if key != "axes"}
    elif request.input is Input.KSPACE and picture.pixels.dtype.kind == "c":
        picture = _as_kspace(picture)
    elif picture.assumed and speak:
        settled = "Z" in picture.axes and bool(request.spacing)
        settled = settled or (request.slices and not {"Z", "I"}.isdisjoint(picture.axes))
        if not settled and request.input is not Input.SINOGRAM:
            warn(f"{picture.assumed}; if that is wrong, give --axes or --slices")
    return Frames(picture, request.slices or not request.input.is_picture)


def gathered(frames: Frames, request: Request) -> Frames:
    """Makes each series one frame, if the request is to denoise it and its images are alike."""
    picture = frames.picture
    only_denoises = [stage.name for stage in request.stages] in (["denoise"], ["fix"])
    if not only_denoises or request.slices or request.simulate or len(frames) == 1:
        return frames
    if (
        picture.following
        or not provenance.is_measurement(picture)
        or provenance.speckle_of(picture)
    ):
        return frames
    from imrestore.steps.denoise.series import Series

    for axis in SERIES:
        if (together := frames.along(axis)).series:
            together.visible_only = True
            if Series.found_in(together[0], request.settings):
                return together
    return frames


def _real(picture: Picture) -> Picture:
    """Some formats store every image as complex numbers, with no imaginary part."""
    pixels = np.asarray(picture.pixels)
    if np.nan_to_num(pixels.imag).any():
        raise RestoreError("its values are complex; save their magnitude, or give k-space to mri")
    if "S" in picture.axes and picture.size("S") == 1:  # one coil
        pixels = pixels.squeeze(picture.axes.index("S"))
        picture = replace(picture, axes=picture.axes.replace("S", ""))
    return replace(picture, pixels=pixels.real)


def _as_kspace(picture: Picture) -> Picture:
    """Returns the picture as slices (T) of coils (S), each a plane of k-space."""
    from imrestore.steps.mri import kspace

    pixels = picture.pixels
    if picture.axes.endswith("SZYX") and not picture.assumed:
        return replace(picture, pixels=kspace.slices_of(np.asarray(pixels)), axes="TSYX")
    if pixels.ndim not in (2, 3, 4):
        raise RestoreError(
            f"k-space must be (coil, row, column), but this is {shape_text(pixels.shape)}"
        )
    axes = "TYX" if picture.axes == "TYX" and not picture.assumed else "TSYX"[-pixels.ndim :]
    pixels = pixels.transpose(kspace.axes_in_order(pixels))
    return replace(picture, pixels=pixels, axes=axes, extra=0, assumed=None)


def in_field_of_view(result: Picture, scan: Picture) -> Picture:
    """Cuts a reconstruction to the size that its scan asks for. MRI scanners sample a wider one."""
    if not (wanted := scan.native.get("field_of_view")):
        return result
    starts = [max(result.size(axis) - n, 0) // 2 for axis, n in zip("YX", wanted, strict=True)]
    window = [slice(start, start + n) for start, n in zip(starts, wanted, strict=True)]
    return replace(result, pixels=view(result.pixels, (..., *window)))


def in_memory_or_scratch(picture: Picture, folder: Any) -> Callable[..., Any]:
    """An allocator that keeps an output on disk if its input is."""
    if isinstance(picture.pixels, DiskArray):
        return lambda shape, dtype: DiskArray.scratch(shape, dtype, folder)
    return np.empty
