"""A change of colours."""

import numpy as np

from imrestore.image.arrays import Array, Shape
from imrestore.image.colour import mixed
from imrestore.operators.base import Operator


class Colours(Operator):
    """A matrix on the first axis."""

    def __init__(self, matrix: Array, shape: Shape) -> None:
        self._matrix, self.in_shape, self.out_shape = matrix, shape, shape
        self.norm = float(np.linalg.norm(matrix, 2))

    def __call__(self, x: Array) -> Array:
        return mixed(self._matrix, x)

    def adjoint(self, y: Array) -> Array:
        return mixed(self._matrix.T, y)
