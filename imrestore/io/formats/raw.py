"""Cameras' raw files through LibRaw. They are written as linear DNG, or developed for other
formats.

The pixels are the sensor's own, from 0 at black to 1 at its limit, and not yet turned upright.
"""

import importlib.util
import io
import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import IO, Any

import numpy as np
import tifffile

from imrestore.errors import RestoreError
from imrestore.image import mosaic
from imrestore.image.arrays import Array
from imrestore.image.origin import Sensor
from imrestore.io import dng, opcodes
from imrestore.io.base.entry import HEAD
from imrestore.io.base.format import Format, Source
from imrestore.io.base.library_messages import printed_errors_raised
from imrestore.io.development import Recipe
from imrestore.io.formats import TIFF
from imrestore.io.formats.tiff import metadata
from imrestore.io.metadata import exif, ifd
from imrestore.io.picture import Picture, check_pixels

WHITE = 65535  # of a DNG. Its black is zero, since LibRaw misreads the range above any other.
ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)  # EXIF's, by LibRaw's number
ORIENTATION, CAMERA, MATRIX, NEUTRAL, WHITE_XY, ILLUMINANT = 274, 50708, 50721, 50728, 50729, 50778
TONE_MAP = 52525
D65 = 21
# The tags of a DNG that say what its colours mean and how it is to be developed.
KEPT = (
    *(CAMERA, 50709, *range(MATRIX, 50731), 50732, *range(50734, 50737), 50739),
    *(ILLUMINANT, 50779, 50931, 50932, *range(50936, 50943), 50964, 50965, 50981, 50982),
    *(51107, 51108, 51109, 51110, 51125, TONE_MAP),
)
EARLIEST_SATURATION = 0.75  # of the stated limit, as in LibRaw
PLATEAU_WIDTH = 0.005  # of the limit: how far saturated values spread
PLATEAU_PIXELS = 8  # fewer may be hot pixels
BAND = 256  # rows that are written at a time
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
        if path and path.suffix.lower() in self.entry.suffixes.split():
            return True
        head = file.read(HEAD)
        if not re.match(TIFF, head, re.S):
            return self.entry.matches(head)
        tags = dng.tags_of(file)
        kind = dng.numbers(tags, dng.PHOTOMETRIC, 0)[0]
        return dng.VERSION in tags or kind in (dng.MOSAIC, dng.LINEAR_RAW)

    def read(self, source: Source) -> Picture:
        import rawpy

        tags = dng.tags_of(source.file)
        is_dng = dng.VERSION in tags
        source.file.seek(0)
        with rawpy.RawPy() as raw:
            try:
                raw.open_buffer(io.BytesIO(source.file.read()))
                check_pixels(dng.size(tags), source.max_pixels)  # rawpy's comes with unpacking
                with printed_errors_raised():
                    raw.unpack()
                check_pixels((raw.sizes.height, raw.sizes.width), source.max_pixels)
            except rawpy.LibRawFileUnsupportedError:
                raise NotImplementedError("LibRaw does not know this raw layout") from None
            except rawpy.LibRawError:
                raise ValueError("LibRaw cannot unpack it") from None
            recipe = Recipe(_to_srgb(raw), ORIENTATIONS[raw.sizes.flip & 7])
            daylight = _gains(raw.daylight_whitebalance)
            # LibRaw's gains also make up for white levels that differ, which `_linear` has done.
            neutral = dng.numbers(tags, NEUTRAL)
            as_shot = 1 / neutral[neutral > 0]
            balance = _gains(as_shot, raw.camera_whitebalance, raw.daylight_whitebalance)
            shared = {tag: tags[tag] for tag in metadata.SHARED if tag in tags} or _exposure(raw)
            values, pattern, aspect = _linear(source.file, tags, raw)

        recipe = replace(recipe, aspect=aspect)
        if is_dng:
            recipe = dng.completed(recipe, tags, pattern)
        limit = 1.0 if dng.holds_floats(tags) else _saturation(values, pattern, stated=is_dng)
        values = np.minimum(values / np.float32(limit), 1)
        if pattern:
            values = np.moveaxis(mosaic.interpolated(values[..., 0], pattern), 0, -1)
        elif values.shape[2] == 1:
            values = values.repeat(3, axis=2)
        noise = None
        if dng.NOISE in tags:
            slope, floor = dng.numbers(tags, dng.NOISE).reshape(-1, 2).mean(axis=0).tolist()
            noise = (slope / limit, floor / limit**2)
        return Picture(
            values,
            "YXS",
            exif=exif.built(shared, "<"),
            xmp=tags[metadata.XMP].values.tobytes() if metadata.XMP in tags else None,
            sensor=Sensor(pattern, tuple(balance.tolist()), noise),
            native={
                "recipe": recipe,
                "daylight": daylight,
                "floats": dng.holds_floats(tags),
                "tags": {tag: tags[tag] for tag in KEPT if tag in tags and is_dng},
            },
        )

    def write(self, file: IO[bytes], picture: Picture) -> None:
        image = np.moveaxis(np.asarray(picture.pixels), -1, 0)
        floats = picture.native["floats"]
        stored = np.zeros(picture.pixels.shape, np.float32 if floats else np.uint16)
        for top in range(0, len(stored), BAND):
            window = np.s_[:, top : top + BAND]
            band = picture.native["recipe"].evened(image[window], window, image.shape)
            band = np.moveaxis(np.nan_to_num(band).clip(0, 1), 0, -1)
            stored[top : top + BAND] = band if floats else np.rint(band * WHITE)
        options = metadata.options(replace(picture, native={}), "YXS", "<", alone=False)
        options["extratags"] += _tags_for(picture)
        options |= {"software": picture.made_by, "planarconfig": "contig", "extrasamples": False}
        tifffile.imwrite(file, stored, photometric="linear_raw", byteorder="<", **options)
        metadata.append_exif(file, [picture])


