"""A first look for dust and cracks, which costs the same at any size."""

import math
from typing import Any

import numpy as np

from imrestore.image.arrays import Array, Window
from imrestore.image.sampling import box_sums, shrunk
from imrestore.steps.dust import finder

SIDE = 640  # pixels, to which a picture is reduced
CELL = 16  # pixels a side
CELLS = 9  # across a window
REACH = 3  # pixels from the middle of a mark to the ground on either side
FAINT = 0.03  # a contrast
PLAIN_TO_SEE = 0.01  # the share of the window that marks must cover


def ridges(grey: Array) -> Array:
    """How far each pixel is lighter, or darker, than both its sides. A step has no ridge."""
    wide, size = np.pad(grey, REACH, "edge"), 2 * REACH
    own = slice(REACH, -REACH)
    heights = []
    for before, after in (
        (wide[:-size, own], wide[size:, own]),
        (wide[own, :-size], wide[own, size:]),
    ):
        heights.append(abs(grey - grey.clip(np.minimum(before, after), np.maximum(before, after))))
    return np.maximum(*heights)


def likeliest_window(grey: Array) -> Window:
    """The window with the most cells in which a few ridges stand out from a calm ground."""
    heights = ridges(grey)
    ground = shrunk(np.minimum(heights, 2 * FAINT), CELL)
    standing_out = np.sqrt(shrunk(heights**2, CELL)) > 2 * ground + FAINT / 2
    size = [min(n, CELLS) for n in ground.shape]
    counts = box_sums(standing_out.astype(int), *size)
    corner = np.unravel_index(counts.argmax(), counts.shape)
    return tuple(slice(CELL * at, CELL * (at + n)) for at, n in zip(corner, size, strict=True))


def looks_marked(z: Any, everywhere: bool = False) -> bool:
    """Whether dust or cracks are plain to see in a photograph's likeliest window, or in any."""
    from scipy.ndimage import uniform_filter

    factor = math.ceil(max(z.shape[1:]) / SIDE)
    if min(z.shape[1:]) < CELL * factor:
        return False
    if not everywhere:
        grey = np.nan_to_num(z[:, ::factor, ::factor][z.shape[0] // 2], posinf=1, neginf=0)
        z = z[:, *(slice(factor * at.start, factor * at.stop) for at in likeliest_window(grey))]
    marks = finder.marks_from(finder.odds_in(z, factor, (0, 1)), 1)
    window = np.minimum(marks.shape, CELL * CELLS)
    return bool(uniform_filter(marks * 1.0, window, mode="constant").max() > PLAIN_TO_SEE)
