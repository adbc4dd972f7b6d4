"""Between a picture and Pillow's images and metadata."""

import io
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image

from imrestore.image.arrays import Array
from imrestore.io.metadata.exif import PREFIX
from imrestore.io.picture import Picture


def described(pixels: Array, info: Mapping[Any, Any], **more: Any) -> Picture:
    """Returns a picture with the metadata of Pillow's `info`."""
    dpi = info.get("dpi")
    return Picture.flat(
        pixels,
        icc=info.get("icc_profile"),
        exif=info.get("exif"),
        xmp=info.get("xmp"),
        dpi=(float(dpi[0]), float(dpi[1])) if dpi and min(dpi) > 0 else None,
        **more,
    )


def saving_options(picture: Picture) -> dict[str, Any]:
    exif = picture.exif and PREFIX + picture.exif
    metadata = {"icc_profile": picture.icc, "exif": exif, "xmp": picture.xmp, "dpi": picture.dpi}
    return {key: value for key, value in metadata.items() if value}


def image_of(picture: Picture) -> Image.Image:
    pixels = np.ascontiguousarray(picture.pixels)
    if picture.cmyk:
        return Image.frombuffer("CMYK", pixels.shape[1::-1], pixels, "raw", "CMYK", 0, 1)
    return Image.fromarray(pixels)


def cmyk_to_rgb(picture: Picture) -> Picture:
    """Returns an 8-bit picture as RGB, converted through its profile if that is usable."""
    from PIL import ImageCms

    inks = image_of(replace(picture, pixels=picture.pixels[..., :4]))
    try:
        profile, srgb = io.BytesIO(picture.icc or b""), ImageCms.createProfile("sRGB")
        image = ImageCms.profileToProfile(
            inks, ImageCms.getOpenProfile(profile), srgb, outputMode="RGB"
        )
    except ImageCms.PyCMSError:
        image = inks.convert("RGB")
    pixels = np.dstack([np.asarray(image), picture.pixels[..., 4:]])
    return replace(picture, pixels=pixels, cmyk=False, icc=None)
