"""JPEG 2000. imagecodecs codes the pixels, and the boxes around them are read and written here."""

import io
import math
import struct
from collections.abc import Mapping
from typing import IO

import imagecodecs
import numpy as np

from imrestore.errors import warn
from imrestore.image.arrays import Array
from imrestore.image.pixels import widened
from imrestore.io.base.format import Format, Source
from imrestore.io.metadata.boxes import box, boxes, inside
from imrestore.io.metadata.exif import turned_upright
from imrestore.io.picture import Picture, check_pixels

SIGNATURE, CODESTREAM = box(b"jP  ", b"\r\n\x87\n"), b"\xff\x4f\xff\x51"
UUIDS = {
    "exif": b"JpgTiffExif->JP2",
    "xmp": bytes.fromhex("be7acfcb97a942e89c71999491e3afac"),
    "iptc": bytes.fromhex("33c7a4d2b81d4723a0baf1a3e097ad38"),
}
CMYK, SRGB, GREY, SYCC = 12, 16, 17, 18
INCH = 0.0254


class Jpeg2000(Format):
    name = "JPEG 2000"
    types = ("uint8", "uint16")
    holds: tuple[str, ...] = ("alpha", "icc", "exif", "xmp", "iptc", "dpi")
    takes_quality = True
    native: Mapping[str, str] = {"boxes": "XML or other boxes"}

    def read(self, source: Source) -> Picture:
        data = source.file.read()
        top = [(b"jp2c", data)] if data.startswith(CODESTREAM) else list(boxes(data))
        if not (streams := [content for kind, content in top if kind == b"jp2c"]):
            raise ValueError("it ends too soon")
        if len(streams) > 1:
            raise NotImplementedError("it holds several pictures")
        stream, header = streams[0], dict(top).get(b"jp2h", b"")
        right, bottom, left, above, count = struct.unpack_from(">4I16xH", stream, 8)
        check_pixels((bottom - above, right - left), source.max_pixels)
        if not stream.rstrip(b"\0").endswith(b"\xff\xd9"):
            raise ValueError("it ends too soon")
        colour = inside(header, b"colr")
        space = int.from_bytes(colour[3:7]) if colour[:1] == b"\1" else None
        depths = inside(header, b"pclr")[3:4] or stream[42 : 42 + 3 * count : 3]
        if count > 4 or len(set(depths)) > 1 or space not in (None, CMYK, SRGB, GREY, SYCC):
            raise NotImplementedError("its channels are not grey or colour of one depth")

        icc = colour[3:] if colour[:1] in (b"\2", b"\3") else None
        if icc or space == CMYK:  # the codec would convert the pixels, so it is not told
            plain = _colour_box(None, 3 if count > 2 or inside(header, b"pclr") else 1)
            others = (box(*pair) for pair in boxes(header) if pair[0] != b"colr")
            data = _file(b"".join([*others, plain]), [], stream)
        pixels = widened(imagecodecs.jpeg2k_decode(data, planar=False), (depths[0] & 127) + 1)
        picture = Picture.flat(pixels, icc=icc, cmyk=space == CMYK, dpi=_resolution(header))
        for kind, content in top:
            key = next((key for key, uuid in UUIDS.items() if content.startswith(uuid)), None)
            if kind == b"uuid" and key:
                setattr(picture, key, content[16:])
            elif kind in (b"xml ", b"uuid", b"uinf", b"asoc", b"jp2i"):
                picture.native.setdefault("boxes", []).append(box(kind, content))
        return turned_upright(picture)

    def write(self, file: IO[bytes], picture: Picture) -> None:
        pixels, count = np.ascontiguousarray(picture.pixels), picture.size("S")
        lossless = (picture.quality or 100) == 100
        if lossless and (picture.colours, count, pixels.itemsize) == (3, 4, 1):
            stream = _with_alpha(pixels)
        else:
            stream = imagecodecs.jpeg2k_encode(
                pixels,
                None if lossless else round(22 + 0.28 * (picture.quality or 0)),  # a PSNR, in dB
                codecformat="j2k",
                reversible=lossless,
                planar=False,
                mct=picture.colours == 3,
            )
        size = struct.pack(">IIHBB2x", *pixels.shape[:2], count, 8 * pixels.itemsize - 1, 7)
        header = box(b"ihdr", size) + _colour_box(picture.icc, picture.colours)
        if picture.extra:
            roles = [(i, 0, i + 1) for i in range(count - 1)] + [(count - 1, 1, 0)]
            header += box(b"cdef", count.to_bytes(2), np.array(roles, ">u2").tobytes())
        if picture.dpi:
            (*down, vertical), (*across, horizontal) = map(_per_metre, picture.dpi[::-1])
            terms = struct.pack(">4H2b", *down, *across, vertical, horizontal)
            header += box(b"res ", box(b"resc", terms))
        others = list(picture.native.get("boxes", ()))
        if others and (picture.zoom != 1 or picture.sideways):
            warn("its XML or other boxes may give places in the old pixels, and are left out")
            others = []
        others += [
            box(b"uuid", u, data) for key, u in UUIDS.items() if (data := getattr(picture, key))
        ]
        file.write(_file(header, others, bytes(stream)))


