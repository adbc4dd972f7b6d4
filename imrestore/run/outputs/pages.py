"""The frames of an output that have one shape and type, which most often is all of them."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from imrestore.errors import RestoreError, warn
from imrestore.image.arrays import Array, Shape, thinned
from imrestore.image.pixels import from_unit
from imrestore.io import development, formats
from imrestore.io.base.format import Format
from imrestore.io.encoding import Encoding, encoding_for
from imrestore.io.geometry import Zoom
from imrestore.io.lazy import DiskArray, bands
from imrestore.io.nodata import NoData
from imrestore.io.picture import Picture
from imrestore.run.frames import Frames, in_field_of_view, in_memory_or_scratch
from imrestore.run.inputs import Inputs
from imrestore.run.outputs import alpha, gaps
from imrestore.run.outputs.clipping import (
    Clipping,
    clipping_in,
    has_a_dark_ground,
    warn_of_clipping,
)


class Page:
    """Takes results on the [0, 1] scale, and gives a picture that is ready to be written.

    `first` is the number of its first frame among the input's. `raw` is the type of values that
    are to be stored as they come. `degraded` results have had noise added.
    """

    def __init__(
        self,
        inputs: Inputs,
        source: Frames,
        first: int,
        shape: Shape,
        format: Format,
        raw: np.dtype | None,
        degraded: bool,
    ) -> None:
        request = inputs.request
        self._inputs = inputs
        self._first = first
        self._shape = shape
        self._format = format
        self._degraded = degraded
        self._lossless = not (format.lossy or (format.takes_quality and request.quality))
        self.lost = Clipping()

        on_disk = partial(DiskArray.scratch, folder=inputs.scratch)
        floats_fit = inputs.fits(4 * len(source) * math.prod(shape))
        self._allocate = in_memory_or_scratch(source.picture, inputs.scratch)
        if inputs.sinograms and not floats_fit:  # a volume may be larger than its scan
            self._allocate = on_disk
        if not request.input.is_picture:
            source = _reconstructed(inputs, shape, raw)
        self._develops = development.needs_developing(source.picture, format)
        if self._develops:
            source = Frames(development.blank_for(source.picture, format), slices=True)
        self.source, picture = source, source.picture
        self._zoom = Zoom(shape[-1] / picture.size("X"), shape[-2] / picture.size("Y"))
        if raw:
            self._encoding = Encoding(raw)
        else:
            factor = math.ceil(self._zoom.x)
            self._encoding = encoding_for(
                picture, format, request.depth, request.keep_scale, factor
            )

        # Results that their integer type may not hold wait as floats, until all of them are in.
        self._waits = self._may_need_floats()
        if self._waits:
            allocate = self._allocate if floats_fit else on_disk
            self.frames = source.like(shape, self._floats, allocate)
        else:
            self.frames = source.like(shape, self._encoding.dtype, self._allocate)

    def put(self, number: int, image: Array, index: Any) -> None:
        encoded = self._encoded(image, index)
        if self._encoding.dtype.kind in "iu":
            sample = thinned(encoded)
            # Added noise is expected to cross black and white.
            if not self._degraded or np.mean((sample < -1) | (sample > 2)) > 0.01:
                self.lost = self.lost.plus(clipping_in(encoded, self._encoding.dtype))
        self.frames[number][index] = image if self._waits else encoded

    def get(self, number: int, index: Any) -> Array:
        """Returns what was put, on the scale that it had."""
        if self._waits:
            return self.frames[number][index]
        black, white = self._encoded(np.array([0.0, 1.0]))
        return (self.frames[number][index] - black) / (white - black)

    def finished(self) -> Picture:
        if self._waits:
            self._settle_type()
        if self._encoding.dtype.kind in "iu":
            warn_of_clipping(self.lost, self._encoding.dtype)
        for number in range(len(self.frames)):
            self._carry_alpha(number)
        nodata = self._mark_missing()
        picture = replace(self.frames.picture, rescale=self._encoding.rescale, nodata=nodata)
        picture = picture if self._zoom == (1, 1) else _rescaled(picture, self._zoom)
        request = self._inputs.request
        if not (request.input.is_picture or request.simulate):
            picture = in_field_of_view(picture, self._inputs.picture)
        return development.upright(picture) if self._develops else picture

    def _encoded(self, image: Array, window: Any = ...) -> Array:
        if self._develops and image.ndim > 1:
            image = development.developed(image, self.source.picture, window, self._shape)
        image = self._encoding.applied(image, self.source.picture)
        if self._encoding.dtype.kind in "iu" and np.isnan(image.min()):
            return np.nan_to_num(image)
        return image

    @property
    def _floats(self) -> np.dtype:
        """The narrowest floats that hold all of the input's values."""
        return np.result_type(self.source.picture.pixels.dtype.name, np.float32)

    @property
    def _holds_floats(self) -> bool:
        return not self._format.types or self._floats.name in self._format.types

    def _may_need_floats(self) -> bool:
        """Whether it may be a measurement of lights. A photograph's highlights are just clipped."""
        request, picture = self._inputs.request, self.source.picture
        if request.depth or self._degraded or self._develops or not request.input.is_picture:
            return False
        if picture.pixels.dtype.kind not in "iu" or self._encoding.dtype.kind not in "iu":
            return False
        if self._encoding.dtype.itemsize == 1 and not (picture.colours == 1 and self._holds_floats):
            return False
        return any(has_a_dark_ground(self.source.stored(n)) for n in range(len(self.source)))

    def _settle_type(self) -> None:
        """Turns the waiting floats into the output's integers, unless those would lose light."""
        picture, integers = self.source.picture, self._encoding.dtype
        counts = picture.colours == 1 or picture.physical or self._inputs.request.keep_scale
        # A colour picture may be a photograph by night, which can spare the tips of its lamps.
        overflows = self.lost.overflows and (counts or self.lost.is_heavy)
        if overflows and not self._holds_floats:
            raise RestoreError(
                f"the result's lights pass the top of {integers.name}, and {self._format.name} "
                f"holds no more; write {formats.FOR_EVERYTHING} to keep their flux, or give "
                f"--depth {8 * integers.itemsize} to clip them"
            )
        if self._holds_floats and (overflows or self.lost.is_coarse):
            depth = str(8 * self._floats.itemsize)
            self._encoding = encoding_for(picture, self._format, depth, counts)
            cause = "too bright" if overflows else "too faint"
            scale = "with the input's own values" if counts else "on the [0, 1] scale"
            warn(
                f"the result is {cause} for {integers.name}, so it is written as "
                f"{self._floats.name}, {scale}; to choose the type, give --depth"
            )
        waiting, self._waits = self.frames, False
        self.frames = self.source.like(self._shape, self._encoding.dtype, self._allocate)
        for number in range(len(waiting)):
            for band in bands(waiting[number].shape, 32):
                self.frames[number][band] = self._encoded(waiting[number][band])

    def _mark_missing(self) -> NoData | None:
        """Marks the missing values again, and returns the input's marks if they still apply."""
        source, encoding = self.source.picture, self._encoding
        if not (source.nodata or source.pixels.dtype.kind == "f"):
            return None
        if self._develops or not self._inputs.request.input.is_picture:
            return None
        same_values = (encoding.dtype.name, encoding.span, encoding.rescale) == (
            source.pixels.dtype.name,
            None,
            source.rescale,
        )
        declared = self._format == source.format or (
            encoding.dtype.kind in "iu"
            and "nodata" in self._format.holds
            and bool(source.nodata and source.nodata.value is not None)
        )
        alike = same_values and declared
        # DICOM's padding value can mark only grey pixels.
        unmarkable = self._format.name == "DICOM" and source.colours > 1
        holds_nan = encoding.dtype.kind == "f" and not unmarkable
        mark = "own" if alike else "nan" if holds_nan else None
        mark = mark if self._lossless else None
        found = False
        for number in range(len(self.frames)):
            old, new = self.source.stored(number).pixels, self.frames.stored(number).pixels
            filled = self._inputs.filled_on_purpose(self._first + number)
            found |= gaps.put_back(old, new, source.nodata, filled, mark)
        if found and not mark:
            warn(
                "its missing values are filled in, since the output cannot mark them; keep the "
                f"input's format and depth, or write {formats.FOR_EVERYTHING} with --depth 32"
            )
        return source.nodata if alike else None

    def _carry_alpha(self, number: int) -> None:
        target, source = self.frames.alpha(number), self.source.alpha(number)
        if not (target and source):
            return
        if self._inputs.holes_from_alpha:
            target[...] = alpha.made_opaque(source[...])
            return
        holes = self._inputs.erased(self._first + number)
        alpha.carry(source, target, holes)
        same_colours = self.frames.picture.colours == self.source.picture.colours
        # A lossy codec would spread a hidden colour to its visible neighbours.
        if same_colours and self._lossless and source.shape == target.shape:
            self._copy_hidden(number, holes)

    def _copy_hidden(self, number: int, holes: Array | None) -> None:
        """The colours under transparent pixels go along as they were, except in the holes."""
        if not self.source.is_cut_out(number):
            return
        opacity, stored = self.source.opacity(number), self.source.stored(number)
        spared = np.broadcast_to(True if holes is None else ~holes, opacity.shape)
        target = self.frames[number].pixels
        for band in bands(stored.shape[1:], 8 * stored.shape[0]):
            at = (slice(None), *band)
            kept = from_unit(self._encoded(stored[at]), target.dtype)
            target[at] = np.where((opacity[at] == 0) & spared[at], kept, target[at])


