"""What a file and the command line say of how an image was made."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from imrestore.image.arrays import Array, Shape

Speckled = Literal["ultrasound", "radar"]


class Optics(NamedTuple):
    """Of one channel of a microscope. None is not known."""

    aperture: float | None = None  # numerical
    wavelength: float | None = None  # of the emission, in nanometres
    immersion: float | None = None  # its refractive index


class Sensor(NamedTuple):
    """Of a picture that holds a sensor's own linear values."""

    pattern: str | None = None  # of a Bayer mosaic, from which the other colours were interpolated
    balance: tuple[float, ...] | None = None  # a camera's gains for red, green and blue
    noise: tuple[float, float] | None = None  # the variance's slope by value, and its floor


class Origin(NamedTuple):
    """Of one frame of a file."""

    quantisation: Array | None = None  # JPEG's steps in 8-bit levels: (component, 8, 8)
    subsampling: int = 1  # of JPEG's chroma
    channel: int = 0  # the frame's place on the axis C
    channels: int = 1
    voxel: tuple[float, ...] | None = None  # in micrometres: z, y, x, or for a plane y, x
    optics: Optics = Optics()  # of this channel
    sensor: Sensor | None = None
    is_measurement: bool = False  # its values are data, and get no drastic treatment on a guess
    speckle: Speckled | None = None  # the kind of instrument, if the file names one with speckle
    is_descreened: bool = False  # it is soft for want of finer dots, and not from any blur


def holds_measurements(shape: Shape, dtype: DTypeLike) -> bool:
    """Decides for channel-first pixels that come with no tags. A photograph is a plane, in colour
    or of 8-bit grey.
    """
    channels, *sides = shape
    in_colour = channels in (3, 4) and np.dtype(dtype).kind in "uf"
    in_grey = channels == 1 and np.dtype(dtype) in (np.uint8, np.bool_)
    return not (len(sides) == 2 and (in_colour or in_grey))
