"""Resampling softens a frame, and so may shake or focus. The mean must be as sharp as the base."""

import cv2
import numpy as np
from scipy import optimize

from imrestore.image.arrays import Array
from imrestore.image.sampling import shrunk
from imrestore.steps.merge.filters import CELL, blurred

# Second and fourth differences. Each sums to zero, so adding them moves no light far.
DIFFERENCES = np.array([[0, -1, 2, -1, 0], [1, -4, 6, -4, 1]]) / [[4], [16]]
CLEAR = 0.85  # the correlation from which a cell's detail is the scene's, and not noise or a ghost
FEWEST = 8  # such cells
STRONGEST = 1.5  # the most that is added to the finest detail, along each axis


def match_sharpness(base: Array, light: Array, usable: Array) -> float:
    """Adds to the aligned `light`, in place, the differences that bring it nearest to the base.
    Gives the factor by which that raises the variance of white noise.
    """
    own, theirs = base.mean(axis=0), light.mean(axis=0)
    a, b = own - blurred(own, 1), theirs - blurred(theirs, 1)
    clear = shrunk(a * b, CELL) > CLEAR * np.sqrt(shrunk(a * a, CELL) * shrunk(b * b, CELL))
    clear &= shrunk(usable.astype(np.float32), CELL) == 1
    if clear.sum() < FEWEST:
        return 1.0
    kernels = np.zeros((4, 5, 5), np.float32)
    kernels[:2, 2, :] = DIFFERENCES
    kernels[2:, :, 2] = DIFFERENCES
    cells = np.argwhere(clear)[:: clear.sum() // 2000 + 1]
    rows, columns = CELL * cells.T[:, :, None] + np.indices((CELL, CELL)).reshape(2, 1, -1)
    terms = np.stack([cv2.filter2D(theirs, -1, k)[rows, columns].ravel() for k in kernels], 1)
    amounts = optimize.nnls(terms, (own - theirs)[rows, columns].ravel())[0]
    amounts *= min(1, STRONGEST / max(amounts[:2].sum(), amounts[2:].sum(), 1e-9))
    kernel = np.tensordot(amounts, kernels, 1)
    kernel[2, 2] += 1
    for channel in light:
        channel[...] = cv2.filter2D(channel, -1, kernel)
    return float(np.sum(kernel**2))
