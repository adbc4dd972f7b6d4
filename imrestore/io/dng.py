"""What the tags of a DNG say of its pixels, where LibRaw does not pass it on."""

from contextlib import suppress
from dataclasses import replace
from typing import IO, Any

import numpy as np
import tifffile

from imrestore.errors import RestoreError
from imrestore.image.arrays import Array
from imrestore.io import opcodes
from imrestore.io.development import Recipe
from imrestore.io.metadata import ifd

KIND, WIDTH, HEIGHT, COMPRESSION, PHOTOMETRIC = 254, 256, 257, 259, 262
SUB_DIRECTORIES, SAMPLE_FORMAT, MAKER_NOTES = 330, 339, 37500
VERSION, BACKWARD_VERSION = 50706, 50707
BLACK_REPEAT, BLACK, BLACK_BY_COLUMN, BLACK_BY_ROW, WHITE = range(50713, 50718)
SCALE, CROP_ORIGIN, CROP_SIZE = 50718, 50719, 50720
EXPOSURE, EXPOSURE_OFFSET, ACTIVE_AREA, NOISE = 50730, 51109, 50829, 51041
# The opcodes for the stored values, for the linear ones, and for those with all colours.
STORED_OPCODES, LINEAR_OPCODES, FINAL_OPCODES = 51008, 51009, 51022
LOSSY_JPEG = 34892  # a compression
MOSAIC, LINEAR_RAW = 32803, 34892  # photometric interpretations
FLOATS = 3  # a sample format


def tags_of(file: IO[bytes]) -> ifd.Directory:
    """Returns the first tags of a file that is built like a TIFF, and its main picture's."""
    file.seek(0)
    head = file.read(8)
    tags = ifd.Directory()
    if head[:2] not in (b"II", b"MM"):
        return tags
    layout = ifd.Layout("<" if head[:2] == b"II" else ">")
    with suppress(ValueError):
        tags = ifd.read(file, layout.offset.unpack(head[4:])[0], layout)[0]
        for at in numbers(tags, SUB_DIRECTORIES):
            part = ifd.read(file, int(at), layout)[0]
            if numbers(part, KIND, 1)[0] == 0:
                tags |= part
    if (camera := tags.get(ifd.EXIF)) and camera.linked:
        camera.linked.pop(MAKER_NOTES, None)  # they point to places in the old file
    return tags


def numbers(tags: ifd.Directory, tag: int, *default: float) -> Array:
    if tag not in tags:
        return np.array(default, float)
    values = tags[tag].values.astype(float)
    if tags[tag].kind in ifd.FRACTIONS:
        return values[::2] / np.maximum(values[1::2], 1)
    return values


def size(tags: ifd.Directory) -> tuple[int, ...]:
    return tuple(int(numbers(tags, tag, 1)[0]) for tag in (HEIGHT, WIDTH))


def holds_floats(tags: ifd.Directory) -> bool:
    return VERSION in tags and numbers(tags, SAMPLE_FORMAT, 1)[0] == FLOATS


def is_lossy(tags: ifd.Directory) -> bool:
    """LibRaw itself applies the curves that such a file has among its opcodes."""
    return bool(numbers(tags, COMPRESSION, 1)[0] == LOSSY_JPEG)


def active_area(tags: ifd.Directory) -> tuple[slice, slice]:
    top, left, bottom, right = map(int, numbers(tags, ACTIVE_AREA, 0, 0, *size(tags)))
    return slice(top, bottom), slice(left, right)


def linear(file: IO[bytes], tags: ifd.Directory, raw: Any) -> Array:
    """Returns the active area as (row, column, sample), from 0 at black to 1 at white."""
    if holds_floats(tags):  # which LibRaw would round to 14 bits
        file.seek(0)
        with tifffile.TiffFile(file) as tiff:
            pages = [tiff.pages.first, *(tiff.pages.first.pages or ())]
            stored = next(page for page in pages if not page.aspage().subfiletype).asarray()
        white = numbers(tags, WHITE, 1)
    else:
        stored = raw.raw_image
        white = numbers(tags, WHITE, raw.white_level)
    values = np.atleast_3d(stored)[*active_area(tags), : raw.num_colors].astype(np.float32)

    rows, columns = map(int, numbers(tags, BLACK_REPEAT, 1, 1))
    black = np.resize(numbers(tags, BLACK, 0), (rows, columns, values.shape[2]))
    by_row = numbers(tags, BLACK_BY_ROW, 0)[:, None, None]
    by_column = numbers(tags, BLACK_BY_COLUMN, 0)[:, None]
    values -= by_row
    values -= by_column
    spans = white - black - by_row.max() - by_column.max()  # so that white always reaches 1
    if not (spans > 0).all():
        raise ValueError("its white is no brighter than its black")
    for row, column in np.ndindex(rows, columns):
        sites = values[row::rows, column::columns]
        sites -= black[row, column]
        sites /= spans[row, column]
    return values


def completed(recipe: Recipe, tags: ifd.Directory, pattern: str | None) -> Recipe:
    """Returns the recipe with a DNG's exposure, crop and corrections of the lens."""
    height, width = (side.stop - side.start for side in active_area(tags))
    shading, warps = [], []
    for stage in (STORED_OPCODES, LINEAR_OPCODES, FINAL_OPCODES):
        for opcode in opcodes.parsed(tags[stage].values.tobytes() if stage in tags else b""):
            if opcode.kind == opcodes.GAIN_MAP and stage != STORED_OPCODES:
                mosaic = pattern if stage == LINEAR_OPCODES else None
                shading.append(opcodes.gain_map(opcode, height, width, mosaic))
            elif opcode.kind == opcodes.VIGNETTE and stage != STORED_OPCODES:
                shading.append(opcodes.vignette(opcode, height, width))
            elif opcode.kind in opcodes.WARPS and stage == FINAL_OPCODES:
                warps.append(opcode)
            elif opcode.kind == opcodes.POLYNOMIAL and is_lossy(tags):
                continue
            elif not opcode.optional and opcode.kind not in opcodes.BAD_PIXELS:  # we find those
                raise RestoreError(
                    f"its DNG opcode {opcode.name} is unsupported; develop it to a 16-bit TIFF"
                )
    start = numbers(tags, CROP_ORIGIN, 0, 0) / (width, height)
    stop = np.minimum(start + numbers(tags, CROP_SIZE, width, height) / (width, height), 1)
    return replace(
        recipe,
        exposure=float(numbers(tags, EXPOSURE, 0)[0] + numbers(tags, EXPOSURE_OFFSET, 0)[0]),
        crop=(*start, *stop) if (start < stop).all() else recipe.crop,
        shading=tuple(shading),
        warps=tuple(warps),
    )
