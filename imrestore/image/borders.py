"""Finds the picture within a border.

`picture_area` is lenient: it keeps even margins out of the samples that estimates are made from.
`within_frame` is strict and exact to the pixel, since what it takes for a frame is not deblurred.
"""

import math
from typing import Any

import numpy as np

from imrestore.image.arrays import Array, Window

THUMBNAIL = 512  # pixels a side, on which margins are sought
EVEN = 0.05  # a frame keeps to its colour within this fraction of the picture's distance from it
ABRUPT = 0.6  # the fraction of the step from frame to picture that one line must make


def picture_area(image: Any) -> Window | None:
    """The window within even strips that end in a straight line, or None if there are none."""
    *depth, rows, columns = image.shape[1:]
    step = math.ceil(max(rows, columns) / THUMBNAIL)
    grey = image[:, *(n // 2 for n in depth), ::step, ::step].mean(axis=0, dtype=np.float64)
    grey = np.nan_to_num(grey, posinf=0, neginf=0)
    sides = [lines[::way] for lines in (grey.std(axis=1), grey.std(axis=0)) for way in (1, -1)]
    ends = [_margin(side) for side in sides]
    top, bottom, left, right = (end * step for end in ends)
    # One such strip may well be the sky, unless all the contrast sets in with its next line.
    abrupt = [
        side[end - 2] > 0.75 * side[end] for side, end in zip(sides, ends, strict=True) if end
    ]
    if len(abrupt) < 2 and not any(abrupt):
        return None
    return *(slice(0, n) for n in depth), slice(top, rows - bottom), slice(left, columns - right)


def _margin(contrasts: Array) -> int:
    """Counts the first lines that have little contrast, with two more for a soft edge."""
    inner = float(np.quantile(contrasts, 0.75))
    count = int(np.argmax(contrasts > 0.15 * inner))
    fits = 0 < count < len(contrasts) / 2 - 16
    return count + 2 if fits and contrasts[count + 2] > 0.4 * inner else 0


def within_frame(z: Any) -> Window:
    """The window within a frame or bars of one colour, which were added after the blur."""
    rows, columns = z.shape[1:]
    down = z[:, :, :: max(columns // 64, 1)]
    across = z[:, :: max(rows // 64, 1)].swapaxes(1, 2)
    return tuple(
        slice(_frame_width(lines), lines.shape[1] - _frame_width(lines[:, ::-1]))
        for lines in (down, across)
    )


def _frame_width(lines: Array) -> int:
    """Counts the first lines of one colour. Gives 0 unless the picture then begins abruptly."""
    lines = np.nan_to_num(lines[:, : lines.shape[1] * 2 // 5], posinf=0, neginf=0)
    colour = np.median(lines[:, :1], axis=2, keepdims=True)
    distances = abs(lines - colour).mean(axis=(0, 2))
    start = int(np.argmax(distances > EVEN * distances.max()))
    if not 0 < start < len(distances) - 4:
        return 0
    # JPEG lets the picture ring into the frame.
    edge = start + int(np.diff(distances[start - 1 : start + 16]).argmax())
    step = distances[edge] - distances[edge - 1]
    return edge if step > ABRUPT * distances[edge : edge + 4].max() else 0
