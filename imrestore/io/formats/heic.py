"""HEIC through pillow-heif, which is an extra because its HEVC encoder is under the GPL."""

import importlib.util
import io
from collections.abc import Mapping
from typing import IO

import numpy as np

from imrestore.errors import RestoreError, warn
from imrestore.image.pixels import widened
from imrestore.io.base.format import Format, Source
from imrestore.io.base.pillow import described
from imrestore.io.formats.avif import SRGB, UNSPECIFIED, unless_srgb
from imrestore.io.metadata import xmp
from imrestore.io.metadata.exif import PREFIX, turned_upright
from imrestore.io.picture import Picture, check_pixels

QUALITY = 90
MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}


class Heic(Format):
    name = "HEIC"
    types = ("uint8", "uint16")
    holds = ("alpha", "icc", "exif", "xmp")
    longest_side = 16384
    lossy = takes_quality = True
    native: Mapping[str, str] = {"cicp": "colour space (wide gamut or HDR)"}

    def check_installed(self) -> None:
        if not importlib.util.find_spec("pillow_heif"):
            raise RestoreError("HEIC needs pillow-heif; run pip install 'imrestore[heic]'")

    def check_holds(self, picture: Picture) -> None:
        self.check_installed()

    def read(self, source: Source) -> Picture:
        import pillow_heif

        file = pillow_heif.open_heif(source.file, convert_hdr_to_8bit=False, hdr_to_16bit=False)
        check_pixels(file.size[::-1], source.max_pixels)
        if len(file) > 1:
            raise RestoreError(f"it holds {len(file)} pictures; save them as separate images")
        info, bits = file.info, file.info["bit_depth"]
        pixels = widened(np.array(file), bits)
        if file.premultiplied_alpha:
            raise NotImplementedError("its alpha is premultiplied")
        picture = described(pixels, info, native={"bits": bits})
        if info.get("aux") or info.get("depth_images"):
            picture.left_out.append("HDR gain map, depth map or other auxiliary picture")
        if space := info.get("nclx_profile"):
            codes = space["color_primaries"], space["transfer_characteristics"]
            picture.native["cicp"] = unless_srgb(codes)
        picture.xmp = picture.xmp and xmp.turned(picture.xmp, sideways=False)
        return turned_upright(picture, 1)  # libheif has turned it

    def write(self, file: IO[bytes], picture: Picture) -> None:
        import pillow_heif

        pixels = np.ascontiguousarray(picture.pixels)
        mode = MODES[picture.size("S")]
        deep = pixels.dtype == np.uint16
        if deep and picture.native.get("bits", 16) > 10:
            warn("HEIC is written with 10 bits; write .png or .jxl to keep all")
        primaries, transfer = picture.native.get("cicp") or SRGB
        metadata = {"icc_profile": picture.icc, "xmp": picture.xmp}
        metadata["exif"] = picture.exif and PREFIX + picture.exif
        pillow_heif.encode(
            f"{mode};16" if deep else mode,
            pixels.shape[1::-1],
            pixels.tobytes(),
            encoded := io.BytesIO(),
            quality=-1 if picture.quality == 100 else picture.quality or QUALITY,
            chroma=444,
            color_primaries=UNSPECIFIED if picture.icc else primaries,
            transfer_characteristics=UNSPECIFIED if picture.icc else transfer,
            matrix_coefficients=0 if picture.quality == 100 and picture.colours == 3 else 6,
            full_range_flag=1,
            enc_params={"preset": "fast"},
            **{key: value for key, value in metadata.items() if value},
        )
        file.write(encoded.getbuffer())
