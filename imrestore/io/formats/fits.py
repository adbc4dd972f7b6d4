"""FITS through astropy. One image is restored, and the other extensions are copied."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import IO, Any

import numpy as np

from imrestore.errors import RestoreError, warn
from imrestore.image import mosaic
from imrestore.image.origin import Sensor
from imrestore.image.pixels import from_unit, to_unit
from imrestore.io.base.format import Source
from imrestore.io.base.scientific import (
    Converted,
    Scientific,
    calibrated,
    check_length,
    chosen,
    path_or_bytes,
    pixels_of,
    reopened,
    unzipped,
    warn_of_erasure,
)
from imrestore.io.geometry import Zoom
from imrestore.io.lazy import BAND_BYTES, bands
from imrestore.io.nodata import NoData
from imrestore.io.picture import Picture, check_pixels

BLOCK = 2880
STORED = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
STALE = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")
AXES = "PICAXES"  # our own card, for a stack whose axes FITS has no words for


class Fits(Scientific):
    name, library, zips = "FITS", "astropy", True
    types = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")
    holds = ("stack",)
    streams = True
    native: Mapping[str, str] = {"header": "FITS header and WCS", "others": "other extensions"}

    def read(self, source: Source) -> Picture:
        from astropy.io import fits

        where = path_or_bytes(source)
        file = unzipped(reopened(where))
        check_headers(file)
        hdus = fits.open(file, memmap=False, do_not_scale_image_data=True)
        number = _number(hdus, source.dataset)
        hdu, places = hdus[number], [each.fileinfo() for each in hdus]
        header, shape, start = hdu.header.copy(), hdu.shape, places[number]["datLoc"]
        check_pixels(shape, source.max_pixels)
        dtype, packed = np.dtype(STORED[header["BITPIX"]]), isinstance(hdu, fits.CompImageHDU)
        check_length(file, start + math.prod(shape) * dtype.itemsize * (not packed))

        def stored() -> Any:
            if packed or not source.path or not hasattr(file, "raw"):
                return hdu.section
            return np.memmap(source.path, dtype, "r", start, shape)

        slope, zero = float(header.get("BSCALE", 1)), float(header.get("BZERO", 0))
        blank = header.get("BLANK") if dtype.kind != "f" else None
        if dtype.kind != "f" and (slope, zero) == (1, _shift(dtype)):
            pixels, rescale = pixels_of(lambda: Converted(stored(), _flipped), source), None
            nodata = NoData.of(None if blank is None else blank + zero)
        else:
            pixels, rescale, nodata = calibrated(stored, source, slope, zero, NoData.of(blank))

        spans = [(place["hdrLoc"], place["datLoc"] + place["datSpan"]) for place in places]
        native = {"header": header, "where": where, "spans": spans, "number": number}
        native["shape"] = shape
        native["images"] = {n for n, each in enumerate(hdus) if each.is_image and each.shape}
        native |= {"others": len(hdus) > 1 + bool(number), "packed": packed}
        axes, assumed = str(header.get(AXES, "")), None
        if len(axes) != len(shape):
            colour = len(shape) == shape[0] == 3 and "CTYPE3" not in header
            axes = "SYX" if colour else "TCZYX"[-len(shape) :]
            if math.prod(shape[:-2]) > 1:
                meaning = "colours" if colour else "a volume"
                assumed = f"its planes are taken as {meaning} (axes {axes})"
        # A picture that has been given its colours often keeps the card with the pattern.
        has_colours = "S" in axes or shape[-3:-2] == (3,)
        if len(shape) > 1 and min(shape[-2:]) > 2 and not has_colours and _pattern(header):
            return _with_colours(Picture(pixels, axes, rescale=rescale, native=native))
        return Picture(pixels, axes, rescale=rescale, nodata=nodata, assumed=assumed, native=native)

    def write(self, file: IO[bytes], picture: Picture) -> None:
        from astropy.io import fits

        native, pixels = picture.native, picture.pixels
        if native:
            header = native["header"].copy()
            if picture.sensor and picture.sensor.pattern:
                frames = np.reshape(np.asarray(pixels), (-1, *pixels.shape[-3:]))
                pixels = np.stack([mosaic.sampled(each, picture.sensor.pattern) for each in frames])
                pixels = pixels.reshape(native["shape"])
            elif picture.sensor:
                header.remove("BAYERPAT")
                header[AXES] = picture.axes
                _set_axis_count(header, pixels.ndim)
        else:
            pixels, axes = self.arranged(picture)
            header = fits.PrimaryHDU(np.zeros((1,) * len(axes))).header
            if len(axes) > 2 and not picture.assumed:
                header[AXES] = axes.replace("C", "S") if picture.size("S") == 3 else axes
        if native.get("packed"):
            warn("its tile compression is left out of the output")
        if "CHECKSUM" in header or "DATASUM" in header:
            warn("its checksums no longer hold, and are left out of the output")
        for key in set(STALE) - {"BLANK" if picture.nodata else ""}:
            header.remove(key, ignore_missing=True, remove_all=True)
        real, bits = pixels.dtype.kind == "f", 8 * pixels.dtype.itemsize
        header["BITPIX"] = -bits if real else bits
        for axis, n in enumerate(pixels.shape[::-1], 1):
            header[f"NAXIS{axis}"] = n
        stored = np.dtype(STORED[header["BITPIX"]])
        flip, (slope, zero) = stored.kind != pixels.dtype.kind, picture.rescale or (1, 0)
        if flip or picture.rescale:
            header["BSCALE"], header["BZERO"] = slope, zero + slope * flip * _shift(stored)
        header.add_history(picture.made_by)
        if (number := native.get("number", 0)) and "SIMPLE" in header:  # a packed primary image
            header.remove("SIMPLE")
            header.remove("EXTEND", ignore_missing=True)
            header.insert(0, ("XTENSION", "IMAGE"))
            header.set("PCOUNT", 0, after=f"NAXIS{pixels.ndim}")
            header.set("GCOUNT", 1, after="PCOUNT")

        left_out = native.get("images", set()) - {number} if picture.erased else set()
        if left_out:
            warn_of_erasure("other images")
        if 0 in left_out:  # extensions must follow a primary header
            file.write(fits.PrimaryHDU().header.tostring().encode("ascii"))
        others = [n for n in range(len(native.get("spans", ()))) if n not in left_out]
        _copy(file, native, [n for n in others if n < number])
        file.write(header.tostring().encode("ascii", "replace"))
        for band in bands(pixels.shape, pixels.dtype.itemsize):
            file.write((_flipped(pixels[band]) if flip else pixels[band]).astype(stored).tobytes())
        file.write(bytes(-math.prod(pixels.shape) * stored.itemsize % BLOCK))
        _copy(file, native, [n for n in others if n > number])

    def rescaled(self, picture: Picture, zoom: Zoom) -> dict[str, Any]:
        header = picture.native["header"].copy()
        for key in ("CDELT1", "CDELT2") if "CTYPE1" in header and "CD1_1" not in header else ():
            header.setdefault(key, 1.0)
        for key in header:
            if found := re.fullmatch(r"CRPIX([12])[A-Z]?", key):
                header[key] = zoom.place(header[key], int(found[1]) - 1, first=1)
            elif found := re.fullmatch(r"(?:CDELT|CD\d_)([12])[A-Z]?", key):
                header[key] /= zoom[int(found[1]) - 1]
            elif found := re.fullmatch(r"([XY])PIX(?:EL)?SZ", key):
                header[key] /= zoom[found[1] == "Y"]
            elif found := re.fullmatch(r"CNPIX([12])", key):  # the corner on a survey's plate
                corner = header[key] * zoom[int(found[1]) - 1]
                header[key] = corner if corner % 1 else int(corner)
            elif found := re.fullmatch(r"([AB])P?_(\d)_(\d)", key):  # the polynomial of SIP
                header[key] *= (
                    zoom[found[1] == "B"] / zoom.x ** int(found[2]) / zoom.y ** int(found[3])
                )
        if picture.native["others"]:
            warn("its other extensions are copied at their old size")
        return picture.native | {"header": header}


def check_headers(file: IO[bytes]) -> None:
    """Raises for the damage that would hang astropy, or make it take one extension for another."""
    start = 0
    while file.seek(start) == start and (block := file.read(BLOCK))[:8] in (
        b"SIMPLE  ",
        b"XTENSION",
    ):
        cards: dict[bytes, bytes] = {}
        while b"END" not in cards:
            if len(block) < 80 or (cards and (block[:8] == b"XTENSION" or not block[:8].isascii())):
                raise ValueError("a header has no end")
            for at in range(0, len(block), 80):
                cards.setdefault(block[at : at + 8].strip(b" \0"), block[at + 9 : at + 80])
            start, block = start + BLOCK, file.read(BLOCK)
        count = _whole(cards, b"NAXIS", 0, 999)
        sides = [_whole(cards, b"NAXIS%d" % axis, 0) for axis in range(1, count + 1)]
        grouped = b"GROUPS" in cards and sides[:1] == [0]
        size = _whole(cards, b"PCOUNT", 0) + math.prod(sides[grouped:]) * bool(sides)
        size *= _whole(cards, b"GCOUNT", 1) * abs(int(cards[b"BITPIX"].partition(b"/")[0])) // 8
        start = min(start + size + -size % BLOCK, 1 << 50)
    file.seek(0)


def _whole(cards: dict[bytes, bytes], key: bytes, usual: int, most: float = math.inf) -> int:
    if not 0 <= (value := int(cards.get(key, b"%d" % usual).partition(b"/")[0])) <= most:
        raise ValueError(f"its {key.decode()} is {value}")
    return value


def _with_colours(picture: Picture) -> Picture:
    """Interpolates a mosaic, or each of a series of them."""
    pattern = _pattern(picture.native["header"])
    assert pattern
    stored = np.asarray(picture.pixels)
    frames = to_unit(stored).reshape(-1, *stored.shape[-2:])
    colours = np.stack([mosaic.interpolated(frame, pattern) for frame in frames])
    pixels = from_unit(colours, stored.dtype)
    picture = replace(picture, pixels=pixels, axes="TSYX", sensor=Sensor(pattern))
    return picture if len(pixels) > 1 else replace(picture, pixels=pixels[0], axes="SYX")


def _set_axis_count(header: Any, count: int) -> None:
    for axis in range(count + 1, header["NAXIS"] + 1):
        header.remove(f"NAXIS{axis}")
    for axis in range(header["NAXIS"] + 1, count + 1):
        header.set(f"NAXIS{axis}", 1, after=f"NAXIS{axis - 1}")
    header["NAXIS"] = count


def _pattern(header: Any) -> str | None:
    """Returns a Bayer mosaic's, from the first pixel that is stored."""
    if (pattern := str(header.get("BAYERPAT", "")).strip().upper()) not in mosaic.PATTERNS:
        return None
    shift = [int(header.get(key) or 0) for key in ("YBAYROFF", "XBAYROFF")]
    # It is that of the top row as it is shown, which may be the last one.
    shift[0] += (header["NAXIS2"] + 1) * (header.get("ROWORDER") == "BOTTOM-UP")
    return "".join(np.roll(np.reshape(list(pattern), (2, 2)), shift, (0, 1)).ravel())


