"""JPEG through Pillow itself, since imageio does not give the quantisation tables."""

import io
import re
import struct
from collections.abc import Iterator, Mapping
from typing import IO

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from imrestore.errors import warn
from imrestore.files.base.format import Format, Source
from imrestore.files.base.pillow import described, image_of, saving_options
from imrestore.files.metadata import photoshop
from imrestore.files.metadata.exif import turned_upright
from imrestore.files.picture import Picture, check_pixels

ROOM = {"exif": 65533, "xmp": 65504}  # bytes, in the one segment that each may take
X_RESOLUTION = 282
QUALITY = 95
APP0, APP1, APP2, APP11, APP13, APP15, COMMENT = 224, 225, 226, 235, 237, 239, 254
PHOTOSHOP = b"Photoshop 3.0\0"
EXTENDED_XMP = b"http://ns.adobe.com/xmp/extension/\0"
# The segments that the encoder writes anew.
REWRITTEN = re.compile(
    rb"JF(IF|XX)\0|Exif\0|http://ns.adobe.com/xap/1.0/\0|ICC_PROFILE\0|Adobe(?!_)"
)
GAIN_MAP = re.compile(rb"urn:iso:std:iso:ts:21496|hdrgm:|HDRGainMap")
MARKER = re.compile(rb"\xff[^\0\x01\xd0-\xd8\xff]")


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
        "trailer": "appended video or data",
    }

    def read(self, source: Source) -> Picture:
        # Not Image.open, whose own limit on pixels is lower than ours and global.
        with JpegImageFile(source.file) as image:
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
        return turned_upright(picture)

    def write(self, file: IO[bytes], picture: Picture) -> None:
        options, native = saving_options(picture), picture.native
        for name, room in ROOM.items():
            if len(options.get(name, b"")) > room:
                warn(f"its {name.upper()} block is too large for JPEG; write PNG to keep it")
                del options[name]
        # Through memory, because Pillow writes to a real file by its descriptor and can miss a
        # short write on a full disk.
        encoded, image = io.BytesIO(), image_of(picture)
        options |= {"quality": picture.quality or QUALITY, "subsampling": 0}
        image.save(encoded, "jpeg", **options)
        # Pillow's buffer for a progressive file is too small for much noise.
        room = image.width * image.height * (2 if options["quality"] >= 95 else 1)
        if native.get("progressive") and encoded.tell() < 0.9 * max(room, 1 << 16):
            image.save(encoded := io.BytesIO(), "jpeg", progressive=True, **options)
        data = encoded.getvalue()
        tables = next(start for code, start, _ in _segments(data) if not APP0 <= code <= APP15)
        resources = photoshop.joined(picture.iptc, native.get("photoshop", b""))
        parts = range(0, len(resources), 65000)
        segments = [(APP13, PHOTOSHOP + resources[at : at + 65000]) for at in parts]
        segments += [s for key in ("extended", "others", "comments") for s in native.get(key, ())]
        added = b"".join(struct.pack(">BBH", 255, c, len(body) + 2) + body for c, body in segments)
        file.writelines([data[:tables], added, data[tables:], native.get("trailer", b"")])


def _segments(data: bytes) -> Iterator[tuple[int, int, int]]:
    """The code, start and end of each, up to the end of the image."""
    at = 2
    while marker := MARKER.search(data, at):
        code, at = marker[0][1], marker.end()
        if code == 0xD9:
            yield code, marker.start(), at
            return
        at += int.from_bytes(data[at : at + 2])
        yield code, marker.start(), at


def _note_segments(picture: Picture, data: bytes) -> None:
    """Keeps what Pillow does not, and names what cannot be kept."""
    native, resources, further = picture.native, b"", False
    for code, start, end in _segments(data):
        body = data[start + 4 : end]
        if code == 0xD9:
            native["trailer"] = data[end:] if data[end:].strip(b"\0\xff\r\n ") else b""
        elif code == COMMENT:
            native.setdefault("comments", []).append((code, body))
        elif not APP0 <= code <= APP15 or REWRITTEN.match(body):
            continue
        elif code == APP13 and body.startswith(PHOTOSHOP):
            resources += body.removeprefix(PHOTOSHOP)
        elif code == APP2 and (body.startswith(b"MPF\0") or GAIN_MAP.match(body)):
            further = True
        elif code == APP11 and body.startswith(b"JP"):
            warn("its content credentials (C2PA) sign the old pixels, and are left out")
        else:
            extended = code == APP1 and body.startswith(EXTENDED_XMP)
            native.setdefault("extended" if extended else "others", []).append((code, body))
    picture.iptc, native["photoshop"] = photoshop.split(resources)
    gain_map = GAIN_MAP.search(picture.xmp or b"")
    if further or gain_map:  # they fit neither the restored pixels nor their new offsets
        trailer = native.pop("trailer", b"")
        lost = "HDR gain map" if gain_map or GAIN_MAP.search(trailer) else "further pictures (MPO)"
        video = " and its appended video" if b"ftyp" in trailer else ""
        warn(f"the output leaves out its {lost}{video}")


def _note_compression(picture: Picture, image: JpegImageFile) -> None:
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
