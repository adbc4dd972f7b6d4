"""Turns a file's pixels into the 8-bit RGB that the page shows."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from imrestore.config import Settings
from imrestore.image.arrays import Array, Shape, Window, thinned
from imrestore.image.resizing import nearest
from imrestore.image.sampling import blocks
from imrestore.io import development
from imrestore.io.picture import upright
from imrestore.run.chain import enlarged
from imrestore.run.inputs import Inputs
from imrestore.run.memory import Budget
from imrestore.run.request import Job, Request
from imrestore.run.stages import FIX, Stage

INVERSE = {6: 8, 8: 6}  # of an EXIF orientation. The others are their own.
Levels = Sequence[float]  # the two values that are shown as black and white


class Display:
    """One file, read plane by plane."""

    def __init__(self, path: Path) -> None:
        request = Request(FIX, (Stage(FIX, Settings()),), slices=True)
        self.inputs = Inputs(request, Job(str(path), path, path), Budget(None))
        self.planes = len(self.inputs.frames)
        picture = self.inputs.picture
        is_raw = picture.sensor and picture.sensor.balance
        self._recipe = picture.native["recipe"] if is_raw else None
        self.orientation = self._recipe.orientation if self._recipe else 1  # others are upright

    def pixels(self, plane: int) -> Any:
        return self.inputs.shots(plane)[0].pixels

    def levels(self) -> Levels | None:
        """Black and white for more than eight bits. Measurements seldom fill their range."""
        if self._recipe or self.inputs.picture.pixels.dtype.itemsize == 1:
            return None
        if not self.inputs.shots(0)[0].origin.is_measurement:
            return 0, 1
        values = thinned(blocks(self.pixels(self.planes // 2))).real
        values = values[np.isfinite(values)]
        return np.quantile(values, [0.001, 0.999]).tolist() if values.size else (0, 1)

    def rgb(self, image: Array, levels: Levels) -> Array:
        """Returns (row, column, colour) bytes for a part of this file, or of a preview of it."""
        picture = self.inputs.picture
        black, white = levels
        if self._recipe:
            image = development.developed(image, picture)
        elif picture.cmyk:
            image = (1 - image[:3]) * (1 - image[3])
        image = image if len(image) == 3 else image.mean(axis=0, keepdims=True)
        image = np.nan_to_num((image.real - black) * (255 / (white - black or 1)))
        rgb = np.broadcast_to(np.rint(image.clip(0, 255)).astype("u1"), (3, *image.shape[1:]))
        return np.moveaxis(rgb, 0, -1)

    def beside(
        self, result: "Display", plane: int, window: Window, step: int, levels: Levels
    ) -> tuple[Array, Array]:
        """Returns RGB for a window of this picture, and for the same part of its stored result."""
        before = self.pixels(plane)
        after, covered = self._aligned(result, min(plane, result.planes - 1))
        zoom = self.zoom_of(result, plane)
        places = sampled_places(window, zoom, step)
        moved = [
            np.arange(span.start, span.stop, step) - round(zoom * part.start)
            for span, part in zip(enlarged(window, zoom), covered, strict=True)
        ]
        within = [at.clip(0, n - 1) for at, n in zip(moved, after.shape[1:], strict=True)]
        return (
            self.rgb(picked(before, places), levels),
            result.rgb(picked(after, within), self._levels_in(result, levels)),
        )

    def zoom_of(self, result: "Display", plane: int) -> float:
        """How many times larger a stored result is."""
        after, covered = self._aligned(result, min(plane, result.planes - 1))
        spans = zip(after.shape[1:], covered, strict=True)
        return float(max(n / (part.stop - part.start) for n, part in spans))

    def _aligned(self, result: "Display", plane: int) -> tuple[Any, Window]:
        """Returns a result's pixels, turned as this picture is, and the window that they cover.
        A raw file is cropped and turned upright when it is developed.
        """
        after = result.pixels(plane)
        height, width = self.pixels(min(plane, self.planes - 1)).shape[1:]
        if not self._recipe or result._recipe:
            return after, (slice(0, height), slice(0, width))
        left, top, right, bottom = self._recipe.box(height, width)
        turn = INVERSE.get(self.orientation, self.orientation)
        stored = type(after)(upright(after.pixels, "SYX", turn))
        return stored, (slice(top, bottom), slice(left, right))

    def _levels_in(self, result: "Display", levels: Levels) -> Levels:
        """The same measured values on the result's scale, which a new type or slope has moved."""
        if not (self.inputs.picture.physical and result.inputs.picture.physical):
            return levels
        own, other = (each.inputs.shots(0)[0].units for each in (self, result))
        return [(own.zero + own.span * level - other.zero) / other.span for level in levels]

    def reduced(self, side: int) -> Image.Image:
        """The middle plane, upright, thinned to no less than twice so many pixels a side."""
        pixels = self.pixels(self.planes // 2)
        step = max(max(pixels.shape[1:]) // (2 * side), 1)
        rgb = self.rgb(pixels[:, ::step, ::step], self.levels() or (0, 1))
        return Image.fromarray(np.ascontiguousarray(upright(rgb, "YXS", self.orientation)))


def sampled_places(window: Window, zoom: float, step: int) -> list[Array]:
    """The input's rows and columns under every `step`-th pixel of an enlarged window."""
    sizes: Shape = tuple(span.stop - span.start for span in enlarged(window, zoom))
    return [
        span.start + nearest(span.stop - span.start, size)[::step]
        for span, size in zip(window, sizes, strict=True)
    ]


def picked(pixels: Any, places: Sequence[Array]) -> Array:
    """Returns the pixels at these rising rows and columns, and reads no other rows."""
    rows, columns = places
    band = slice(columns[0], columns[-1] + 1)
    lines = [pixels[:, row : row + 1, band][..., columns - columns[0]] for row in rows.tolist()]
    return np.concatenate(lines, axis=1)