def _tags_for(picture: Picture) -> list[tuple[Any, ...]]:
    """Returns, for tifffile, the tags that tell a developer what to do with a result."""
    assert picture.sensor and picture.sensor.balance
    recipe, kept = picture.native["recipe"], picture.native["tags"]
    # From XYZ to the camera's colours in daylight, which LibRaw knows for any camera.
    matrix = np.linalg.inv(recipe.matrix) / picture.native["daylight"][:, None] @ XYZ_TO_SRGB
    left, top, right, bottom = recipe.box(*picture.pixels.shape[:2])
    scale = np.maximum([recipe.aspect, 1 / recipe.aspect], 1)
    tags: list[tuple[Any, ...]] = [
        (dng.VERSION, "B", 4, (1, 4, 0, 0)),
        (ORIENTATION, "H", 1, recipe.orientation),
        (CAMERA, "s", 0, _camera(picture)),
        (ILLUMINANT, "H", 1, D65),
        (MATRIX, "2i", 9, _fractions(matrix / matrix.max())),
        (dng.SCALE, "2I", 2, _fractions(scale)),
        (dng.CROP_ORIGIN, "I", 2, (left, top)),
        (dng.CROP_SIZE, "I", 2, (right - left, bottom - top)),
    ]
    if WHITE_XY not in kept:
        balance = np.array(picture.sensor.balance)
        tags.append((NEUTRAL, "2I", 3, _fractions(balance[1] / balance)))
    if recipe.warps:
        warps = opcodes.packed(recipe.warps)
        tags.append((dng.FINAL_OPCODES, 7, len(warps), warps))
    own = [field.as_extra(tag, "<") for tag, field in kept.items()]
    if picture.erased:  # a phone's map of local tones has the scene's outlines
        own = [tag for tag in own if tag[0] != TONE_MAP]
    return own + [tag for tag in tags if tag[0] not in kept]


def _gains(*choices: Any) -> Array:
    """Returns the first white balance that is known, with 1 for its least gain."""
    triples = (np.array(gains[:3]) for gains in choices if len(gains) >= 3)
    known = next((gains for gains in triples if gains.min() > 0), np.ones(3))
    return known / known.min()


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


