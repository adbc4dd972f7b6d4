"""The pictures that a job writes."""

import io
import itertools
import math
import sys
import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from imrestore.errors import RestoreError, warn
from imrestore.files import development, formats, images
from imrestore.files.base.format import Format
from imrestore.files.encoding import Encoding, encoding_for
from imrestore.files.geometry import Zoom
from imrestore.files.lazy import DiskArray, bands
from imrestore.files.nodata import NoData
from imrestore.files.picture import Picture
from imrestore.images.arrays import Array, Shape, thinned
from imrestore.images.pixels import from_unit
from imrestore.images.resizing import nearest
from imrestore.jobs.clipping import Clipping, clipping_in, warn_of_clipping
from imrestore.jobs.frames import Frames, UnitView, in_memory_or_scratch
from imrestore.jobs.inputs import Inputs
from imrestore.jobs.request import PIPE


class Output:
    """An image like the input, with frames of these shapes, that is filled in and then saved."""

    def __init__(
        self,
        inputs: Inputs,
        path: Path,
        shapes: Shape | list[Shape],
        raw: np.dtype | None = None,
        degraded: bool = False,
    ) -> None:
        self._inputs, self._path, self._degraded = inputs, path, degraded
        piped = inputs.picture.format if path == PIPE and not inputs.request.format else None
        name = Path(f"piped{inputs.request.format}") if path == PIPE else path
        if piped and piped.entry.written_as:
            piped = formats.load(formats.by_suffix()[piped.entry.written_as])
        self._format = format = piped or formats.load(formats.for_output(name))
        pages = inputs.frames.pages
        if len(pages) > 1 and "pages" not in format.holds:
            raise RestoreError(
                f"{format.name} cannot hold pages that differ; write {formats.FOR_EVERYTHING}"
            )
        if inputs.request.quality is not None and not format.takes_quality:
            warn(f"--quality is ignored, since {format.name} has no such setting")
        shapes = shapes if isinstance(shapes, list) else [shapes]  # one for all frames
        self._pages = [
            _Page(inputs, page, shape, format, raw)
            for page, shape in zip(pages, shapes, strict=False)
        ]
        self._clipped: list[Clipping] = []

    def _frame(self, number: int) -> tuple["_Page", UnitView]:
        at, within = self._inputs.frames.locate(number)
        return self._pages[at], self._pages[at].frames[within]

    def put(self, number: int, image: Array, index: Any = ...) -> None:
        page, frame = self._frame(number)
        image = page.encoded(image)
        sample = thinned(image).real
        if frame.pixels.dtype.kind in "iu":
            image = np.nan_to_num(image) if np.isnan(image.min()) else image
            # Added noise is expected to cross black and white.
            if not self._degraded or np.mean((sample < -1) | (sample > 2)) > 0.01:
                self._clipped.append(clipping_in(image, frame.pixels.dtype))
        frame[index] = image

    def get(self, number: int, index: Any) -> Array:
        """What was put, on the scale that it had."""
        page, frame = self._frame(number)
        black, white = page.encoded(np.array([0.0, 1.0]))
        return (frame[index] - black) / (white - black)

    def save(self, slices: Sequence[Path] = ()) -> None:
        """Writes one file or, for a series, one of these for each slice."""
        request = self._inputs.request
        settings = zlib.crc32(
            repr(([stage.settings for stage in request.stages], self._degraded)).encode()
        )
        first, *following = (page.finished() for page in self._pages)
        picture = replace(
            first,
            following=following,
            quality=request.quality,
            made_by=f"imrestore {request.command}, settings {settings:08x}",
        )
        warn_of_clipping(self._clipped, picture.pixels.dtype)
        if slices:
            from imrestore.files.series import split

            for path, part in zip(slices, split(picture), strict=True):
                images.write(path, part, self._format)
            return
        if self._path != PIPE:
            images.write(self._path, picture, self._format)
            return
        encoded = io.BytesIO()
        images.encode(encoded, picture, self._format)
        try:
            sys.stdout.buffer.write(encoded.getbuffer())
            sys.stdout.buffer.flush()
        except OSError as error:
            raise RestoreError(f"cannot write to standard output: {error.strerror}") from None


