"""The few filters that a burst needs, on one float32 plane."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import cv2
import numpy as np

from imrestore.image.arrays import Array, Shape, thinned
from imrestore.image.sigma import robust_sigma
from imrestore.threads import thread_count

CELL = 8  # pixels along the side of the blocks in which frames are compared
SHARED = 4_000_000  # pixels, up to which two frames are worked on at once
NEIGHBOURS = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], np.uint8)


def frames_at_once(shape: Shape) -> int:
    """Each takes memory of its own, so large frames go one by one."""
    return min(thread_count(), 2) if math.prod(shape[1:]) <= SHARED else 1


@contextmanager
def opencv_threads(count: int) -> Iterator[None]:
    """OpenCV has a pool of its own, which would otherwise take every core."""
    before = cv2.getNumThreads()
    cv2.setNumThreads(count)
    try:
        yield
    finally:
        cv2.setNumThreads(before)


def blurred(plane: Array, sigma: float) -> Array:
    """Applies a Gaussian filter. OpenCV's is several times faster than SciPy's."""
    return streaked(plane, sigma, sigma)


def streaked(plane: Array, down: float, across: float) -> Array:
    """Applies a Gaussian filter with a σ for each axis."""
    if not (down or across):
        return plane
    sides = [2 * math.ceil(2.5 * sigma) + 1 for sigma in (across, down)]
    return cv2.GaussianBlur(plane, sides, across, sigmaY=down, borderType=cv2.BORDER_REFLECT)


def dilated(plane: Array, radius: int) -> Array:
    """Takes the maximum over a square. A mask stays a mask."""
    square = np.ones((2 * radius + 1,) * 2, np.uint8)
    if plane.dtype == bool:
        return cv2.dilate(plane.view(np.uint8), square).view(bool)
    return cv2.dilate(plane, square)


def without_spikes(plane: Array) -> Array:
    """Lowers each pixel to its brightest neighbour, which removes hot pixels and little else."""
    return np.minimum(plane, cv2.dilate(plane, NEIGHBOURS))


def deviation(noise: Array) -> float:
    """Takes the σ of values around zero from their median size, which outliers hardly change."""
    return robust_sigma(thinned(noise))


def enlarged(coarse: Array, size: Shape) -> Array:
    """Interpolates linearly to this many rows and columns."""
    return cv2.resize(coarse.astype(np.float32), size[::-1], interpolation=cv2.INTER_LINEAR)
