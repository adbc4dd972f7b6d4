"""JPEG XL. imagecodecs codes the pixels, and the header and the boxes are handled here."""

import io
from collections.abc import Mapping
from contextlib import suppress
from typing import IO

import imagecodecs
import numpy as np

from imrestore.errors import RestoreError, warn
from imrestore.image.arrays import Array
from imrestore.image.pixels import from_unit, native, to_unit, widened
from imrestore.io.base.format import Format, Source
from imrestore.io.base.scientific import warn_of_erasure
from imrestore.io.conversion import times_alpha
from imrestore.io.formats import FOR_EVERYTHING, FOR_PICTURES
from imrestore.io.formats.jpeg.opening import JpegFile
from imrestore.io.formats.jpegxl.colour import Space, linear_light, profile_of, space_of
from imrestore.io.formats.jpegxl.header import SIGNATURE, Header, read_header, relabelled
from imrestore.io.metadata.boxes import box, boxes
from imrestore.io.metadata.exif import turned_upright
from imrestore.io.picture import Picture, check_pixels

CONTAINER = box(b"JXL ", b"\r\n\x87\n") + box(b"ftyp", b"jxl \0\0\0\0jxl ")
LEFT_OUT = {b"jhgm": "HDR gain map", b"jumb": "content credentials (C2PA)"}
LARGEST_BOX = 1 << 26  # bytes, once decompressed


class JpegXl(Format):
    name = "JPEG XL"
    types = ("uint8", "uint16", "float32")
    holds = ("alpha", "icc", "exif", "xmp")
    takes_quality = True
    native: Mapping[str, str] = {"hdr": "HDR curve or luminance", "gain map": "HDR gain map"}

    def read(self, source: Source) -> Picture:
        data = source.file.read()
        stream, others = _unpacked(data)
        header = read_header(stream)
        check_pixels(header.shape, source.max_pixels)
        picture = Picture.flat(_decoded(stream, header))
        if space := header.space:
            picture.icc = profile_of(space, header.grey)
            picture.native = {"space": space, "hdr": space.hdr}
        else:
            picture.icc = _profile_of_jpeg(data) if b"jbrd" in dict(others) else None
            if not picture.icc:
                raise RestoreError(
                    "its ICC profile cannot be read, so the result would show other colours; "
                    "convert it to PNG with djxl first"
                )
        for kind, content in others:
            if kind == b"brob":
                kind = content[:4]
                content = bytes(imagecodecs.brotli_decode(content[4:], out=LARGEST_BOX))
            if kind == b"Exif":
                picture.exif = content[4 + int.from_bytes(content[:4]) :]
            elif kind == b"xml ":
                picture.xmp = content
            elif kind == b"jhgm" and header.orientation == 1:  # it is stored like the pixels
                picture.native["gain map"] = content
            elif kind in LEFT_OUT:
                picture.left_out.append(LEFT_OUT[kind])
        return turned_upright(picture, header.orientation)

    def write(self, file: IO[bytes], picture: Picture) -> None:
        space = _space_for(picture)
        quality = picture.quality or 100
        if quality < 100 and space != Space():
            warn("JPEG XL keeps its colour space only when lossless, so --quality is ignored")
            quality = 100
        try:
            stream, others = _unpacked(_encoded(picture, quality))
            stream = relabelled(stream, space)
        except (RuntimeError, ValueError) as error:
            raise RestoreError(
                f"this picture cannot be written as JPEG XL ({error}); write {FOR_EVERYTHING}"
            ) from None
        level = dict(others).get(b"jxll")  # of conformance, which deep samples raise
        exif = picture.exif and bytes(4) + picture.exif
        found = {b"jxll": level, b"Exif": exif, b"xml ": picture.xmp}
        found[b"jhgm"] = picture.native.get("gain map")
        if found[b"jhgm"] and picture.erased:
            del found[b"jhgm"]
            warn_of_erasure("HDR gain map")
        before = b"".join(box(kind, content) for kind, content in found.items() if content)
        if before:
            file.write(CONTAINER + before + b"\0\0\0\0jxlc")  # no size means up to the end
        file.write(stream)


def _unpacked(data: bytes) -> tuple[bytes, list[tuple[bytes, bytes]]]:
    """Returns the codestream, which may be bare, in one box or in several, and the other boxes."""
    if data.startswith(SIGNATURE):
        return data, []
    parts, others = {}, []
    for kind, content in boxes(data):
        if kind == b"jxlc":
            parts[0] = content
        elif kind == b"jxlp":
            parts[int.from_bytes(content[:4])] = content[4:]
        else:
            others.append((kind, content))
    return b"".join(parts[index] for index in sorted(parts)), others


def _decoded(stream: bytes, header: Header) -> Array:
    """Returns the pixels as they are stored, over their type's whole range, with straight alpha."""
    space = header.space
    # libjxl cannot take XYB back to these spaces. It gives linear sRGB instead, clipped and banded.
    if header.xyb and (not space or (header.grey and space.white != Space().white)):
        raise NotImplementedError("it is lossy and has a colour profile of its own")
    try:
        pixels = imagecodecs.jpegxl_decode(stream, keeporientation=True)
    except RuntimeError:
        raise ValueError("it cannot be decoded") from None
    pixels = to_unit(pixels) if pixels.dtype.kind == "f" else widened(pixels, header.bits)
    return times_alpha(pixels, pixels.shape[2] - 1, -1) if header.premultiplied else pixels


def _profile_of_jpeg(data: bytes) -> bytes | None:
    """Returns the ICC profile of the JPEG that this file was recompressed from, if it can."""
    with suppress(RuntimeError, ValueError, OSError, SyntaxError):
        jpeg = imagecodecs.jpegxl_decode_jpeg(data, numthreads=1)
        return JpegFile(io.BytesIO(jpeg)).info.get("icc_profile")
    return None


def _space_for(picture: Picture) -> Space:
    """Returns the colour space to state. imagecodecs cannot embed an ICC profile."""
    if space := picture.native.get("space"):
        return space
    space = space_of(picture.icc, picture.colours == 1) if picture.icc else Space()
    if not space:
        warn(f"JPEG XL output loses its uncommon ICC profile; write {FOR_PICTURES} to keep it")
    return space or Space()


def _encoded(picture: Picture, quality: int) -> bytes:
    """Returns a file whose header may name the wrong colour space."""
    pixels = native(np.atleast_3d(picture.pixels))
    if quality == 100:
        return bytes(imagecodecs.jpegxl_encode(pixels, lossless=True, effort=3, planar=False))
    # On the way to XYB, the encoder takes 8-bit samples as sRGB, and deeper ones as linear.
    if pixels.dtype != np.uint8:
        pixels, colours = pixels.copy(), np.s_[..., : picture.colours]
        pixels[colours] = from_unit(linear_light(to_unit(pixels[colours]), Space()), pixels.dtype)
    return bytes(imagecodecs.jpegxl_encode(pixels, quality, effort=5, planar=False))