def _reconstructed(inputs: Inputs, shape: Shape, raw: np.dtype | None) -> Frames:
    """Blank frames, since measurements and images have nothing in common but their number."""
    volume, picture = inputs.sinograms and inputs.sinograms.projections, inputs.picture
    counts = {"Z" if volume else "T": len(inputs.frames), "S": shape[0]}
    axes = "".join(axis for axis, n in counts.items() if n > 1) + "YX"
    own = picture.pixels.dtype
    own = raw or (own if inputs.request.simulate else np.result_type(np.zeros(0, own).real, "f"))
    whole = (*(n for n in counts.values() if n > 1), *shape[1:])
    blank = Picture(np.broadcast_to(np.zeros((), own), whole), axes)
    if volume and {"Y", "X"} <= (cell := picture.voxel).keys():
        blank.voxel = {"Z": cell["Y"], "Y": cell["X"], "X": cell["X"]}
    return Frames(blank, slices=True)


def _rescaled(picture: Picture, zoom: Zoom) -> Picture:
    """The scene keeps its physical size."""
    native = picture.format.rescaled(picture, zoom) if picture.format else picture.native
    dpi = picture.dpi and (picture.dpi[0] * zoom.x, picture.dpi[1] * zoom.y)
    by_axis = {"X": zoom.x, "Y": zoom.y, "Z": 1}
    voxel = {axis: size / by_axis[axis] for axis, size in picture.voxel.items()}
    affine = None if picture.affine is None else picture.affine @ zoom.affine
    picture = replace(picture, sensor=picture.sensor and picture.sensor._replace(pattern=None))
    return replace(picture, dpi=dpi, voxel=voxel, affine=affine, native=native, zoom=zoom.x)
