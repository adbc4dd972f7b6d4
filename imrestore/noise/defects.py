"""Hot and dead pixels. They stand alone, where a star or a spot has shoulders from the optics."""

import numpy as np

from imrestore.images.arrays import Array
from imrestore.kernels.stencil import Stencil
from imrestore.noise.grain import Grain

SIGMAS = 3.0  # by which a bad pixel passes the highest of its neighbours
CONTRASTS = 5.0  # the same, in standard deviations of its surroundings
SHOULDER = 0.06  # of its height, which the four beside a point of light reach at the least
REACH = 5  # pixels, within which the dot of an i or a full stop has its letters
ROWS = 256  # at a time, which bounds the memory
OFFSETS = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1].reshape(2, -1)
SQUARES = (OFFSETS**2).sum(axis=0)
RINGS = [
    OFFSETS[:, (low <= SQUARES) & (high >= SQUARES)]
    for low, high in ((1, 1), (1, 2), (4, 8), (4, 2 * REACH**2))
]
PEAKS = Stencil.of(np.array([[0, -1, 0], [-1, 4, -1], [0, -1, 0]]) / 4, (0, 0), False)


def without_defects(z: Array, grain: Grain, common: bool = False) -> Array:
    """Each bad pixel takes the median of its neighbours. z itself if there is none.

    A lone pixel amid edges or texture is likelier a glint, and one near strokes of its own shade
    is likelier a part of them, unless bad ones are `common`.
    """
    if not grain.sigma or min(z.shape[-2:]) < 5:
        return z
    result = z
    for plane in np.ndindex(z.shape[:-2]):
        padded = np.pad(z[plane], REACH, "reflect")
        for top in range(0, z.shape[-2], ROWS):
            rows, columns, values = _defects(padded[top : top + ROWS + 2 * REACH], grain, common)
            result = z.copy() if len(values) and result is z else result
            if len(values):
                result[*plane, top + rows, columns] = values
    return result


def _defects(padded: Array, grain: Grain, common: bool) -> tuple[Array, Array, Array]:
    deviation, inner = grain.deviation, padded[REACH - 1 : 1 - REACH, REACH - 1 : 1 - REACH]
    peaks = abs(PEAKS(inner, (len(inner) - 2, inner.shape[1] - 2)))
    rows, columns = np.nonzero(peaks > SIGMAS * deviation * grain.gains.min() ** 0.5)
    value = padded[rows + REACH, columns + REACH]

    def ring(which: int) -> Array:
        down, across = REACH + RINGS[which]
        return padded[rows[:, None] + down, columns[:, None] + across]

    # Most candidates lie on edges, and have equals among their neighbours.
    near = ring(1)
    above = np.count_nonzero(near > value[:, None], axis=1)
    kept = (above <= 1) | (above >= 7)
    rows, columns, value, sign = rows[kept], columns[kept], value[kept], np.sign(4 - above[kept])
    beside, near, far = (np.sort(sign[:, None] * ring(which), axis=1) for which in range(3))
    middle = sign * near[:, 3:5].mean(axis=1)
    # Judged halfway up, since the tail of a small count is longer than its σ says.
    sigma = deviation * np.sqrt(np.maximum(grain.level((value + middle) / 2), grain.level(middle)))
    # One neighbour may be bad too, unless a line runs on behind it.
    height = sign * value - np.minimum(near[:, -1], np.maximum(near[:, -2], far[:, -1]))
    shoulder = beside[:, 1:3].mean(axis=1) - np.clip(near[:, 1], far[:, 7], None)
    busy = near[:, -2] - near[:, 1] if common else CONTRASTS * np.hstack([near, far]).std(axis=1)
    lit = shoulder > SHOULDER * height + 2 * deviation * np.sqrt(grain.level(middle))
    bad = (height > np.maximum(SIGMAS * sigma, busy)) & ~(lit & (sign > 0))
    shade = np.maximum(abs(value - middle) / 2, SIGMAS * sigma)
    rows, columns, middle, sign, shade = (a[bad] for a in (rows, columns, middle, sign, shade))
    alike = sign[:, None] * (ring(3) - middle[:, None]) > shade[:, None]
    bad = common | (np.count_nonzero(alike, axis=1) < 2)
    return rows[bad], columns[bad], middle[bad]
