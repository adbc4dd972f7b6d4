"""Turns a sensor's own values into a picture to look at."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imrestore.errors import warn
from imrestore.image.arrays import Array, Shape
from imrestore.image.pixels import srgb
from imrestore.io.base.format import Format
from imrestore.io.metadata.exif import turned_upright
from imrestore.io.opcodes import Opcode, Shading
from imrestore.io.picture import Picture


@dataclass(frozen=True)
class Recipe:
    """How a raw file asks to be developed. All of it holds at any size of the picture."""

    matrix: Array  # from the camera's balanced colours to linear sRGB
    orientation: int  # as in EXIF
    aspect: float = 1  # a pixel's width over its height
    exposure: float = 0  # in stops
    crop: tuple[float, ...] = (0, 0, 1, 1)  # left, top, right and bottom, as fractions of the sides
    shading: tuple[Shading, ...] = ()
    warps: tuple[Opcode, ...] = ()

    def evened(self, image: Array, window: Any, shape: Shape) -> Array:
        """Corrects the lens's shading in a (colour, row, column) window of a picture.

        That comes after the restoration, which needs the noise to be alike everywhere.
        """
        if not self.shading:
            return image
        places = np.ix_(*((np.arange(n) + 0.5) / n for n in shape))
        _, rows, columns = (np.broadcast_to(along, shape)[window] for along in places)
        image = image.copy()
        for gains in self.shading:
            image *= gains(rows[0, :, 0], columns[0, 0])
        return image

    def box(self, height: int, width: int) -> tuple[int, ...]:
        """Returns the crop in pixels."""
        return tuple(np.rint(np.multiply(self.crop, (width, height) * 2)).astype(int).tolist())


def needs_developing(picture: Picture, format: Format) -> bool:
    return bool(picture.sensor and picture.sensor.balance) and picture.format != format


def blank_for(picture: Picture, format: Format) -> Picture:
    """Returns the picture as it is once developed, but for its pixels and its framing."""
    deep = not format.types or ("uint16" in format.types and not format.lossy)
    black = np.uint16(0) if deep else np.uint8(0)
    return replace(picture, pixels=np.broadcast_to(black, picture.pixels.shape))


def developed(image: Array, picture: Picture, window: Any = ..., shape: Shape = ()) -> Array:
    """Returns sRGB, with the camera's white balance. Colours clip alike, so white stays so.

    The lens's shading is corrected if the image is known to be this window of a frame of `shape`.
    """
    assert picture.sensor and picture.sensor.balance
    recipe = picture.native["recipe"]
    if shape:
        image = recipe.evened(image, window, shape)
    balanced = np.minimum(np.reshape(picture.sensor.balance, (3, 1, 1)).astype("f") * image, 1)
    matrix = (recipe.matrix * 2**recipe.exposure).astype("f")
    return srgb(np.tensordot(matrix, balanced, 1).clip(0, 1))


def upright(picture: Picture) -> Picture:
    """Returns a developed picture as the camera framed it: cropped, with square pixels, upright."""
    recipe = picture.native["recipe"]
    if recipe.warps:
        warn("the lens's distortion is not corrected; write .dng for a raw developer to do that")
    left, top, right, bottom = recipe.box(*picture.pixels.shape[:2])
    pixels = _with_square_pixels(picture.pixels[top:bottom, left:right], recipe.aspect)
    plain = replace(picture, pixels=pixels, sensor=None, native={}, format=None)
    return turned_upright(plain, recipe.orientation)


def _with_square_pixels(pixels: Array, aspect: float) -> Array:
    """Stretches the side along which the pixels are longer."""
    height, width, _ = pixels.shape
    shape = (round(height * max(1 / aspect, 1)), round(width * max(aspect, 1)))
    if shape == (height, width):
        return pixels
    from skimage.transform import resize

    stretched = resize(pixels, shape, order=1, mode="edge", preserve_range=True)
    return (stretched if pixels.dtype.kind == "f" else np.rint(stretched)).astype(pixels.dtype)