def _number(hdus: Any, wanted: str | None) -> int:
    """Of the extension to restore: the one asked for by name or number, or the first image."""
    images = [i for i, hdu in enumerate(hdus) if hdu.is_image and 1 <= len(hdu.shape) <= 5]
    if not images:
        raise RestoreError("it holds only tables or headers; give a FITS file with an image")
    if wanted:
        names = {hdus[i].name: i for i in images[::-1]} | {str(i): i for i in images}
        return names[chosen(list(filter(None, names)), wanted.upper(), [])]
    if len(images) > 1:
        warn(
            f"only extension {images[0]} of its {len(images)} images is restored; "
            "choose another with --dataset"
        )
    return images[0]


def _shift(stored: np.dtype) -> int:
    """The BZERO by which FITS gives a type the other signedness."""
    return -128 if stored.kind == "u" else 1 << (8 * stored.itemsize - 1)


def _flipped(values: Any) -> Any:
    size, other = values.dtype.itemsize, "u" if values.dtype.kind == "i" else "i"
    bits = values.astype(f"u{size}")
    return (bits ^ bits.dtype.type(1 << (8 * size - 1))).view(f"{other}{size}")


def _copy(file: IO[bytes], native: dict[str, Any], extensions: list[int]) -> None:
    for start, stop in (native["spans"][number] for number in extensions):
        with reopened(native["where"]) as raw:
            source = unzipped(raw)
            source.seek(start)
            for at in range(start, stop, BAND_BYTES):
                size = min(BAND_BYTES, stop - at)
                file.write(source.read(size).ljust(size, b"\0"))