class _Page:
    """The frames of an output that have one shape and type, which most often is all of them."""

    def __init__(
        self, inputs: Inputs, source: Frames, shape: Shape, format: Format, raw: np.dtype | None
    ) -> None:
        request, self._fills_alpha = inputs.request, inputs.holes_from_alpha
        allocate = in_memory_or_scratch(source.picture, inputs.scratch)
        if inputs.sinograms and not inputs.fits(4 * len(source) * math.prod(shape)):
            allocate = partial(DiskArray.scratch, folder=inputs.scratch)  # larger than its scan
        if not request.input.is_picture:
            source = _reconstructed(inputs, shape, raw)
        if develops := development.needs_developing(source.picture, format):
            source = Frames(development.blank_for(source.picture, format), slices=True)
        self._source, self._inputs, self._develops = source, inputs, develops
        self._zoom = Zoom(
            shape[-1] / source.picture.size("X"), shape[-2] / source.picture.size("Y")
        )
        self._encoding = (
            Encoding(raw)
            if raw
            else encoding_for(
                source.picture, format, request.depth, request.keep_scale, math.ceil(self._zoom.x)
            )
        )
        self._format = format
        self.frames = source.like(shape, self._encoding.dtype, allocate)
        # A lossy codec would spread a hidden colour to its visible neighbours.
        self._lossless = not (format.lossy or (format.takes_quality and request.quality))

    def encoded(self, image: Array) -> Array:
        if self._develops and image.ndim > 1:
            image = development.developed(image, self._source.picture)
        return self._encoding.applied(image, self._source.picture)

    def finished(self) -> Picture:
        for number in range(len(self.frames)):
            self._copy_alpha(number)
        picture = replace(
            self.frames.picture, rescale=self._encoding.rescale, nodata=self._marked()
        )
        picture = picture if self._zoom == (1, 1) else _rescaled(picture, self._zoom)
        return development.upright(picture) if self._develops else picture

    def _marked(self) -> NoData | None:
        """Puts back the marks of missing values, and returns them, if the output can have them."""
        source, found = self._source.picture, False
        if not (nodata := source.nodata):
            return None
        alike = self._encoding == Encoding(self._encoding.dtype, None, source.rescale)
        alike &= (
            self._format == source.format and self._encoding.dtype.name == source.pixels.dtype.name
        )
        for number in range(len(self.frames)):
            old, new = self._source.stored(number).pixels, self.frames.stored(number).pixels
            wanted = np.broadcast_to(~self._inputs.filled_on_purpose(number), old.shape)
            rows, columns = map(nearest, old.shape[-2:], new.shape[-2:])
            for plane, (band,) in itertools.product(
                np.ndindex(old.shape[:-2]), bands(rows.shape, 8 * len(columns))
            ):
                at = (*plane, slice(rows[band][0], rows[band][-1] + 1))
                spread = np.ix_(rows[band] - rows[band][0], columns)
                stored = old[at][spread]
                marked = nodata.within(stored) & wanted[at][spread]
                found |= bool(marked.any())
                if alike:  # and no result may pass for a mark
                    result = new[*plane, band]
                    new[*plane, band] = np.where(marked | nodata.within(result), stored, result)
        if found and not alike:
            warn(
                "its missing values are filled in, since the output cannot mark them; keep the "
                "input's format and depth to keep the marks"
            )
        return nodata if alike else None

    def _copy_alpha(self, number: int) -> None:
        target, source = self.frames.alpha(number), self._source.alpha(number)
        if not (target and source):
            return
        if self._fills_alpha:
            target[...] = _mended(source[...])
        elif source.shape != target.shape:
            from skimage.transform import resize

            target[...] = resize(source[...], target.shape, order=1, mode="edge")
        else:
            for band in bands(source.shape, 8):
                target[band] = source[band]
            alike = self.frames.picture.colours == self._source.picture.colours
            if alike and self._lossless and self._source.is_cut_out(number):
                self._copy_hidden(number)

    def _copy_hidden(self, number: int) -> None:
        """The colours under transparent pixels go along as they were."""
        alpha, stored = self._source.opacity(number), self._source.stored(number)
        target = self.frames[number]
        for band in bands(stored.shape[1:], 8 * stored.shape[0]):
            at = (slice(None), *band)
            kept = from_unit(self.encoded(stored[at]), target.pixels.dtype)
            target.pixels[at] = np.where(alpha[at] == 0, kept, target.pixels[at])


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


def _mended(extra: Array) -> Array:
    """The holes become opaque, and so does the soft rim that an eraser leaves around them."""
    from scipy.ndimage import binary_propagation

    alpha, holes = extra[0], extra[0] == 0
    erased = binary_propagation(holes, mask=holes | (alpha < alpha.max()))
    return np.stack([np.where(erased, 1, alpha), *extra[1:]])


class Tiles:
    """One frame of an output, which takes its image part by part."""

    def __init__(self, output: Output, number: int) -> None:
        self._output, self._number = output, number

    def __setitem__(self, index: Any, image: Array) -> None:
        self._output.put(self._number, image, index)

    def __getitem__(self, index: Any) -> Array:
        return self._output.get(self._number, index)


def _rescaled(picture: Picture, zoom: Zoom) -> Picture:
    """The scene keeps its physical size."""
    native = picture.format.rescaled(picture, zoom) if picture.format else picture.native
    dpi = picture.dpi and (picture.dpi[0] * zoom.x, picture.dpi[1] * zoom.y)
    by_axis = {"X": zoom.x, "Y": zoom.y, "Z": 1}
    voxel = {axis: size / by_axis[axis] for axis, size in picture.voxel.items()}
    affine = None if picture.affine is None else picture.affine @ zoom.affine
    picture = replace(picture, sensor=picture.sensor and picture.sensor._replace(pattern=None))
    return replace(picture, dpi=dpi, voxel=voxel, affine=affine, native=native, zoom=zoom.x)
