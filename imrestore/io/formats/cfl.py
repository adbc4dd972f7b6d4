"""BART's complex floats, whose sizes are in a .hdr file beside them."""

import math
import re
from pathlib import Path
from typing import IO

import numpy as np

from imrestore.errors import RestoreError
from imrestore.io.base.format import Format, Source
from imrestore.io.picture import Picture, check_pixels

COIL = 3  # the dimension after those of space


class Cfl(Format):
    name, bare = "BART", True

    def recognises(self, file: IO[bytes], path: Path | None) -> bool:
        return bool(path and path.suffix.lower() == ".cfl" and not path.is_dir())

    def read(self, source: Source) -> Picture:
        assert source.path
        try:
            with source.path.with_suffix(".hdr").open("rb") as file:
                sizes = sizes_in(file.read(1 << 12))
        except OSError as error:
            raise RestoreError(f"its .hdr file: {error.strerror}; put it beside this one") from None
        check_pixels(tuple(n for n in sizes if n != 1), source.max_pixels)
        if source.file.seek(0, 2) != 8 * math.prod(sizes):
            raise ValueError("it is not of the size in its .hdr file")
        values = np.fromfile(source.path, "<c8").reshape(*sizes[: COIL + 1], -1, order="F")
        values = np.moveaxis(values, (COIL + 1, COIL), (0, 1))
        axes = "TSZYX"
        if min(sizes[:COIL]) == 1:  # a plane may lie along any two dimensions of space
            values, axes = values.squeeze(2 + sizes.index(1)), "TSYX"
        return Picture(values, axes) if len(values) > 1 else Picture(values[0], axes[1:])


def sizes_in(header: bytes) -> list[int]:
    if not (found := re.search(rb"# Dimensions\s+((?:\d{1,10}\b[ \t]*){1,32})(?:\r?\n|$)", header)):
        raise RestoreError("its .hdr file gives no dimensions; export it again")
    sizes = list(map(int, found[1].split()))
    return sizes + [1] * (COIL + 1 - len(sizes))
