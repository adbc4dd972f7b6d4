"""How a sensor's own values are stored in an output."""

from dataclasses import replace

import numpy as np

from imrestore.files.base.format import Format
from imrestore.files.metadata.exif import turned_upright
from imrestore.files.picture import Picture
from imrestore.images.arrays import Array
from imrestore.images.pixels import srgb


def needs_developing(picture: Picture, format: Format) -> bool:
    return bool(picture.sensor and picture.sensor.balance) and picture.format != format


def blank_for(picture: Picture, format: Format) -> Picture:
    """Returns the picture as it is once developed, but for its pixels and its orientation."""
    dtype = (
        np.uint16
        if not format.types or ("uint16" in format.types and not format.lossy)
        else np.uint8
    )
    return replace(picture, pixels=np.broadcast_to(dtype(0), picture.pixels.shape))


def developed(image: Array, picture: Picture) -> Array:
    """Returns sRGB, with the camera's white balance. Colours clip alike, so white stays so."""
    assert picture.sensor and picture.sensor.balance
    balanced = np.minimum(np.reshape(picture.sensor.balance, (3, 1, 1)).astype("f") * image, 1)
    return srgb(np.tensordot(picture.native["matrix"].astype("f"), balanced, 1).clip(0, 1))


def upright(picture: Picture) -> Picture:
    plain = replace(picture, sensor=None, native={}, format=None)
    return turned_upright(plain, picture.native["orientation"])
