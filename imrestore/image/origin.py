"""What a file and the command line say of how an image was made."""

from typing import NamedTuple

from imrestore.image.arrays import Array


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
    modality: str | None = None  # DICOM's code for the instrument, such as US for ultrasound
    sensor: Sensor | None = None
