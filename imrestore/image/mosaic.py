"""A Bayer sensor sees one colour at each pixel. A pattern names those of its first 2×2, by rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from imrestore.image.arrays import Array

PATTERNS = ("RGGB", "BGGR", "GRBG", "GBRG")
CORNERS = ((-1, -1), (-1, 1), (1, -1), (1, 1))


def sites(pattern: str) -> Iterator[tuple[int, Any, Any]]:
    """Yields the colour, the rows and the columns of each of the four grids."""
    for number, colour in enumerate(pattern):
        yield "RGB".index(colour), slice(number // 2, None, 2), slice(number % 2, None, 2)


def sampled(image: Array, pattern: str) -> Array:
    """Returns the mosaic of a (colour, row, column) image."""
    mosaic = np.empty(image.shape[1:], image.dtype)
    for colour, *grid in sites(pattern):
        mosaic[*grid] = image[colour, *grid]
    return mosaic


def interpolated(mosaic: Array, pattern: str) -> Array:
    """Demosaics to (colour, row, column), and keeps the sensor's own values.

    The filters are from Malvar, He and Cutler, "High-quality linear interpolation for demosaicing".
    """
    image = np.empty((3, *mosaic.shape), mosaic.dtype)
    wide = np.pad(mosaic, 2, "reflect")
    for number, (colour, rows, columns) in enumerate(sites(pattern)):

        def sum_at(*moves: tuple[int, int], grid: tuple[slice, slice] = (rows, columns)) -> Array:
            shifted = (wide[2 + i :, 2 + j :][*map(slice, mosaic.shape)] for i, j in moves)
            return np.asarray(sum(each[grid] for each in shifted))

        own = mosaic[rows, columns]
        out = image[:, rows, columns]
        across = sum_at((0, -1), (0, 1))
        down = sum_at((-1, 0), (1, 0))
        corners = sum_at(*CORNERS)
        laplacian_across = 2 * own - sum_at((0, -2), (0, 2))
        laplacian_down = 2 * own - sum_at((-2, 0), (2, 0))
        out[colour] = own
        if colour != 1:
            out[1] = (across + down) / 4 + (laplacian_across + laplacian_down) / 8
            out[2 - colour] = corners / 4 + (laplacian_across + laplacian_down) * (3 / 16)
            continue
        beside = "RGB".index(pattern[number ^ 1])  # the colour to its left and right
        laplacian = (4 * own - corners) / 8
        out[beside] = across / 2 + laplacian + laplacian_across / 8 - laplacian_down / 16
        out[2 - beside] = down / 2 + laplacian + laplacian_down / 8 - laplacian_across / 16
    return image
