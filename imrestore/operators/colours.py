"""A change of colours."""

import numpy as np

from imrestore.images.arrays import Array, Shape
from imrestore.operators.base import Operator

LUMA = np.array([[0.299, 0.587, 0.114]])  # the brightness, as JPEG has it


def mixed(matrix: Array, image: Array) -> Array:
    """Returns the matrix times the first axis. It goes row by row, since a larger product wakes
    BLAS's threads, which then keep spinning while ours work.
    """
    rows = image.reshape(len(image), -1, image.shape[-1]).swapaxes(0, 1)
    result = np.empty((len(matrix), *image.shape[1:]), image.dtype)
    out = result.reshape(len(matrix), -1, image.shape[-1]).swapaxes(0, 1)
    np.matmul(matrix.astype(image.dtype), rows, out=out)
    return result


class Colours(Operator):
    """A matrix on the first axis."""

    def __init__(self, matrix: Array, shape: Shape) -> None:
        self._matrix, self.in_shape, self.out_shape = matrix, shape, shape
        self.norm = float(np.linalg.norm(matrix, 2))

    def __call__(self, x: Array) -> Array:
        return mixed(self._matrix, x)

    def adjoint(self, y: Array) -> Array:
        return mixed(self._matrix.T, y)
