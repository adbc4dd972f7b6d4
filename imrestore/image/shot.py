"""Pixels, with what is known of them before anything is measured."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

from imrestore.image.arrays import Array, Shape, Window
from imrestore.image.borders import picture_area
from imrestore.image.origin import Origin, Sensor


class Units(NamedTuple):
    """A file's own values are zero + span·v, for v on the [0, 1] scale."""

    zero: float = 0.0
    span: float = 1.0


class Mean(NamedTuple):
    """What is known of the mean of several frames."""

    variance: Array  # a factor on the noise's, by place
    probe: Array  # blocks of that noise alone, in linear light, with NaN where it is not known
    is_srgb: bool  # its values have sRGB's tone curve
    remarks: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Shot:
    """`pixels` are channel-first floats on the [0, 1] scale, with NaN where one is missing. They
    need only give their parts when indexed, so they may be larger than memory.
    """

    pixels: Any
    origin: Origin = Origin()  # noqa: RUF009 (it is immutable)
    spacing: tuple[float, ...] | None = None  # along each axis, in pixels along a row
    units: Units = Units()  # noqa: RUF009
    mean: Mean | None = None  # if it was made of several
    role: str = "image"  # or the name of the option that gave it, such as "maps"

    @property
    def shape(self) -> Shape:
        return tuple(self.pixels.shape)

    @property
    def is_mosaic(self) -> bool:
        return bool(self.origin.sensor and self.origin.sensor.pattern)

    @cached_property
    def area(self) -> Window | None:
        """The picture within its frame or margins, if it has any."""
        return picture_area(self.pixels)

    def with_pixels(self, pixels: Any) -> Self:
        return replace(self, pixels=pixels)

    def after_a_step(self, pixels: Any) -> Self:
        """Returns a step's result as a shot, which has no JPEG artefacts or mosaic left."""
        voxel, zoom = self.origin.voxel, pixels.shape[-1] / self.shape[-1]
        voxel = voxel and (*voxel[:-2], *(h / zoom for h in voxel[-2:]))
        origin = self.origin._replace(quantisation=None, subsampling=1, voxel=voxel)
        origin = origin._replace(sensor=origin.sensor and Sensor(None, origin.sensor.balance))
        return replace(self, pixels=pixels, origin=origin, mean=None)


def pixels_of(shots: Sequence[Shot], role: str) -> Array | None:
    """Returns the pixels of the shot that has this role, if there is one."""
    return next((shot.pixels for shot in shots if shot.role == role), None)
