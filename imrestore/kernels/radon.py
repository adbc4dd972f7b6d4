"""Parallel-beam projection by Joseph's method, and its exact adjoint."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from imrestore import kernels
from imrestore.images.arrays import Array
from imrestore.images.pixels import native

SPARE = 32  # zeros at each end of a line, as in c/radon.c


@lru_cache(2)
def disk(size: int) -> Array:
    """The pixels that every projection sees."""
    rows, columns = np.ogrid[:size, :size]
    inside = (rows - size // 2) ** 2 + (columns - size // 2) ** 2 <= (size // 2) ** 2
    inside.flags.writeable = False
    return inside


def project(image: Array, directions: Array, centre: float, cells: int) -> Array:
    """The sinogram, as (angle, detector). `directions` holds each angle's cosine and sine."""
    image, n = native(image), len(image)
    rays = np.zeros((len(directions), cells + 2 * SPARE), image.dtype)
    if kernels.core:
        lines = np.zeros((n, n + 2 * SPARE), image.dtype)
        for chosen, turned, axes in _halves(directions):
            np.multiply(image.transpose(axes), disk(n), out=lines[:, SPARE:-SPARE])
            part = rays[chosen]
            kernels.core.radon(lines, part, turned, centre, False, kernels.threads())
            rays[chosen] = part
    else:
        pixels = image[disk(n)]
        footprints = _footprints(n, directions, centre, cells)
        for ray, (cell, left, right) in zip(rays, footprints, strict=True):
            ray += np.bincount(cell, left * pixels, len(ray))
            ray += np.bincount(cell + 1, right * pixels, len(ray))
    return rays[:, SPARE:-SPARE]


def back_project(rays: Array, directions: Array, centre: float, n: int) -> Array:
    rays = native(rays)
    cells, image = rays.shape[1], np.zeros((n, n), rays.dtype)
    padded = np.zeros((len(rays), cells + 2 * SPARE), rays.dtype)
    padded[:, SPARE:-SPARE] = rays
    if kernels.core:
        for chosen, turned, axes in _halves(directions):
            lines = np.zeros((n, n + 2 * SPARE), rays.dtype)
            kernels.core.radon(lines, padded[chosen], turned, centre, True, kernels.threads())
            image += lines[:, SPARE:-SPARE].transpose(axes)
        image *= disk(n)
    else:
        pairs = zip(padded, _footprints(n, directions, centre, cells), strict=True)
        image[disk(n)] = sum(a * ray[cell] + b * ray[cell + 1] for ray, (cell, a, b) in pairs)
    return image


def _halves(directions: Array) -> Iterator[tuple[Array, Array, tuple[int, int]]]:
    """The rays that cross the rows, and those that cross the rows of the transposed image."""
    upright = abs(directions[:, 0]) >= abs(directions[:, 1])
    if upright.any():
        yield upright, directions[upright], (0, 1)
    if not upright.all():
        yield ~upright, np.ascontiguousarray(-directions[~upright, ::-1]), (1, 0)


def _footprints(
    n: int, directions: Array, centre: float, cells: int
) -> Iterator[tuple[Array, Array, Array]]:
    """Per angle: each pixel's cell, and its weights in that cell and the next."""
    rows, columns = np.array(np.nonzero(disk(n))) - n // 2
    for cos, sin in directions:
        t = np.clip(centre + SPARE + columns * cos - rows * sin, 0, cells + 2 * SPARE - 2)
        cell, height = t.astype(np.intp), 1 / max(abs(cos), abs(sin))
        left, right = (height * np.maximum(1 - d * height, 0) for d in (t - cell, 1 - t + cell))
        yield cell, left, right
