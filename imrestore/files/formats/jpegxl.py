"""JPEG XL, by calling the libjxl that comes with imagecodecs.

imagecodecs' own functions drop the colour profile, and mark 16-bit samples as linear.
"""

import ctypes
import ctypes.util
import functools
import importlib.util
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ctypes import byref, c_double, c_float, c_size_t, c_uint32, c_void_p
from typing import IO, Any

import numpy as np

from imrestore.errors import RestoreError, warn
from imrestore.files.base.format import Format, Source
from imrestore.files.metadata.boxes import boxes
from imrestore.files.metadata.exif import turned_upright
from imrestore.files.picture import Picture, check_pixels, check_still

OLDEST = 9000  # version 0.9
TYPES = {"uint8": 2, "uint16": 3, "float32": 0}
MORE_INPUT = MORE_OUTPUT = 2
NEEDS_BUFFER, BASIC_INFO, COLOUR, FULL_IMAGE = 5, 0x40, 0x100, 0x1000
ORIGINAL, DECODED = 0, 1  # whose profile
EFFORT = 0


def _structure(*fields: tuple[str, Any]) -> Any:
    named = [(name, kind) for names, kind in fields for name in names.split()]
    return type("Structure", (ctypes.Structure,), {"_fields_": named})


Info = _structure(
    ("container columns rows bits exponent", c_uint32),
    ("brightest darkest relative linear_below", c_float),
    ("original preview animation orientation colours extra alpha_bits alpha_exponent", c_uint32),
    ("rest", c_uint32 * 34),
)
Layout = _structure(("samples type endianness", c_uint32), ("align", c_size_t))
Space = _structure(
    ("kind white", c_uint32),
    ("white_xy", c_double * 2),
    ("primaries", c_uint32),
    ("primaries_xy", c_double * 6),
    ("transfer", c_uint32),
    ("gamma", c_double),
    ("intent", c_uint32),
)
ColourEngine = _structure(("functions", c_void_p * 8))


class JpegXl(Format):
    name = "JPEG XL"
    types = tuple(TYPES)
    holds = ("alpha", "icc", "exif", "xmp")
    takes_quality = True

    def check_installed(self) -> None:
        _library()

    def check_holds(self, picture: Picture) -> None:
        _library()

    def read(self, source: Source) -> Picture:
        data = source.file.read()
        picture, orientation = _decoded(data, source.max_pixels)
        for kind, content in () if data.startswith(b"\xff\n") else boxes(data):
            if kind == b"brob":
                from imagecodecs import brotli_decode

                kind, content = content[:4], bytes(brotli_decode(content[4:], out=1 << 26))
            if kind == b"Exif":
                picture.exif = content[4 + int.from_bytes(content[:4]) :]
            elif kind == b"xml ":
                picture.xmp = content
            elif kind in (b"jhgm", b"jumb"):
                lost = "HDR gain map" if kind == b"jhgm" else "content credentials (C2PA)"
                warn(f"the output leaves out its {lost}")
        return turned_upright(picture, orientation)

    def write(self, file: IO[bytes], picture: Picture) -> None:
        lib, pixels = _library(), np.ascontiguousarray(picture.pixels)
        lossless, info = (picture.quality or 100) == 100, Info()
        lib.JxlEncoderInitBasicInfo(byref(info))
        info.rows, info.columns = pixels.shape[:2]
        info.bits, info.exponent = 8 * pixels.itemsize, 8 * (pixels.dtype.kind == "f")
        info.colours, info.extra, info.original = picture.colours, picture.extra, lossless
        if picture.extra:
            info.alpha_bits, info.alpha_exponent = info.bits, info.exponent
        with _made("Encoder") as encoder:
            lib.JxlEncoderSetBasicInfo(encoder, byref(info))
            fits = picture.icc and picture.icc[16:20] == (b"RGB " if info.colours == 3 else b"GRAY")
            if not fits or lib.JxlEncoderSetICCProfile(encoder, *_span(picture.icc or b"")):
                if picture.icc:
                    warn("its ICC profile does not suit its pixels, and is left out of the output")
                lib.JxlColorEncodingSetToSRGB(byref(space := Space()), info.colours == 1)
                lib.JxlEncoderSetColorEncoding(encoder, byref(space))
            exif = picture.exif and bytes(4) + picture.exif
            for kind, content in ((b"Exif", exif), (b"xml ", picture.xmp)):
                if content:
                    lib.JxlEncoderUseBoxes(encoder)
                    lib.JxlEncoderAddBox(encoder, kind, *_span(content), False)
            frame = c_void_p(lib.JxlEncoderFrameSettingsCreate(encoder, None))
            if lossless:
                lib.JxlEncoderSetFrameLossless(frame, True)
            else:
                distance = lib.JxlEncoderDistanceFromQuality(c_float(picture.quality or 0))
                lib.JxlEncoderSetFrameDistance(frame, c_float(distance))
            lib.JxlEncoderFrameSettingsSetOption(
                frame, EFFORT, ctypes.c_int64(3 if lossless else 5)
            )
            layout = Layout(picture.size("S"), TYPES[pixels.dtype.name])
            status = (
                lib.JxlEncoderAddImageFrame(frame, byref(layout), *_span(pixels)) or MORE_OUTPUT
            )
            lib.JxlEncoderCloseInput(encoder)
            buffer = np.empty(1 << 20, np.uint8)
            while status == MORE_OUTPUT:
                at, room = _span(buffer)
                status = lib.JxlEncoderProcessOutput(encoder, byref(at), byref(room))
                file.write(buffer[: buffer.size - room.value].tobytes())
        if status:
            raise RestoreError("the JPEG XL encoder refuses this picture; write .tif")


