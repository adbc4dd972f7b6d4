"""The pictures that a job writes."""

import io
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from imrestore.errors import RestoreError, warn
from imrestore.image.arrays import Array, Shape
from imrestore.io import disk, formats, images
from imrestore.io.base.format import Format
from imrestore.io.erasure import without_old_pixels
from imrestore.io.picture import Picture
from imrestore.run.inputs import Inputs
from imrestore.run.outputs import unchanged
from imrestore.run.outputs.pages import Page
from imrestore.run.request import PIPE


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
        self._inputs = inputs
        self._path = path
        self._degraded = degraded
        self._format = format = _format_for(inputs, path)
        sources = inputs.frames.pages
        if len(sources) > 1 and "pages" not in format.holds:
            raise RestoreError(
                f"{format.name} cannot hold pages that differ; write {formats.FOR_EVERYTHING}"
            )
        if inputs.request.quality is not None and not format.takes_quality:
            warn(f"--quality is ignored, since {format.name} has no such setting")
        shapes = shapes if isinstance(shapes, list) else [shapes]  # one for all frames
        self._pages = [
            Page(inputs, source, number, shape, format, raw, degraded)
            for number, (source, shape) in enumerate(zip(sources, shapes, strict=False))
        ]

    def put(self, number: int, image: Array, index: Any = ...) -> None:
        page, within = self._inputs.frames.locate(number)
        self._pages[page].put(within, image, index)

    def get(self, number: int, index: Any) -> Array:
        """Returns what was put, on the scale that it had."""
        page, within = self._inputs.frames.locate(number)
        return self._pages[page].get(within, index)

    def save(self, slices: Sequence[Path] = ()) -> None:
        """Writes one file or, for a series, one of these for each slice."""
        picture, original = self._finished(), self._inputs.original
        if original and self._is_a_copy():
            with _standard_output() if self._path == PIPE else disk.atomic(self._path) as file:
                unchanged.copy(original, file)
        elif slices:
            from imrestore.io.series import split

            for path, part in zip(slices, split(picture), strict=True):
                images.write(path, part, self._format)
        elif self._path == PIPE:
            with _standard_output() as file:
                images.encode(file, picture, self._format)
        else:
            images.write(self._path, picture, self._format)

    @property
    def is_out_of_range(self) -> bool:
        """Whether clipping or rounding to the file's type has changed the picture much."""
        return any(page.lost.is_heavy or page.lost.is_coarse for page in self._pages)

    def _finished(self) -> Picture:
        inputs, request = self._inputs, self._inputs.request
        settings = repr(([stage.settings for stage in request.stages], self._degraded))
        first, *following = (page.finished() for page in self._pages)
        picture = replace(
            first,
            following=following,
            quality=request.quality,
            retouched=inputs.is_local,
            made_by=f"imrestore {request.command}, settings {zlib.crc32(settings.encode()):08x}",
        )
        return without_old_pixels(picture) if inputs.erases else picture

    def _is_a_copy(self) -> bool:
        return unchanged.may_copy(self._inputs, self._format, self._path) and all(
            unchanged.look_the_same(page.source, page.frames) for page in self._pages
        )


class OutputFrame:
    """One frame of an output, which takes its image part by part."""

    def __init__(self, output: Output, number: int) -> None:
        self._output = output
        self._number = number

    def __setitem__(self, index: Any, image: Array) -> None:
        self._output.put(self._number, image, index)

    def __getitem__(self, index: Any) -> Array:
        return self._output.get(self._number, index)


def _format_for(inputs: Inputs, path: Path) -> Format:
    """A pipe has no name, and gets the input's format unless --format gives one."""
    if path != PIPE:
        return formats.load(formats.for_output(path))
    if inputs.request.format:
        return formats.load(formats.for_output(Path(f"piped{inputs.request.format}")))
    own: Format = inputs.picture.format
    return formats.load(formats.by_suffix()[own.entry.written_as]) if own.entry.written_as else own


@contextmanager
def _standard_output() -> Iterator[IO[bytes]]:
    """Yields a file, which goes down the pipe only once it is whole."""
    whole = io.BytesIO()
    yield whole
    try:
        sys.stdout.buffer.write(whole.getbuffer())
        sys.stdout.buffer.flush()
    except OSError as error:
        raise RestoreError(f"cannot write to standard output: {error.strerror}") from None
