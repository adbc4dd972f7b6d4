"""JPEG through Pillow itself, since imageio does not give the quantisation tables."""

import io
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import IO, Any

import numpy as np
from PIL import Image

from imrestore.errors import warn
from imrestore.io.base.format import Format, Source
from imrestore.io.base.pillow import described, image_of, saving_options
from imrestore.io.conversion import up_to_date
from imrestore.io.formats.jpeg import blocks, mpf
from imrestore.io.formats.jpeg.opening import JpegFile
from imrestore.io.formats.jpeg.segments import (
    APP0,
    APP1,
    APP2,
    APP11,
    APP13,
    APP15,
    COMMENT,
    END,
    segment,
    segments,
)
from imrestore.io.metadata import exif, photoshop
from imrestore.io.picture import Picture, check_pixels

ROOM = {"exif": 65533, "xmp": 65504}  # bytes, in the one segment that each may take
X_RESOLUTION = 282
QUALITY = 95
PHOTOSHOP = b"Photoshop 3.0\0"
EXTENDED_XMP = b"http://ns.adobe.com/xmp/extension/\0"
# The segments that the encoder writes anew.
REWRITTEN = re.compile(
    rb"JF(IF|XX)\0|Exif\0|http://ns.adobe.com/xap/1.0/\0|ICC_PROFILE\0|Adobe(?!_)"
)
ISO_GAIN_MAP = b"urn:iso:std:iso:ts:21496"
GAIN_MAP = re.compile(ISO_GAIN_MAP + rb"|hdrgm:|HDRGainMap")


class Jpeg(Format):
    name = "JPEG"
    types = ("uint8",)
    holds = ("cmyk", "icc", "exif", "xmp", "iptc", "dpi")
    longest_side = 65500
    resolutions = (1, 65535)
    lossy = takes_quality = True
    native: Mapping[str, str] = {
        "comments": "comment",
        "photoshop": "Photoshop resources",
        "extended": "extended XMP",
        "others": "application data",
        "gain map": "HDR gain map",
        "trailer": "appended video or pictures",
    }

    def read(self, source: Source) -> Picture:
        with JpegFile(source.file) as image:
            check_pixels((image.height, image.width), source.max_pixels)
            # Each block of the brightness takes a bit at the very least, and in one scan two.
            bits = image.height * image.width / 64 * (1 if "progressive" in image.info else 2)
            if 8 * source.file.seek(0, 2) < bits:
                raise ValueError("some of its pixels are missing")
            image.load()
            info = image.info
            native = {"progressive": "progressive" in info}
            picture = described(np.asarray(image), info, cmyk=image.mode == "CMYK", native=native)
            if not (info.get("jfif_unit") or X_RESOLUTION in image.getexif()):
                picture.dpi = None  # Pillow made it up
            _note_compression(picture, image)
        source.file.seek(0)
        _note_segments(picture, source.file.read())
        block = exif.parsed(picture.exif and picture.exif.removeprefix(exif.PREFIX))
        picture.native["orientation"] = block and block.number(exif.ORIENTATION)
        return exif.turned_upright(picture)

    def write(self, file: IO[bytes], picture: Picture) -> None:
        native = picture.native
        retouch = picture.retouched and picture.zoom == 1 and not picture.quality
        retouch = retouch and "coded" in native
        # The old blocks and a gain map fit the pixels only as those were stored.
        if (retouch or "index" in native) and native["orientation"] in range(2, 9):
            picture = exif.turned_back(picture, native["orientation"])
            picture = up_to_date(replace(picture, zoom=1))
        data = _encoded(picture, retouch)
        tables = next(start for code, start, _ in segments(data) if not APP0 <= code <= APP15)
        head, tail = data[:tables] + _carried(picture), data[tables:]
        if index := native.get("index"):
            remainder = len(index.block) + len(tail)
            size = len(head) + len(segment(APP2, mpf.PREFIX)) + remainder
            head += segment(APP2, mpf.PREFIX + index.updated(size, remainder))
        file.writelines([head, tail, native.get("trailer", b"")])


