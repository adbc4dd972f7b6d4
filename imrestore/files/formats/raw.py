"""Cameras' raw files through LibRaw. They are written as linear DNG, or developed for other
formats.

The pixels are the sensor's own, from 0 at black to 1 at its limit, and not yet turned upright.
"""

import importlib.util
import io
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import IO, Any

import numpy as np
import tifffile

from imrestore.errors import RestoreError, warn
from imrestore.files.base.format import Format, Source
from imrestore.files.base.library_messages import printed_errors_raised
from imrestore.files.formats.tiff import metadata
from imrestore.files.geometry import Zoom
from imrestore.files.metadata import exif, ifd
from imrestore.files.picture import Picture, check_pixels
from imrestore.images import mosaic
from imrestore.images.arrays import Array
from imrestore.images.origin import Sensor

WHITE = 65535  # of a DNG. Its black is zero, since LibRaw misreads the range above any other.
ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)  # EXIF's, by LibRaw's number
VERSION, CAMERA, MATRIX, NEUTRAL, NOISE, SHADING = 50706, 50708, 50721, 50728, 51041, 51009
CROP = (50719, 50720)
# The tags of a DNG that say what its colours mean and how it is to be developed.
KEPT = (
    *(CAMERA, 50709, 50718, *CROP, *range(MATRIX, 50731), 50732, *range(50734, 50737), 50739),
    *(50778, 50779, 50931, 50932, *range(50936, 50943), 50964, 50965, 50981, 50982, 51022),
    *(51107, 51108, 51109, 51110, 51125),
)
XYZ_TO_SRGB = np.array(
    [[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.204, 1.057]]
)


class Raw(Format):
    name, types, holds = "DNG", ("float32",), ("exif", "xmp")

    def check_installed(self) -> None:
        if not importlib.util.find_spec("rawpy"):
            raise RestoreError("raw files need rawpy; run pip install 'imrestore[raw]'")

    def check_holds(self, picture: Picture) -> None:
        if picture.format != self:
            raise RestoreError("a DNG is written only from a raw file; write .tif")

    def recognises(self, file: IO[bytes], path: Path | None) -> bool:
        named = bool(path and path.suffix.lower() in self.entry.suffixes.split())
        return named or super().recognises(file, path)

    def read(self, source: Source) -> Picture:
        import rawpy

        tags = _tags(source.file)
        source.file.seek(0)
        with rawpy.RawPy() as raw:
            try:
                raw.open_buffer(io.BytesIO(source.file.read()))
                check_pixels(_size(tags), source.max_pixels)
                with printed_errors_raised():
                    raw.unpack()
                check_pixels((raw.sizes.height, raw.sizes.width), source.max_pixels)
            except rawpy.LibRawFileUnsupportedError:
                raise NotImplementedError("LibRaw does not know this raw layout") from None
            except rawpy.LibRawError:
                raise ValueError("LibRaw cannot unpack it") from None
            balance = next(
                (
                    b[:3]
                    for b in (raw.camera_whitebalance, raw.daylight_whitebalance)
                    if min(b[:3]) > 0
                ),
                (1, 1, 1),
            )
            balance = tuple((np.array(balance) / min(balance)).tolist())
            native = {"orientation": ORIENTATIONS[raw.sizes.flip & 7], "matrix": _to_srgb(raw)}
            daylight = np.array(raw.daylight_whitebalance[:3])
            native["daylight"] = daylight if daylight.min() > 0 else np.ones(3)
            native["tags"] = (
                {tag: tags[tag] for tag in KEPT if tag in tags} if VERSION in tags else {}
            )
            shared = {tag: tags[tag] for tag in metadata.SHARED if tag in tags} or _exposure(raw)
            image, pattern = _linear(raw)
        if SHADING in tags:
            warn("its correction of the lens's shading is left out, so the corners may be darker")
        noise = tags[NOISE].values.reshape(-1, 2).mean(axis=0).tolist() if NOISE in tags else None
        return Picture(
            np.moveaxis(image, 0, -1),
            "YXS",
            exif=exif.built(shared, "<"),
            xmp=tags[metadata.XMP].values.tobytes() if metadata.XMP in tags else None,
            sensor=Sensor(pattern, balance, noise and tuple(noise)),
            native=native,
        )

    def write(self, file: IO[bytes], picture: Picture) -> None:
        assert picture.sensor and picture.sensor.balance
        native, balance = picture.native, np.array(picture.sensor.balance)
        options = metadata.options(replace(picture, native={}), "YXS", "<", alone=False)
        own = {tag: f.as_extra(tag, "<") for tag, f in native["tags"].items()}
        # From XYZ to the camera's colours in daylight, which LibRaw knows for any camera.
        matrix = np.linalg.inv(native["matrix"]) / native["daylight"][:, None] @ XYZ_TO_SRGB
        needed = [(CAMERA, "s", 0, _camera(picture)), (50778, "H", 1, 21)]
        needed += [(MATRIX, "2i", 9, _fractions(matrix / matrix.max()))]
        needed += [(NEUTRAL, "2I", 3, _fractions(balance[1] / balance))] * (50729 not in own)
        layout = [(VERSION, "B", 4, (1, 4, 0, 0)), (274, "H", 1, native["orientation"])]
        options["extratags"] += [*layout, *({tag[0]: tag for tag in needed} | own).values()]
        counts = np.empty(picture.pixels.shape, np.uint16)
        for top in range(0, len(counts), 256):
            band = np.nan_to_num(picture.pixels[top : top + 256]) * WHITE
            counts[top : top + 256] = np.rint(band).clip(0, WHITE)
        options |= {"software": picture.made_by, "planarconfig": "contig", "extrasamples": False}
        tifffile.imwrite(file, counts, photometric="linear_raw", byteorder="<", **options)
        metadata.append_exif(file, [picture])

    def rescaled(self, picture: Picture, zoom: Zoom) -> dict[str, Any]:
        tags = {tag: field for tag, field in picture.native["tags"].items() if tag not in CROP}
        return picture.native | {"tags": tags}


