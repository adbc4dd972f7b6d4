"""JPEG, WebP and BMP, through Pillow."""

import importlib
import io
from dataclasses import replace
from typing import IO, Any

import numpy as np
from PIL import Image

from imrestore.errors import RestoreError, warn
from imrestore.files.exif import PREFIX, turned_upright
from imrestore.files.picture import Picture, check_pixels
from imrestore.files.source import Source

PLUGINS = {"jpeg": "Jpeg", "webp": "WebP", "bmp": "Bmp"}
SAVING: dict[str, dict[str, Any]] = {
    "jpeg": {"quality": 95, "subsampling": 0},
    "webp": {"lossless": True, "exact": True, "method": 2},
    "bmp": {},
}
JPEG_SEGMENT = 65533


def read(source: Source, format: str) -> Picture:
    # Not Image.open, whose own limit on pixels is lower than ours and global.
    name = PLUGINS[format]
    plugin = importlib.import_module(f"PIL.{name}ImagePlugin")
    with getattr(plugin, f"{name}ImageFile")(source.file) as image:
        check_pixels((image.height, image.width), source.max_pixels)
        if getattr(image, "n_frames", 1) > 1:
            raise RestoreError("it is an animation; save its frames as separate images")
        image.load()
        info = image.info
        if "mp" in info:
            warn("it has further pictures embedded (MPO), which the output leaves out")
        if image.mode in ("1", "P"):
            pixels = np.asarray(image.convert("RGB"))
            pixels = pixels[..., 0] if (pixels == pixels[..., :1]).all() else pixels
        else:
            pixels = np.asarray(image)
        stated = "jfif_unit" in info and info["jfif_unit"] if format == "jpeg" else True
        dpi = info.get("dpi") if stated or 282 in image.getexif() else None
        picture = Picture.flat(
            pixels,
            format,
            cmyk=image.mode == "CMYK",
            icc=info.get("icc_profile"),
            exif=info.get("exif"),
            xmp=info.get("xmp"),
            dpi=(float(dpi[0]), float(dpi[1])) if dpi and min(dpi) > 0 else None,
            native={key: info[key] for key in ("comment", "progressive") if key in info},
        )
    return turned_upright(picture)


def _image(picture: Picture) -> Image.Image:
    pixels = np.ascontiguousarray(picture.pixels)
    if picture.cmyk:
        return Image.frombuffer("CMYK", pixels.shape[1::-1], pixels, "raw", "CMYK", 0, 1)
    return Image.fromarray(pixels)


def write(file: IO[bytes], picture: Picture, format: str) -> None:
    exif = picture.exif and PREFIX + picture.exif
    metadata = {"icc_profile": picture.icc, "exif": exif, "xmp": picture.xmp, "dpi": picture.dpi}
    for name in ("exif", "xmp") if format == "jpeg" else ():
        if len(metadata[name] or b"") > JPEG_SEGMENT - 29 * (name == "xmp"):
            warn(f"its {name.upper()} block is too large for JPEG; write PNG to keep it")
            del metadata[name]
    options = {key: value for key, value in metadata.items() if value}
    # Through memory, because Pillow writes to a real file by its descriptor and can miss a
    # short write on a full disk.
    encoded = io.BytesIO()
    _image(picture).save(encoded, format, **SAVING[format], **options, **picture.native)
    file.write(encoded.getbuffer())


def cmyk_to_rgb(picture: Picture) -> Picture:
    """For 8-bit pixels, through the profile if there is a usable one."""
    from PIL import ImageCms

    inks = _image(replace(picture, pixels=picture.pixels[..., :4]))
    try:
        profile, srgb = io.BytesIO(picture.icc or b""), ImageCms.createProfile("sRGB")
        image = ImageCms.profileToProfile(
            inks, ImageCms.getOpenProfile(profile), srgb, outputMode="RGB"
        )
    except ImageCms.PyCMSError:
        image = inks.convert("RGB")
    pixels = np.dstack([np.asarray(image), picture.pixels[..., 4:]])
    return replace(picture, pixels=pixels, cmyk=False, icc=None)