@functools.cache
def _library() -> ctypes.CDLL:
    """Loading imagecodecs' module brings the functions of the libraries that it links to."""
    module = importlib.util.find_spec("imagecodecs._jpegxl")
    for find in (
        lambda: module.origin if module else None,
        lambda: ctypes.util.find_library("jxl"),
    ):
        with suppress(OSError, AttributeError, TypeError):
            lib = ctypes.CDLL(find())
            for name in ("DecoderCreate", "EncoderCreate", "EncoderFrameSettingsCreate"):
                getattr(lib, f"Jxl{name}").restype = c_void_p
            lib.JxlEncoderDistanceFromQuality.restype = c_float
            lib.JxlGetDefaultCms.restype = ctypes.POINTER(ColourEngine)
            if lib.JxlDecoderVersion() >= OLDEST:
                return lib
    raise RestoreError("JPEG XL is unsupported without libjxl 0.9 or later; install that")


@contextmanager
def _made(what: str) -> Iterator[c_void_p]:
    if not (handle := c_void_p(getattr(_library(), f"Jxl{what}Create")(None))):
        raise MemoryError
    try:
        yield handle
    finally:
        getattr(_library(), f"Jxl{what}Destroy")(handle)


def _span(data: Any) -> tuple[c_void_p, c_size_t]:
    """The start and the length of bytes or an array, which the caller keeps alive."""
    array = np.frombuffer(data, np.uint8)
    return c_void_p(array.ctypes.data), c_size_t(array.size)


def _decoded(data: bytes, limit: int) -> tuple[Picture, int]:
    """The picture as it is stored, and its orientation."""
    lib, info, icc = _library(), Info(), None
    with _made("Decoder") as decoder:
        lib.JxlDecoderSubscribeEvents(decoder, BASIC_INFO | COLOUR | FULL_IMAGE)
        lib.JxlDecoderSetKeepOrientation(decoder, True)
        lib.JxlDecoderSetUnpremultiplyAlpha(decoder, True)
        lib.JxlDecoderSetInput(decoder, *_span(data))
        frames = 0
        while event := lib.JxlDecoderProcessInput(decoder):
            if event == BASIC_INFO:
                lib.JxlDecoderGetBasicInfo(decoder, byref(info))
                check_pixels((info.rows, info.columns), limit)
                if info.extra > bool(info.alpha_bits):
                    raise NotImplementedError("it has channels besides colour and alpha")
            elif event == COLOUR:
                icc = _profile(decoder, info)
            elif event == NEEDS_BUFFER:
                check_still(frames := frames + 1)
                deep = info.exponent or info.bits > 16
                dtype = "float32" if deep else "uint16" if info.bits > 8 else "uint8"
                pixels = np.zeros((info.rows, info.columns, info.colours + info.extra), dtype)
                layout = Layout(pixels.shape[2], TYPES[dtype])
                if lib.JxlDecoderSetImageOutBuffer(decoder, byref(layout), *_span(pixels)):
                    raise ValueError("it cannot be decoded")
            elif event != FULL_IMAGE:
                raise ValueError(
                    "it ends too soon" if event == MORE_INPUT else "it cannot be decoded"
                )
    return Picture.flat(
        pixels if pixels.shape[2] > 1 else pixels[..., 0], icc=icc
    ), info.orientation


def _profile(decoder: c_void_p, info: Any) -> bytes | None:
    """Of the pixels that will come, unless they are sRGB."""
    lib, space = _library(), Space()

    def profile(whose: int) -> bytes:
        lib.JxlDecoderGetICCProfileSize(decoder, whose, byref(size := c_size_t()))
        buffer = np.zeros(size.value, np.uint8)
        lib.JxlDecoderGetColorAsICCProfile(decoder, whose, *_span(buffer))
        return buffer.tobytes()

    if not lib.JxlDecoderGetColorAsEncodedProfile(decoder, ORIGINAL, byref(space)):
        srgb = space.white == 1 and space.transfer == 13 and (space.kind or space.primaries == 1)
        return None if srgb else profile(DECODED)
    if not info.original:  # lossy pixels would otherwise come in linear light
        original = profile(ORIGINAL)
        lib.JxlDecoderSetCms(decoder, lib.JxlGetDefaultCms().contents)
        lib.JxlDecoderSetOutputColorProfile(decoder, None, *_span(original))
    return profile(DECODED)