def _size(tags: ifd.Directory) -> tuple[int, ...]:
    """Returns that of a DNG's first picture, since rawpy tells none before it has unpacked it."""
    return tuple(int(tags[tag].values[0]) if tag in tags else 1 for tag in (257, 256))


def _tags(file: IO[bytes]) -> ifd.Directory:
    """Returns those of a file that is built like a TIFF, with those of its main picture."""
    file.seek(0)
    if (head := file.read(8))[:2] not in (b"II", b"MM"):
        return {}
    layout, tags = ifd.Layout("<" if head[:2] == b"II" else ">"), ifd.Directory()
    with suppress(ValueError):
        tags = ifd.read(file, layout.offset.unpack(head[4:])[0], layout)[0]
        for at in tags[330].values.tolist() if 330 in tags else ():
            part = ifd.read(file, at, layout)[0]
            tags |= part if 254 in part and not part[254].values[0] else {}
    if (camera := tags.get(ifd.EXIF)) and camera.linked:
        camera.linked.pop(37500, None)  # the maker's notes point to places in the old file
    return tags


def _exposure(raw: Any) -> ifd.Directory:
    """Returns as much EXIF as LibRaw gives."""
    shot = raw.other
    numbers = {33434: shot.shutter_speed, 33437: shot.aperture, 37386: shot.focal_length}
    fields = {
        tag: ifd.Field(ifd.RATIONAL, np.array(_fractions(np.array(n))))
        for tag, n in numbers.items()
        if n
    }
    if shot.iso_speed:
        fields[34855] = ifd.Field(ifd.SHORT, np.array([min(shot.iso_speed, 65535)]))
    if shot.timestamp.year > 1980:
        text = shot.timestamp.strftime("%Y:%m:%d %H:%M:%S\0").encode()
        fields[36867] = ifd.Field(2, np.frombuffer(text.rstrip(b"\0") + b"\0", "u1"))
    return {ifd.EXIF: ifd.Field(ifd.LONG, np.zeros(1), linked=fields)} if fields else {}


def _to_srgb(raw: Any) -> Array:
    """Returns the matrix from the camera's balanced colours."""
    if (from_xyz := raw.rgb_xyz_matrix[:3]).any() and raw.num_colors == 3:
        from_srgb = from_xyz @ np.linalg.inv(XYZ_TO_SRGB)
        return np.linalg.inv(from_srgb / from_srgb.sum(axis=1, keepdims=True))
    return raw.color_matrix[:, :3].astype(float) if raw.color_matrix.any() else np.eye(3)


def _linear(raw: Any) -> tuple[Array, str | None]:
    """Returns the colours, and the pattern if they are interpolated from a Bayer mosaic."""
    import rawpy

    blacks, white = np.array(raw.black_level_per_channel, "f"), raw.white_level
    if raw.num_colors == 4:
        raise NotImplementedError("its sensor has four colours")
    flat = raw.raw_type == rawpy.RawType.Flat and raw.num_colors == 3
    if flat and raw.raw_pattern.shape == (2, 2):
        first = raw.raw_colors_visible[:2, :2].ravel()
        if (pattern := "".join(chr(raw.color_desc[c]) for c in first)) in mosaic.PATTERNS:
            values = raw.raw_image_visible.astype("f")
            for black, (_, *grid) in zip(blacks[first], mosaic.sites(pattern), strict=True):
                values[*grid] = np.minimum((values[*grid] - black) / (white - black), 1)
            return mosaic.interpolated(values, pattern), pattern
    plain = {"gamma": (1, 1), "no_auto_bright": True, "no_auto_scale": True, "user_flip": 0}
    counts = raw.postprocess(
        output_color=rawpy.ColorSpace.raw, output_bps=16, user_wb=[1] * 4, **plain
    )
    colours = np.broadcast_to(np.moveaxis(counts, -1, 0), (3, *counts.shape[:2]))
    return np.minimum(colours / np.float32(white - blacks[:3].min()), 1), None


def _camera(picture: Picture) -> str:
    block = exif.parsed(picture.exif)
    names = (block.main[tag].values.tobytes() for tag in (271, 272) if block and tag in block.main)
    return b" ".join(name.strip(b"\0 ") for name in names).decode("ascii", "ignore") or "Unknown"


def _fractions(values: Array) -> list[int]:
    fractions = (Fraction(float(v)).limit_denominator(100_000) for v in values.ravel())
    return [term for fraction in fractions for term in fraction.as_integer_ratio()]
