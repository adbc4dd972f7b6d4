"""Aligns star fields by their stars. Hot pixels stay in place, and would mislead a correlation.

A star's place is the complex number x + iy, so that a turn and a shift are turn·place + shift.
"""

from typing import NamedTuple

import cv2
import numpy as np
from scipy import ndimage, spatial

from imrestore.image.arrays import Array, Shape
from imrestore.image.sampling import shrunk
from imrestore.steps.merge.filters import blurred, deviation, dilated, enlarged, without_spikes

BRIGHT = 5  # deviations of the sky, from which a peak is a star
MOST, PAIRED, FEWEST = 200, 14, 5  # stars that are kept, whose pairs are tried, and that must agree
NEAR = 2.0  # pixels, within which two stars agree
SIDE = 1500  # a frame is reduced to between one and two times this
SKY = 0.8  # the least share of a star field that is as even as its noise allows
DARK = 0.03  # of what stands out from the sky, the most that may be darker
LINES = 0.3  # and the most that may be lines
THIN = 0.3  # a line fills less than this share of the square on its length
HALF = 0.5 + 0.5j  # from a pixel's corner to its centre
NONE = np.zeros(0, complex)


class Patches(NamedTuple):
    """The connected parts of a mask. Number 0 is the background."""

    labels: Array
    areas: Array
    lengths: Array

    @classmethod
    def of(cls, mask: Array) -> "Patches":
        _, labels, boxes, _ = cv2.connectedComponentsWithStats(mask.view(np.uint8))
        lengths = np.maximum(boxes[:, cv2.CC_STAT_WIDTH], boxes[:, cv2.CC_STAT_HEIGHT])
        return cls(labels, boxes[:, cv2.CC_STAT_AREA], lengths)

    @property
    def are_thin(self) -> Array:
        return self.areas < THIN * self.lengths**2


def stars_in(grey: Array) -> Array:
    """Finds the places of the stars, the brightest first. Any other kind of picture has none."""
    first = max(min(grey.shape) // SIDE, 1)
    plain = cv2.medianBlur(shrunk(grey, first), 3)
    # In a smaller copy, any texture passes for the noise of a sky.
    if not _is_mostly_sky(*_above_sky(plain)):
        return NONE
    # Faint, wide stars stand out only in such a copy.
    steps = [step for step in (1, 2, 4) if min(plain.shape) >= 32 * step]
    found = [(_peaks(shrunk(plain, step)) + HALF) * first * step - HALF for step in steps]
    return next((stars for stars in found if len(stars) > max(map(len, found)) / 2), NONE)


def has_lines(grey: Array) -> bool:
    """Tells a drawing on a dark ground, or a frame with a trail, from stars alone."""
    above, least = _above_sky(without_spikes(shrunk(grey, max(min(grey.shape) // SIDE, 1))))
    patches = Patches.of(above > least)
    areas = patches.areas[1:]
    is_crowded = not _is_mostly_sky(above, least)  # lines that touch make patches that are not thin
    return is_crowded or bool(areas[patches.are_thin[1:]].sum() > LINES * areas.sum())


def _above_sky(plain: Array) -> tuple[Array, float]:
    """Gives the smoothed light above the sky, and the least that a star has."""
    smooth = blurred(plain, 1.0)
    above = smooth - enlarged(ndimage.median_filter(shrunk(plain, 4), 7), plain.shape)
    # The sky's noise, which is not white after a median, or else the faintest that could be seen.
    noise = min(deviation(above), 1.3 * deviation(plain - smooth))
    return above, BRIGHT * noise + 1e-3 * above.max()


def _is_mostly_sky(above: Array, least: float) -> bool:
    return bool(np.mean(abs(above) < least / 2) > SKY)


def _peaks(plain: Array) -> Array:
    above, least = _above_sky(plain)
    # Any other scene has things that are darker than their ground too.
    dark, bright = (np.sum((sign * above - least).clip(0, 4 * least)) for sign in (-1, 1))
    if not (dark < DARK * bright and _is_mostly_sky(above, least)):
        return NONE
    band = blurred(plain, 1.0) - blurred(plain, 4.0)
    band[:3] = band[-3:] = band[:, :3] = band[:, -3:] = 0
    peaks = np.argwhere((above > least) & (band > 0) & (band == dilated(band, 2)))
    rows, columns = peaks[np.argsort(-band[*peaks.T])[:MOST]].T
    soft, near = blurred(above, 1.0), np.arange(-1, 2)[:, None]
    x = columns + _vertex(*soft[rows, columns + near])
    y = rows + _vertex(*soft[rows + near, columns])
    return x + 1j * y


def _vertex(before: Array, at: Array, after: Array) -> Array:
    """Locates the top of the parabola through three samples, from the middle one."""
    return ((after - before) / np.maximum(2 * (2 * at - before - after), 1e-20)).clip(-1, 1)


def motion_between(base: Array, other: Array, size: Shape) -> Array | None:
    """Finds the turn and shift that bring most stars together, as a homography, if enough agree."""
    if min(len(base), len(other)) < FEWEST:
        return None
    tree = spatial.KDTree(np.c_[other.real, other.imag])
    near = NEAR * max(min(size) / SIDE, 1)

    def matches(turn: complex, shift: complex) -> tuple[Array, Array]:
        moved = turn * base + shift
        distances, nearest = tree.query(np.c_[moved.real, moved.imag])
        return base[distances < near], other[nearest[distances < near]]

    # Two pairs of bright stars that are equally far apart give a guess.
    own, theirs = (np.subtract.outer(stars[:PAIRED], stars[:PAIRED]) for stars in (base, other))
    alike = abs(np.subtract.outer(abs(np.triu(own)), abs(theirs))) < near
    a = b = NONE
    for i, j, k, m in np.argwhere(alike & (abs(theirs) > 10 * near))[:2000]:
        turn = theirs[k, m] / own[i, j]
        a, b = max((a, b), matches(turn, other[k] - turn * base[i]), key=lambda pair: len(pair[0]))
    for _ in range(2):
        if len(a) < max(FEWEST, min(len(base), len(other)) / 5):
            return None
        turn = np.vdot(a - a.mean(), b - b.mean())
        turn /= abs(turn)
        shift = b.mean() - turn * a.mean()
        a, b = matches(turn, shift)
    return np.array(
        [[turn.real, -turn.imag, shift.real], [turn.imag, turn.real, shift.imag], [0, 0, 1]]
    )