class Codestream(Jpeg2000):
    """The pixels without the boxes."""

    name = "J2K"
    holds = ("alpha",)

    def write(self, file: IO[bytes], picture: Picture) -> None:
        super().write(boxed := io.BytesIO(), picture)
        file.write(inside(boxed.getvalue(), b"jp2c"))


def _with_alpha(pixels: Array) -> bytes | bytearray:
    """The codec skips the colour transform if there are four channels. So it codes the transform's
    result, and the header then says what that is. Lossless coding does not depend on the depth.
    """
    red, green, blue, alpha = np.moveaxis(pixels.astype(np.int16) - 128, -1, 0)
    coded = np.dstack([(red + 2 * green + blue) >> 2, blue - green, red - green, alpha])
    options = {"bitspersample": 9, "reversible": True, "planar": False, "mct": False}
    stream = bytearray(imagecodecs.jpeg2k_encode(coded, codecformat="j2k", **options))  # type: ignore[arg-type]
    stream[42:54:3] = [7] * 4  # eight bits with no sign, in SIZ
    stream[stream.index(b"\xff\x52", 54) + 8] = 1  # the transform, in COD
    return stream


def _file(header: bytes, others: list[bytes], stream: bytes) -> bytes:
    start = SIGNATURE + box(b"ftyp", b"jp2 \0\0\0\0jp2 ") + box(b"jp2h", header)
    return b"".join([start, *others, box(b"jp2c", stream)])


def _colour_box(icc: bytes | None, colours: int) -> bytes:
    named = b"\1\0\0" + (SRGB if colours == 3 else GREY).to_bytes(4)
    return box(b"colr", b"\2\0\0" + icc if icc else named)


def _per_metre(dpi: float) -> tuple[int, int, int]:
    """A numerator, a denominator and a power of ten, which Pillow misreads if it is negative."""
    power = max(math.ceil(math.log10(dpi / INCH / 65535)), 0)
    value = dpi / INCH / 10**power
    denominator = int(max(min(65535 / value, 65535), 1))
    return round(value * denominator), denominator, power


def _resolution(header: bytes) -> tuple[float, float] | None:
    """That of the capture or else of the display, in dots per inch."""
    found = dict(boxes(inside(header, b"res ")))
    if len(data := found.get(b"resc") or found.get(b"resd", b"")) != 10:
        return None
    *terms, vertical, horizontal = struct.unpack(">4H2b", data)
    if not all(terms):
        return None
    return terms[2] / terms[3] * 10**horizontal * INCH, terms[0] / terms[1] * 10**vertical * INCH
