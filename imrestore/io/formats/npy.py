"""NumPy's .npy. Nothing is ever unpickled."""

import math
from typing import IO

import numpy as np
from numpy.lib import format as npy

from imrestore.errors import RestoreError
from imrestore.image.arrays import shape_text
from imrestore.io.base.format import Format, Source
from imrestore.io.lazy import DiskArray, bands
from imrestore.io.picture import Picture, Pixels, check_pixels


class Npy(Format):
    name = "NPY"
    streams = True
    holds = ("alpha", "cmyk", "stack")
    bare = True

    def read(self, source: Source) -> Picture:
        file, path = source.file, source.path
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        if dtype.kind not in "biufc":
            raise RestoreError("it holds objects or records, not numbers; save a numeric array")
        if not 1 <= len(shape) <= 5:
            raise RestoreError(f"it has {len(shape)} axes; save an array that has 2 to 5")
        check_pixels(shape, source.max_pixels)
        size, start = math.prod(shape) * dtype.itemsize, file.tell()
        if file.seek(0, 2) - start < size:
            raise ValueError(f"too short for {shape_text(shape)} values")
        file.seek(0)
        pixels: Pixels
        if path and not source.fits(size):
            pixels = DiskArray(lambda: np.load(path, "r"))
        else:
            pixels = npy.read_array(file, allow_pickle=False)
        return Picture.guessed(pixels)

    def write(self, file: IO[bytes], picture: Picture) -> None:
        pixels = picture.pixels
        header = {"descr": npy.dtype_to_descr(pixels.dtype), "fortran_order": False}
        npy.write_array_header_1_0(file, header | {"shape": pixels.shape})
        for band in bands(pixels.shape, pixels.dtype.itemsize):
            file.write(pixels[band].tobytes())
