"""Between a caller's arrays and ours, which have their channels first and at least one row."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from imrestore.errors import RestoreError
from imrestore.image.arrays import Array, Shape, shape_text
from imrestore.operators import Operator
from imrestore.operators.basis import Basis, Spectrum


@dataclass(frozen=True)
class Layout:
    """Of the caller's arrays that have `ndim` axes."""

    ndim: int
    channel_axis: int | None

    def __post_init__(self) -> None:
        if (axis := self.channel_axis) is not None and not -self.ndim <= axis < self.ndim:
            raise RestoreError(f"channel_axis={axis} is not an axis of a {self.ndim}-D array")

    @property
    def axes(self) -> int:
        """Besides that of the channels."""
        return self.ndim - (self.channel_axis is not None)

    def inward(self, array: Array) -> Array:
        array = (
            array[None] if self.channel_axis is None else np.moveaxis(array, self.channel_axis, 0)
        )
        return array[:, None] if self.axes == 1 else array

    def outward(self, image: Array) -> Array:
        image = image[:, 0] if self.axes == 1 and image.shape[1] == 1 else image
        return image[0] if self.channel_axis is None else np.moveaxis(image, 0, self.channel_axis)

    def inner_shape(self, shape: Shape) -> Shape:
        return self.inward(np.broadcast_to(0, shape)).shape

    def denoiser(self, function: Callable[[Array, float], Any]) -> Callable[[Array, float], Array]:
        """A caller's denoiser, for our arrays."""

        def denoise(image: Array, sigma: float) -> Array:
            given = np.ascontiguousarray(self.outward(image))
            result = _checked(function(given, sigma), given.shape, "the prior")
            return result.reshape(image.shape) if self.channel_axis is None else self.inward(result)

        return denoise


class Relaid(Operator):
    """A caller's operator, for our arrays."""

    def __init__(self, operator: Operator, image: Layout, data: Layout) -> None:
        self._operator, self._image, self._data = operator, image, data
        self.in_shape = image.inner_shape(tuple(operator.in_shape))
        self.out_shape = data.inner_shape(tuple(operator.out_shape))
        self.norm = operator.norm
        # A transform of the last axes still fits if those have stayed last.
        in_place = image.channel_axis in (None, 0) and image.axes > 1
        basis = operator.eigenbasis
        self.eigenbasis = basis if in_place and basis and len(basis.size) == image.axes else None

    def __call__(self, x: Array) -> Array:
        y = self._operator(np.ascontiguousarray(self._image.outward(x)))
        y = _checked(y, self._operator.out_shape, "the operator")
        return np.array(self._data.inward(y), x.dtype, order="C")

    def adjoint(self, y: Array) -> Array:
        x = self._operator.adjoint(np.ascontiguousarray(self._data.outward(y)))
        x = _checked(x, self._operator.in_shape, "the operator's adjoint")
        return np.array(self._image.inward(x), y.dtype, order="C")

    def gram_spectrum(self, basis: Basis | None) -> Spectrum:
        fits = self.eigenbasis and basis == self.eigenbasis
        return self._operator.gram_spectrum(basis) if fits else super().gram_spectrum(basis)


def _checked(result: Any, shape: Shape, who: str) -> Array:
    array = np.asarray(result)
    if array.shape != tuple(shape) or array.dtype.kind != "f":
        found = "None" if result is None else f"{array.dtype} {shape_text(array.shape)}"
        raise RestoreError(f"{who} returned {found}; it must return {shape_text(shape)} floats")
    return np.require(array, requirements=["ALIGNED"])
