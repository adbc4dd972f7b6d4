"""A change of colours."""

from functools import cached_property

import numpy as np

from imrestore.image.arrays import Array, Shape
from imrestore.image.colour import mixed
from imrestore.operators.base import Operator


class Colours(Operator):
    """A matrix on the first axis."""

    def __init__(self, matrix: Array, shape: Shape) -> None:
        self._matrix = matrix
        self.in_shape = self.out_shape = shape

    @cached_property
    def norm(self) -> float:
        return float(np.linalg.norm(self._matrix, 2))

    def __call__(self, x: Array) -> Array:
        return mixed(self._matrix, x)

    def adjoint(self, y: Array) -> Array:
        return mixed(self._matrix.T, y)
