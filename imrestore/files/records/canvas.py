"""A white page to draw on with Pillow, which is saved as PNG, PDF or SVG."""

import base64
import functools
import html
import io
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from imrestore.files.disk import atomic
from imrestore.images.arrays import Array

Font = ImageFont.FreeTypeFont | ImageFont.ImageFont

DPI = 100  # of the page's own pixels, in which all lengths are given
SUPERSAMPLING = 3  # Pillow's lines have no antialiasing. PDF and SVG keep the finer pixels.
TEXT, HEADING, TITLE = 14, 16, 18  # sizes of type
DASH, GAP = 8, 4
SYSTEM_FONTS = ("DejaVuSans.ttf", "Arial Unicode.ttf", "arial.ttf")


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.bottom - self.top

    @property
    def centre(self) -> tuple[float, float]:
        return (self.left + self.right) / 2, (self.top + self.bottom) / 2

    def inset(self, left: float, top: float, right: float, bottom: float) -> "Box":
        return Box(self.left + left, self.top + top, self.right - right, self.bottom - bottom)

    def columns(self, count: int) -> list["Box"]:
        edges = np.linspace(self.left, self.right, count + 1)
        return [self._replace(left=edges[i], right=edges[i + 1]) for i in range(count)]


class Canvas:
    """A page with a title at its top. `body` is the room under that."""

    def __init__(self, width: int, height: int, title: str) -> None:
        self._size = width, height
        self._image = Image.new("RGB", (SUPERSAMPLING * width, SUPERSAMPLING * height), "white")
        self._draw = ImageDraw.Draw(self._image)
        self._title = "".join(c if c.isprintable() else "?" for c in title)
        self.text((width / 2, 20), shortened(self._title, width - 20, TITLE), size=TITLE)
        self.body = Box(4, 38, width - 4, height - 4)

    def text(
        self, at: tuple[float, float], text: str, anchor: str = "mm", size: int = TEXT
    ) -> None:
        """Writes one line. `anchor` is Pillow's: "rm" puts the middle of its right end `at`."""
        (text, font), (x, y) = _typeset(text, size), _fine(at)
        self._draw.text((x, y), text, "black", font, anchor)

    def vertical_text(self, centre: tuple[float, float], text: str) -> None:
        text, font = _typeset(text, TEXT)
        length, depth = round(font.getlength(text)), 2 * SUPERSAMPLING * TEXT
        mask, (x, y) = Image.new("L", (length, depth)), _fine(centre)
        ImageDraw.Draw(mask).text((length / 2, depth / 2), text, 255, font, "mm")
        self._image.paste("black", (x - depth // 2, y - length // 2), mask.rotate(90, expand=True))

    def line(self, points: Array, colour: str, width: float = 1, dashed: bool = False) -> None:
        """Joins an array of (x, y) points, with a gap at any that is not finite."""
        for run in np.split(points, np.flatnonzero(~np.isfinite(points).all(axis=1))):
            if len(run := run[np.isfinite(run).all(axis=1)]) < 2:
                continue
            for part in _dashes(run) if dashed else [run]:
                part = np.rint(SUPERSAMPLING * part)
                part = part[np.diff(part, axis=0, prepend=np.inf).any(axis=1)]
                self._draw.line(
                    list(map(tuple, part.tolist())), colour, round(SUPERSAMPLING * width), "curve"
                )

    def dots(self, points: Array, colour: str) -> None:
        for point in points[np.isfinite(points).all(axis=1)]:
            self._draw.circle(_fine(point), 3 * SUPERSAMPLING, colour)

    def frame(self, box: Box) -> None:
        self._draw.rectangle(_fine(box), outline="black", width=SUPERSAMPLING)

    def picture(self, box: Box, pixels: Array) -> None:
        """Fills the box with 8-bit grey or RGB pixels. Enlarged ones stay sharp squares."""
        left, top, right, bottom = _fine(box)
        enlarged = right - left >= pixels.shape[1]
        resample = Image.Resampling.NEAREST if enlarged else Image.Resampling.BOX
        image = Image.fromarray(pixels).resize((right - left, bottom - top), resample)
        self._image.paste(image, (left, top))

    def save(self, path: Path) -> None:
        """Writes the format that the suffix names, and PNG for any other."""
        suffix = path.suffix.lower()
        with atomic(path) as file:
            if suffix == ".pdf":  # Pillow embeds a JPEG
                options = {"resolution": SUPERSAMPLING * DPI, "quality": 95, "subsampling": 0}
                self._image.save(file, "pdf", title=self._title, **options)
            elif suffix == ".svg":
                file.write(self._svg().encode())
            else:
                self._image.reduce(SUPERSAMPLING).save(file, "png", dpi=(DPI, DPI))

    def _svg(self) -> str:
        self._image.save(png := io.BytesIO(), "png")
        (width, height), data = self._size, base64.b64encode(png.getvalue()).decode()
        return (
            '<?xml version="1.0" encoding="utf-8"?>\n'
            '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" '
            f'width="{width / DPI}in" height="{height / DPI}in" viewBox="0 0 {width} {height}">\n'
            f"<title>{html.escape(self._title)}</title>\n"
            f'<image width="{width}" height="{height}" '
            f'xlink:href="data:image/png;base64,{data}"/>\n'
            "</svg>\n"
        )


def text_width(text: str, size: int = TEXT) -> float:
    text, font = _typeset(text, size)
    return font.getlength(text) / SUPERSAMPLING


def shortened(text: str, room: float, size: int = TEXT) -> str:
    """Returns the text, with as much of its middle left out as it takes to fit the room."""
    short, kept = text, len(text) // 2
    while kept > 1 and (width := text_width(short, size)) > room:
        kept = max(min(kept - 1, int(kept * room / width)), 1)
        short = f"{text[:kept]}…{text[-kept:]}"
    return short


def _fine(lengths: tuple[float, ...]) -> tuple[int, ...]:
    return tuple(round(SUPERSAMPLING * length) for length in lengths)


def _dashes(points: Array) -> list[Array]:
    """Returns the pieces of a line that are drawn when it is dashed."""
    along = np.append(0, np.hypot(*np.diff(points, axis=0).T).cumsum())
    stops = np.arange(0, along[-1], DASH + GAP)[:, None] + np.linspace(0, DASH, 5)
    return list(np.stack([np.interp(stops, along, values) for values in points.T], -1))


def _typeset(text: str, size: int) -> tuple[str, Font]:
    """Returns the text and a font for it. What the font lacks is escaped, as in \\u732b.

    Pillow's own font has little more than ASCII, so a file's name may need one of the system's.
    """
    font = _own_font(size)
    if not all(_has_glyph(font, c) for c in text):
        font = _system_font(size) or font
    return "".join(c if _has_glyph(font, c) else ascii(c)[1:-1] for c in text), font


@functools.cache
def _own_font(size: int) -> Font:
    return ImageFont.load_default(SUPERSAMPLING * size)


@functools.cache
def _system_font(size: int) -> Font | None:
    for name in SYSTEM_FONTS:
        with suppress(OSError):
            return ImageFont.truetype(name, SUPERSAMPLING * size)
    return None


@functools.cache
def _has_glyph(font: Font, character: str) -> bool:
    # U+FFFF is no character, so it is drawn as the font's sign for a missing one.
    return character.isascii() or bytes(font.getmask(character)) != bytes(font.getmask("\uffff"))
