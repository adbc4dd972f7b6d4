"""EXIF blocks, which are held without the JPEG marker's prefix.

They are changed in place, since maker notes break if a block is laid out anew.
"""

import io
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from imrestore.errors import warn
from imrestore.image.pixels import from_unit, to_unit
from imrestore.io.metadata import ifd, xmp
from imrestore.io.picture import Picture, upright

PREFIX = b"Exif\0\0"
HEADERS = {b"II*\0": "<", b"MM\0*": ">"}
ORIENTATION = 274
WIDTHS, HEIGHTS = (256, 40962), (257, 40963)
DENSITIES = ((282, 283), (41486, 41487))  # across and down: on paper, and on the sensor
THUMBNAIL, THUMBNAIL_LENGTH, THUMBNAIL_SIDE = 513, 514, 160


class Block:
    """Raises ValueError if the block is damaged."""

    def __init__(self, data: bytes) -> None:
        if len(data) < 8 or data[:4] not in HEADERS:
            raise ValueError("not an EXIF block")
        self.data, self.layout = bytearray(data), ifd.Layout(HEADERS[data[:4]])
        (first,) = self.layout.offset.unpack_from(data, 4)
        self.main, self._next = ifd.read(io.BytesIO(data), first, self.layout)
        camera = self.main[ifd.EXIF].linked if ifd.EXIF in self.main else None
        self._fields = (camera or {}) | self.main

    @property
    def has_thumbnail(self) -> bool:
        return any(self.data[self._next : self._next + 4])

    def number(self, tag: int) -> int | None:
        field = self._fields.get(tag)
        return int(field.values[0]) if field and field.values.dtype.kind in "iu" else None

    def set_number(self, tag: int, value: int) -> None:
        self._set(self._fields, tag, value)

    def change_densities(self, zoom: float = 1, sideways: bool = False) -> None:
        for tags in DENSITIES:
            pair = [f for tag in tags if (f := self._fields.get(tag)) and f.kind == ifd.RATIONAL]
            for field, source in zip(pair, pair[::-1] if sideways else pair, strict=True):
                top, bottom = map(int, source.values[:2])
                value = Fraction(top, bottom or 1) * Fraction(zoom).limit_denominator(1000)
                value = value.limit_denominator(max(int(2**31 / (value + 1)), 1))
                if bottom and value.numerator < 2**32:
                    terms = np.array(value.as_integer_ratio(), field.values.dtype)
                    self._put(field.at, terms.tobytes())

    def replace_thumbnail(self, draw: Callable[[], bytes]) -> None:
        """Puts in a new thumbnail, and wipes the old one, which shows what was taken out."""
        link, fields = bytes(self.data[self._next : self._next + 4]), ifd.Directory()
        if len(link) < 4 or not any(link):
            return
        with suppress(ValueError):
            (at,) = self.layout.offset.unpack(link)
            fields = ifd.read(io.BytesIO(self.data), at, self.layout)[0]
        place = [fields[tag] for tag in (THUMBNAIL, THUMBNAIL_LENGTH) if tag in fields]
        numbers = [int(field.values[0]) for field in place if field.values.dtype.kind == "u"]
        if len(numbers) < 2 or not self.data.startswith(b"\xff\xd8", numbers[0]):
            warn("its EXIF thumbnail cannot be redrawn, and is unlinked")
            self._put(self._next, bytes(4))
            return
        (start, length), new = numbers, draw()
        self._put(start, bytes(min(length, len(self.data) - start)))
        if not any(self.data[start:]):
            del self.data[start:]
        if len(new) > length or start == len(self.data):
            start = len(self.data)
        self.data[start : start + len(new)] = new
        self._set(fields, THUMBNAIL, start)
        self._set(fields, THUMBNAIL_LENGTH, len(new))
        self._set(fields, ORIENTATION, self.number(ORIENTATION) or 1)

    def _set(self, fields: ifd.Directory, tag: int, value: int) -> None:
        if (field := fields.get(tag)) and field.values[0] != value:
            entry = ifd.link(tag, value, self.layout)
            if field.kind != ifd.LONG and value < 2**16:
                entry = self.layout.entry.pack(tag, ifd.SHORT, 1, self.layout.tally.pack(value))
            self._put(field.entry, entry)

    def _put(self, at: int, data: bytes) -> None:
        self.data[at : at + len(data)] = data


