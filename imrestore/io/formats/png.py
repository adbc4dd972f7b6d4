"""PNG through libpng, since Pillow cuts 16-bit colour to 8 bits. Metadata chunks are copied."""

import struct
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import IO

import numpy as np

from imrestore.image.pixels import from_unit
from imrestore.io.base.format import Format, Source
from imrestore.io.metadata.exif import turned_upright
from imrestore.io.picture import Picture, check_pixels, check_still

SIGNATURE = b"\x89PNG\r\n\x1a\n"
HEADER_END = len(SIGNATURE) + 25
INCH = 0.0254
XMP = b"XML:com.adobe.xmp\0\0\0\0\0"
PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
# These are marked as not safe to copy, and yet stay true.
KEPT = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI", b"sCAL", b"tIME", b"sPLT", b"sTER")
# These count or bound the old samples, or make an animation of one frame.
OUTDATED = (b"sBIT", b"hIST", b"acTL", b"fcTL", b"iDOT")
MOST_INFLATION = 1100  # deflate cannot do better
MOST_METADATA = 1 << 26


def _chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    """The kind of each, and the whole of it."""
    at, kind = len(SIGNATURE), b""
    while kind != b"IEND":
        size, kind = struct.unpack_from(">I4s", data, at)
        if not kind.isalpha() or at + size + 12 > len(data):
            raise ValueError("it ends too soon" if kind.isalpha() else "a chunk has no name")
        yield kind, memoryview(data)[at : at + size + 12]
        at += size + 12


class Png(Format):
    name = "PNG"
    types = ("uint8", "uint16")
    holds = ("alpha", "icc", "exif", "xmp", "dpi")
    longest_side = 1_000_000
    resolutions = (INCH, (2**31 - 1) * INCH)
    native: Mapping[str, str] = {"chunks": "PNG text and colour tags"}
    loggers = ("imagecodecs",)

    def read(self, source: Source) -> Picture:
        from imagecodecs import png_decode

        data = source.file.read()
        width, height, depth = struct.unpack_from(">IIB", data, 16)
        check_pixels((height, width), source.max_pixels)
        if width * height * depth // 8 > MOST_INFLATION * len(data):
            raise ValueError(f"too short for {height}x{width} pixels")
        chunks = list(_chunks(data))
        frames = 1 + sum(kind == b"fdAT" for kind, _ in chunks)
        check_still(frames, "ffmpeg -i FILE frame%04d.png")  # ImageMagick sees only the first
        for kind, _ in chunks:
            if kind[:1].isupper() and kind not in PIXEL_CHUNKS:
                raise NotImplementedError(f"it needs the chunk {kind.decode()}")

        # libpng sees the pixels alone, so that no fault in the metadata can cost them.
        bare = b"".join([SIGNATURE, *(whole for kind, whole in chunks if kind in PIXEL_CHUNKS)])
        picture = Picture.flat(png_decode(bare), native={"chunks": []})
        if len(data) > len(SIGNATURE) + sum(len(whole) for _, whole in chunks):
            picture.left_out.append("data after the last chunk")
        palette = next((bytes(whole[8:-4]) for kind, whole in chunks if kind == b"PLTE"), b"")
        for kind, whole in chunks:
            try:
                if kind in PIXEL_CHUNKS or kind in OUTDATED:
                    continue
                if zlib.crc32(whole[4:-4]) != int.from_bytes(whole[-4:]):
                    raise ValueError
                _note(picture, kind, bytes(whole[8:-4]), depth, palette)
            except (ValueError, IndexError, zlib.error, struct.error):
                what = "ICC profile" if kind == b"iCCP" else f"{kind.decode()} chunk"
                picture.left_out.append(f"damaged {what}")
        return turned_upright(picture)

    def write(self, file: IO[bytes], picture: Picture) -> None:
        from imagecodecs import png_encode

        chunks = [_updated(picture, *chunk) for chunk in picture.native.get("chunks", ())]
        if background := picture.native.get("background"):
            colour = from_unit(np.array(background[: picture.colours]), picture.pixels.dtype)
            chunks.append((b"bKGD", np.resize(colour, picture.colours).astype(">u2").tobytes()))
        if picture.icc:
            chunks.insert(0, (b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.icc)))
        if picture.exif:
            chunks.append((b"eXIf", picture.exif))
        if picture.xmp:
            chunks.append((b"iTXt", XMP + picture.xmp))
        if picture.dpi:
            chunks.append(
                (b"pHYs", struct.pack(">IIB", *(round(d / INCH) for d in picture.dpi), 1))
            )
        # On photographs, run-length coding after the Paeth filter is as small as full deflate, and
        # several times faster.
        pixels = np.ascontiguousarray(picture.pixels)
        data = memoryview(png_encode(pixels, level=1, strategy=zlib.Z_RLE, filter=0x80))
        file.write(data[:HEADER_END])
        for kind, body in chunks:
            file.write(len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4))
        file.write(data[HEADER_END:])


def _note(picture: Picture, kind: bytes, body: bytes, depth: int, palette: bytes) -> None:
    if kind == b"iCCP":
        picture.icc = _inflated(body[body.index(0) + 2 :])
    elif kind == b"eXIf":
        picture.exif = body
    elif kind == b"pHYs" and (density := struct.unpack(">IIB", body))[2] == 1:
        picture.dpi = (density[0] * INCH, density[1] * INCH) if min(density) else None
    elif kind == b"iTXt" and body.startswith(XMP[:-4]):
        _, _, text = body[len(XMP) - 2 :].split(b"\0", 2)  # after a language and a translation
        picture.xmp = _inflated(text) if body[len(XMP) - 4] else text
    elif kind == b"bKGD" and len(body) == 1:
        picture.native["background"] = [palette[3 * body[0] + i] / 255 for i in range(3)]
    elif kind == b"bKGD":
        picture.native["background"] = [
            v / (2**depth - 1) for (v,) in struct.iter_unpack(">H", body)
        ]
    elif kind in KEPT or kind[3:].islower():  # the last letter says "safe to copy"
        picture.native["chunks"].append((kind, body))
    else:
        picture.left_out.append(f"{kind.decode()} chunk")


def _inflated(data: bytes) -> bytes:
    stream = zlib.decompressobj()
    whole = stream.decompress(data, MOST_METADATA)
    if not stream.eof:
        raise ValueError
    return whole


def _updated(picture: Picture, kind: bytes, body: bytes) -> tuple[bytes, bytes]:
    """The chunks that give the shape or the size of a pixel follow a turn or a zoom."""
    if kind == b"pHYs" and picture.sideways:
        return kind, body[4:8] + body[:4] + body[8:]
    if kind == b"sCAL" and (picture.sideways or picture.zoom != 1):
        with suppress(ValueError):
            sides = [b"%r" % (float(side) / picture.zoom) for side in body[1:].split(b"\0")]
            return kind, body[:1] + b"\0".join(sides[:: -1 if picture.sideways else 1])
    return kind, body
