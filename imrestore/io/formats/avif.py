"""AVIF. Pillow reads the metadata but cuts samples to 8 bits, and imagecodecs does the reverse."""

import struct
from collections.abc import Mapping
from typing import IO

import imagecodecs
import numpy as np
from PIL.AvifImagePlugin import AvifImageFile

from imrestore.errors import warn
from imrestore.image.pixels import narrowed, widened
from imrestore.io.base.format import Format, Source
from imrestore.io.base.pillow import described
from imrestore.io.metadata.boxes import box, boxes, inside
from imrestore.io.metadata.exif import turned_upright
from imrestore.io.picture import Picture, check_pixels, check_still

QUALITY = 90
SRGB, UNSPECIFIED = (1, 13), 2  # codes of the primaries and the transfer curve


class Avif(Format):
    name = "AVIF"
    types = ("uint8", "uint16")
    holds = ("alpha", "icc", "exif", "xmp")
    longest_side = 32768
    lossy = takes_quality = True
    native: Mapping[str, str] = {"cicp": "colour space (wide gamut or HDR)"}

    def read(self, source: Source) -> Picture:
        data = source.file.read()
        meta = inside(data, b"meta")[4:]
        properties = list(boxes(inside(inside(meta, b"iprp"), b"ipco")))
        own = [properties[n - 1] for n in _of_primary(meta) if 0 < n <= len(properties)]
        for size in (content for kind, content in properties if kind == b"ispe"):
            check_pixels(struct.unpack_from(">II", size, 4)[::-1], source.max_pixels)
        source.file.seek(0)
        with AvifImageFile(source.file) as image:
            check_pixels((image.height, image.width), source.max_pixels)
            check_still(image.n_frames)
            info = image.info
        pixels, bits = imagecodecs.avif_decode(data, 0), 8
        if pixels.dtype == np.uint16:
            # A grid has no coding of its own, but says how deep its pixels are.
            depths = [c[5] for k, c in own if k == b"pixi"]
            depths += [12 if c[2] & 0x20 else 10 for k, c in (*own, *properties) if k == b"av1C"]
            bits = depths[0]
        picture = described(widened(pixels, bits), info, native={"bits": bits})
        for kind, content in properties:
            if kind == b"colr" and content.startswith(b"nclx") and (kind, content) in own:
                picture.native["cicp"] = unless_srgb(struct.unpack_from(">HH", content, 4))
            elif kind == b"clap" and (kind, content) in own:
                picture.pixels = picture.pixels[_aperture(content, *pixels.shape[:2])]
            elif kind == b"auxC" and b"alpha" not in content:
                picture.left_out.append("depth map or other auxiliary picture")
        if b"tmap" in inside(data, b"ftyp"):
            picture.left_out.append("HDR gain map")
        return turned_upright(picture)

    def write(self, file: IO[bytes], picture: Picture) -> None:
        pixels, bits = np.ascontiguousarray(picture.pixels), 8
        if pixels.dtype == np.uint16:
            if (bits := picture.native.get("bits", 16)) == 16:
                warn("AVIF holds 12 of its 16 bits; write .png or .jxl to keep all")
            pixels = narrowed(pixels, bits := 10 if bits == 10 else 12)
        primaries, transfer = picture.native.get("cicp") or SRGB
        data = imagecodecs.avif_encode(
            pixels,
            picture.quality or QUALITY,
            speed=8,
            bitspersample=bits,
            primaries=UNSPECIFIED if picture.icc else primaries,
            transfer=UNSPECIFIED if picture.icc else transfer,
        )
        file.write(_with_metadata(bytes(data), picture))


def _aperture(content: bytes, rows: int, columns: int) -> tuple[slice, ...]:
    """Returns the part that is to be shown, from its size and the shift of its centre."""
    terms = struct.unpack_from(">IIIIiIiI", content)
    width, height, right, down = (terms[at] / terms[at + 1] for at in range(0, 8, 2))
    window = []
    for whole, size, shift in ((rows, round(height), down), (columns, round(width), right)):
        start = round((whole - size) / 2 + shift)
        if not 0 <= start < start + size <= whole:
            raise ValueError("its cropping lies outside the picture")
        window.append(slice(start, start + size))
    return tuple(window)


def _of_primary(meta: bytes) -> list[int]:
    """Returns the numbers of the properties of the picture itself, and not of a thumbnail."""
    primary, uses = (
        int.from_bytes(inside(meta, b"pitm")[4:]),
        inside(inside(meta, b"iprp"), b"ipma"),
    )
    name, width, at = 4 if uses[0] else 2, 1 + (uses[3] & 1), 8
    while at + name < len(uses):
        item, start = int.from_bytes(uses[at : at + name]), at + name + 1
        at = start + width * uses[start - 1]
        if item == primary:  # the highest bit says whether a property is essential
            return [
                int.from_bytes(uses[i : i + width]) % 2 ** (8 * width - 1)
                for i in range(start, at, width)
            ]
    return []


def unless_srgb(codes: tuple[int, ...]) -> tuple[int, ...] | None:
    usual = all(code in (own, UNSPECIFIED) for code, own in zip(codes, SRGB, strict=True))
    return None if usual else codes


def _with_metadata(data: bytes, picture: Picture) -> bytes:
    """Adds to a file from libavif, whose picture is item 1 and whose tables are of version 0."""
    top, exif = dict(boxes(data)), picture.exif and bytes(4) + picture.exif
    meta, pixels = dict(boxes(top[b"meta"][4:])), top[b"mdat"]
    layout = struct.Struct(">HHHII")  # item, file, extents, offset and length
    start = len(data) - len(pixels)
    places = [(i, at - start, n) for i, _, _, at, n in layout.iter_unpack(meta[b"iloc"][8:])]
    entries, references = meta[b"iinf"][6:], meta.pop(b"iref", bytes(4))
    for kind, item in ((b"Exif\0", exif), (b"mime\0application/rdf+xml\0", picture.xmp)):
        if item:
            places.append((number := max(places)[0] + 1, len(pixels), len(item)))
            entries += box(b"infe", struct.pack(">B3xHH", 2, number, 0), kind)
            references += box(b"cdsc", struct.pack(">HHH", number, 1, 1))
            pixels += item
    meta[b"iinf"] = struct.pack(">4xH", len(places)) + entries
    if len(references) > 4:
        meta[b"iref"] = references
    if picture.icc:
        listed, uses = inside(meta[b"iprp"], b"ipco"), bytearray(inside(meta[b"iprp"], b"ipma"))
        uses.insert(11 + uses[10], len(list(boxes(listed))) + 1)  # after item 1's others
        uses[10] += 1
        listed += box(b"colr", b"prof", picture.icc)
        meta[b"iprp"] = box(b"ipco", listed) + box(b"ipma", bytes(uses))

    def head(shift: int) -> bytes:
        table = b"".join(layout.pack(i, 0, 1, at + shift, n) for i, at, n in places)
        meta[b"iloc"] = meta[b"iloc"][:6] + len(places).to_bytes(2) + table
        tables = (box(kind, content) for kind, content in meta.items())
        return box(b"ftyp", top[b"ftyp"]) + box(b"meta", bytes(4), *tables)

    return head(len(head(0)) + 8) + box(b"mdat", pixels)
