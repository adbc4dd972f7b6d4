"""The smooth ground that stars or beads stand on."""

import numpy as np

from imrestore.image.arrays import Array, Shape


def sky_of(image: Array, cell: Shape) -> Array:
    """The median of each cell, interpolated. A cell that a bright star fills takes its neighbours'
    median, as in Bertin and Arnouts, "SExtractor: software for source extraction".
    """
    from scipy import ndimage

    counts = [-(-n // side) for n, side in zip(image.shape, cell, strict=True)]
    spare = np.multiply(counts, cell) - image.shape
    cells = np.pad(image, [(0, n) for n in spare], "symmetric")
    cells = cells.reshape(np.column_stack([counts, cell]).ravel())
    sky = np.median(cells, axis=tuple(range(1, cells.ndim, 2)))
    sky = ndimage.median_filter(sky, 3, mode="nearest")
    for axis, side in enumerate(cell):
        sky = ndimage.uniform_filter1d(sky.repeat(side, axis), side | 1, axis, mode="nearest")
    return sky[*map(slice, image.shape)]