def parsed(data: bytes | None) -> Block | None:
    try:
        return Block(data) if data else None
    except ValueError:
        return None


def built(fields: ifd.Directory, order: str) -> bytes:
    layout, header = ifd.Layout(order), next(h for h, o in HEADERS.items() if o == order)
    return header + layout.offset.pack(8) + ifd.packed(fields, 8, layout)


def turned_upright(picture: Picture, orientation: int | None = None) -> Picture:
    """Returns the picture turned by this orientation or else by EXIF's, which is cleared so that no
    viewer applies it again.
    """
    data = picture.exif and picture.exif.removeprefix(PREFIX)
    if data and not parsed(data):
        warn("its EXIF block is damaged, so the picture may appear on its side")
    block = parsed(data)
    orientation = orientation or (block and block.number(ORIENTATION)) or 1
    sideways, steps = orientation in range(5, 9), picture.quantisation
    if block:
        block.set_number(ORIENTATION, 1)
        if sideways:
            block.change_densities(sideways=True)
    picture = replace(picture, exif=bytes(block.data) if block else data)
    if orientation not in range(2, 9) or not {"Y", "X"} <= set(picture.axes):
        return picture
    packet = picture.xmp and xmp.turned(picture.xmp, sideways)
    picture = replace(
        picture, pixels=upright(picture.pixels, picture.axes, orientation), xmp=packet
    )
    if not sideways:
        return picture
    other, shape = {"Y": "X", "X": "Y"}, picture.proportions
    return replace(
        picture,
        sideways=True,
        quantisation=None if steps is None else steps.swapaxes(1, 2),
        dpi=picture.dpi and picture.dpi[::-1],
        voxel={other.get(axis, axis): size for axis, size in picture.voxel.items()},
        proportions=shape and (shape[0], shape[2], shape[1]),
    )


def turned_back(picture: Picture, orientation: int) -> Picture:
    """Returns an upright picture as it is stored in a file with this orientation."""
    picture = turned_upright(picture, {6: 8, 8: 6}.get(orientation, orientation))
    if block := parsed(picture.exif):
        block.set_number(ORIENTATION, orientation)
        picture = replace(picture, exif=bytes(block.data))
    return replace(picture, xmp=picture.xmp and xmp.turned(picture.xmp, False, orientation))


def updated(picture: Picture) -> bytes | None:
    """Returns the picture's EXIF block, with its present size, resolution and thumbnail."""
    if not (block := parsed(picture.exif)):
        return picture.exif
    for tags, axis in ((WIDTHS, "X"), (HEIGHTS, "Y")):
        for tag in tags:
            block.set_number(tag, picture.size(axis))
    if picture.zoom != 1:
        block.change_densities(picture.zoom)
    block.replace_thumbnail(lambda: _thumbnail(picture))
    return bytes(block.data)


def _thumbnail(picture: Picture) -> bytes:
    from PIL import Image

    step = max(picture.size("Y"), picture.size("X")) // (4 * THUMBNAIL_SIDE) + 1
    colours = 4 if picture.cmyk else 3 if picture.colours >= 3 else 1
    parts = {"Y": slice(None, None, step), "X": slice(None, None, step), "S": slice(colours)}
    pixels = picture.pixels[tuple(parts.get(axis, 0) for axis in picture.axes)]
    axes = [axis for axis in picture.axes if axis in parts]
    pixels = np.atleast_3d(pixels.transpose([axes.index(a) for a in "YXS" if a in axes]))
    pixels = from_unit(np.nan_to_num(to_unit(pixels.real)), np.uint8)
    mode, size = {1: "L", 3: "RGB", 4: "CMYK"}[colours], pixels.shape[1::-1]
    image, file = Image.frombytes(mode, size, pixels.tobytes()).convert("RGB"), io.BytesIO()
    image.thumbnail((THUMBNAIL_SIDE, THUMBNAIL_SIDE))
    image.save(file, "jpeg")
    return file.getvalue()
