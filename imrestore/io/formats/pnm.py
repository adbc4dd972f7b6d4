"""PBM, PGM and PPM, through netpbmfile, since Pillow cuts 16-bit colour to 8 bits."""

import io
from typing import IO

import netpbmfile
import numpy as np

from imrestore.errors import RestoreError
from imrestore.io.base.format import Format, Source
from imrestore.io.picture import Picture, check_pixels


class Pnm(Format):
    name = "PNM"
    types = ("uint8", "uint16")

    def read(self, source: Source) -> Picture:
        with netpbmfile.NetpbmFile(io.BytesIO(source.file.read())) as file:
            check_pixels((file.height, file.width), source.max_pixels)
            pixels, white = file.asarray(), int(file.maxval)
        if pixels.shape[:2] != (file.height, file.width) or pixels.ndim != 2 + (file.depth > 1):
            raise RestoreError("it holds several images; save them separately, or as a TIFF stack")
        if file.magicnumber in ("P1", "P4"):
            pixels, white = np.where(pixels, 0, 255), 255  # in a bitmap, 1 is black
        dtype = np.uint8 if white < 256 else np.uint16
        if white != np.iinfo(dtype).max:
            pixels = np.rint(np.minimum(pixels / white, 1) * np.iinfo(dtype).max)
        return Picture.flat(pixels.astype(dtype), native={"white": white})

    def write(self, file: IO[bytes], picture: Picture) -> None:
        pixels = np.asarray(picture.pixels)
        full = np.iinfo(pixels.dtype).max
        white = picture.native.get("white", full)
        if white != full and (white < 256) == (full < 256):
            pixels, full = np.rint(pixels * (white / full)).astype(pixels.dtype), white
        encoded = io.BytesIO()
        netpbmfile.imwrite(
            encoded, pixels, maxval=full, magicnumber="P5" if pixels.ndim == 2 else "P6"
        )
        file.write(encoded.getbuffer())