def _linear(file: IO[bytes], tags: ifd.Directory, raw: Any) -> tuple[Array, str | None, float]:
    """Returns (row, column, sample) from 0 at black to 1 at the stated limit, the pattern if that
    is a Bayer mosaic, and a pixel's width over its height.
    """
    import rawpy

    if raw.num_colors == 4:
        raise NotImplementedError("its sensor has four colours")
    aspect = raw.sizes.pixel_aspect
    if dng.VERSION in tags and not dng.is_lossy(tags):
        rows, columns = dng.active_area(tags)
        pattern = _bayer_pattern(raw, rows.start, columns.start)
        if pattern or dng.numbers(tags, dng.PHOTOMETRIC, 0)[0] == dng.LINEAR_RAW:
            return dng.linear(file, tags, raw), pattern, aspect
    if dng.holds_floats(tags):
        raise NotImplementedError("it holds floats in a mosaic other than Bayer's")

    blacks = np.array(raw.black_level_per_channel, np.float32)
    pattern = _bayer_pattern(raw, raw.sizes.top_margin, raw.sizes.left_margin)
    if pattern:
        values = raw.raw_image_visible.astype(np.float32)
        colours = raw.raw_colors_visible[:2, :2].ravel()
        for black, (_, *grid) in zip(blacks[colours], mosaic.sites(pattern), strict=True):
            values[*grid] = (values[*grid] - black) / (raw.white_level - black)
        return values[..., None], pattern, aspect
    counts = raw.postprocess(  # which also makes the pixels square
        output_color=rawpy.ColorSpace.raw,
        output_bps=16,
        gamma=(1, 1),
        no_auto_bright=True,
        no_auto_scale=True,
        user_flip=0,
        user_wb=[1] * 4,
    )
    return counts / np.float32(raw.white_level - blacks[:3].min()), None, 1


def _bayer_pattern(raw: Any, top: int, left: int) -> str | None:
    """Returns the pattern from this pixel of the sensor on, if it has a Bayer mosaic."""
    import rawpy

    if raw.raw_type != rawpy.RawType.Flat or raw.num_colors != 3 or raw.raw_pattern.shape != (2, 2):
        return None
    if raw.raw_image_visible.shape != (raw.sizes.height, raw.sizes.width):  # it lies diagonally
        return None
    colours = (raw.raw_color(top + row, left + column) for row, column in np.ndindex(2, 2))
    pattern = "".join(chr(raw.color_desc[colour]) for colour in colours)
    return pattern if pattern in mosaic.PATTERNS else None


def _saturation(values: Array, pattern: str | None, stated: bool) -> float:
    """Returns where the sensor saturates. That may be below the limit that LibRaw assumes, and
    burnt-out parts would then turn pink. A limit that the file has `stated` yields only to all
    colours together.
    """
    planes = [values[*grid] for _, *grid in mosaic.sites(pattern)] if pattern else list(values.T)
    plateaus = [_plateau(plane) for plane in planes]
    return max(plateaus) if stated else min(plateaus)


def _plateau(values: Array) -> float:
    """Returns the level at which the brightest values pile up, or else 1. Without saturation they
    thin out towards the top.
    """
    bright = values[values > EARLIEST_SATURATION]
    if len(bright) < PLATEAU_PIXELS:
        return 1
    top = float(np.partition(bright, -PLATEAU_PIXELS)[-PLATEAU_PIXELS])
    piled = bright[abs(bright - top) <= PLATEAU_WIDTH]
    below = np.count_nonzero(abs(bright - (top - 3 * PLATEAU_WIDTH)) < 2 * PLATEAU_WIDTH)
    if top >= 1 or len(piled) < max(int(below), PLATEAU_PIXELS):
        return 1
    return float(piled.min())


def _camera(picture: Picture) -> str:
    block = exif.parsed(picture.exif)
    names = (block.main[tag].values.tobytes() for tag in (271, 272) if block and tag in block.main)
    return b" ".join(name.strip(b"\0 ") for name in names).decode("ascii", "ignore") or "Unknown"


def _fractions(values: Array) -> list[int]:
    fractions = (Fraction(float(v)).limit_denominator(100_000) for v in values.ravel())
    return [term for fraction in fractions for term in fraction.as_integer_ratio()]
