"""A picture that no step has touched is copied, since encoding it again could only lose."""

import shutil
from pathlib import Path
from typing import IO

import numpy as np

from imrestore.io import formats
from imrestore.io.base.format import Format
from imrestore.io.lazy import bands
from imrestore.run.frames import Frames
from imrestore.run.inputs import Inputs

ZIPPED = {".gz": formats.GZIP, ".bz2": formats.BZIP2}


def may_copy(inputs: Inputs, format: Format, path: Path) -> bool:
    """Whether the input's file, if its pixels stay, is what was asked for at this path."""
    request, picture = inputs.request, inputs.picture
    if request.depth or request.axes or (request.quality and format.takes_quality):
        return False
    if inputs.original is None or inputs.erases:
        return False
    if picture.format.entry != format.entry or not format.stands_alone(picture):
        return False
    return _zipped_alike(inputs.original, path)


def _zipped_alike(original: Path | bytes, path: Path) -> bool:
    if isinstance(original, Path):
        with original.open("rb") as file:
            original = file.read(4)
    suffix = path.suffix.lower()
    return all(original.startswith(magic) == (suffix == own) for own, magic in ZIPPED.items())


def look_the_same(before: Frames, after: Frames) -> bool:
    """Whether all stored values are equal, apart from the colours under transparent pixels."""
    old, new = before.picture.pixels, after.picture.pixels
    if (old.shape, old.dtype.name) != (new.shape, new.dtype.name):
        return False
    for number in range(len(before)):
        old, new = before.stored(number).pixels, after.stored(number).pixels
        for band in bands(old.shape[1:], 8 * old.shape[0]):
            at = (slice(None), *band)
            seen = before.opacity(number)[at][0] != 0 if before.is_cut_out(number) else ...
            if not np.array_equal(old[at][:, seen], new[at][:, seen], equal_nan=True):
                return False
    return True


def copy(original: Path | bytes, file: IO[bytes]) -> None:
    if isinstance(original, bytes):
        file.write(original)
        return
    with original.open("rb") as source:
        shutil.copyfileobj(source, file)
