"""Luma, and the linear changes of colour that are built on it."""

import numpy as np

from imrestore.image.arrays import Array

LUMA = np.array([[0.299, 0.587, 0.114]])  # of red, green and blue, as in JPEG and BT.601
# The rows give Y, R − Y and B − Y.
LUMA_AND_DIFFERENCES = np.vstack([LUMA, np.eye(3)[::2] - LUMA])
# JPEG's Y, Cb and Cr: the same differences, scaled to lie within ±1/2.
YCBCR = LUMA_AND_DIFFERENCES[[0, 2, 1]] / np.array([[1], [1.772], [1.402]])


def mixed(matrix: Array, image: Array) -> Array:
    """Applies a matrix to the colours of a channel-first image.

    It goes row by row, since a larger product wakes BLAS's threads, which then keep spinning while
    ours work.
    """
    rows = image.reshape(len(image), -1, image.shape[-1]).swapaxes(0, 1)
    result = np.empty((len(matrix), *image.shape[1:]), image.dtype)
    out = result.reshape(len(matrix), -1, image.shape[-1]).swapaxes(0, 1)
    np.matmul(matrix.astype(image.dtype), rows, out=out)
    return result