def _encoded(picture: Picture, retouch: bool) -> bytes:
    """Returns the coded pixels, with the metadata that Pillow writes."""
    options, native = saving_options(picture), picture.native
    for name, room in ROOM.items():
        if len(options.get(name, b"")) > room:
            warn(f"its {name.upper()} block is too large for JPEG; write PNG to keep it")
            del options[name]

    def save(image: Image.Image, coding: dict[str, Any]) -> bytes:
        data = _saved(image, options | coding)
        # Pillow's buffer for a progressive file is too small for much noise.
        room = image.width * image.height * (2 if coding.get("quality", 0) >= 95 else 1)
        # Progressive scans cannot have whole blocks beyond the picture, as a padded one may.
        padding = max(image.height - picture.size("Y"), image.width - picture.size("X"))
        if native.get("progressive") and padding < 8 and len(data) < 0.9 * max(room, 1 << 16):
            return _saved(image, options | coding | {"progressive": True})
        return data

    data, steps = None, picture.quantisation
    if retouch and steps is not None and 0 < steps.min() <= steps.max() < 256:
        data = blocks.retouched(native["coded"], np.asarray(picture.pixels), save)
    # Where the old blocks cannot be had again, the finest steps come nearest to them.
    quality = 100 if retouch else picture.quality or QUALITY
    return data or save(image_of(picture), {"quality": quality, "subsampling": 0})


def _saved(image: Image.Image, options: dict[str, Any]) -> bytes:
    file = io.BytesIO()
    image.save(file, "jpeg", **options)
    return file.getvalue()


def _carried(picture: Picture) -> bytes:
    """Returns the segments that Pillow does not write."""
    native = picture.native
    resources = photoshop.joined(picture.iptc, native.get("photoshop", b""))
    starts = range(0, len(resources), 65000)
    found = [(APP13, PHOTOSHOP + resources[at : at + 65000]) for at in starts]
    for key in ("extended", "others", "comments"):
        found += native.get(key, [])
    if native.get("gain map"):
        found += native["versions"]
    return b"".join(segment(code, body) for code, body in found)


def _note_segments(picture: Picture, data: bytes) -> None:
    """Keeps what Pillow does not, and names what cannot be kept."""
    native, resources = picture.native, b""
    native["versions"] = []  # of the gain map's standard
    index: slice | None = None
    last = len(data)
    for code, start, end in segments(data):
        body = data[start + 4 : end]
        if code == END:
            last = end
        elif code == COMMENT:
            native.setdefault("comments", []).append((code, body))
        elif not APP0 <= code <= APP15 or REWRITTEN.match(body):
            continue
        elif code == APP13 and body.startswith(PHOTOSHOP):
            resources += body.removeprefix(PHOTOSHOP)
        elif code == APP2 and body.startswith(mpf.PREFIX):
            index = slice(start + 4 + len(mpf.PREFIX), end)
        elif code == APP2 and body.startswith(ISO_GAIN_MAP):
            native["versions"].append((code, body))
        elif code == APP11 and body.startswith(b"JP"):
            picture.left_out.append("content credentials (C2PA), which sign the old pixels")
        else:
            extended = code == APP1 and body.startswith(EXTENDED_XMP)
            native.setdefault("extended" if extended else "others", []).append((code, body))
    picture.iptc, native["photoshop"] = photoshop.split(resources)
    native["coded"], trailer = data[:last], data[last:]
    if index:
        trailer = _note_index(picture, data[index], last - index.start, trailer)
    native["trailer"] = trailer if trailer.strip(b"\0\xff\r\n ") else b""
    native["gain map"] = bool(GAIN_MAP.search(trailer))


def _note_index(picture: Picture, block: bytes, remainder: int, trailer: bytes) -> bytes:
    """Returns what stays of the trailer. A camera's previews go, as they show the old picture."""
    try:
        index = mpf.Index.read(block, remainder, len(trailer))
    except ValueError:
        picture.left_out.append("damaged index of further pictures (MPF)")
        return trailer
    if index.only_previews and not GAIN_MAP.search(trailer):
        if index.spans:
            picture.left_out.append("previews (MPF)")
        return trailer[max((stop for _, stop in index.spans), default=0) :]
    picture.native["index"] = index
    return trailer


def _note_compression(picture: Picture, image: JpegFile) -> None:
    """Only for grey or Y, Cb and Cr: a few files code their inks, or R, G and B, instead."""
    names, across, down, tables = zip(*image.layer, strict=True)
    # This is how libjpeg tells.
    untransformed = image.info.get("adobe_transform", bytes(names) != b"RGB") == 0
    if picture.cmyk or (image.mode == "RGB" and "jfif" not in image.info and untransformed):
        return
    if set(tables) <= set(image.quantization):  # Pillow misses those defined after the first scan
        steps = [image.quantization[table] for table in tables]
        picture.quantisation = np.array(steps, float).reshape(-1, 8, 8)
    picture.subsampling = 2 if min(across) < across[0] or min(down) < down[0] else 1
