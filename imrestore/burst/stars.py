"""Aligns star fields by their stars. Hot pixels stay in place, and would mislead a correlation."""

import numpy as np
from scipy import ndimage, spatial

from imrestore.burst.motion import rigid_flow
from imrestore.images.arrays import Array, Shape
from imrestore.images.resizing import CUBIC, resized
from imrestore.images.sampling import shrunk

BRIGHT = 5  # deviations of the sky, from which a peak is a star
MOST, PAIRED, FEWEST = 200, 14, 5  # stars that are kept, whose pairs are tried, and that must agree
NEAR = 2.0  # pixels
DARK = 0.03  # of what stands out from the sky, the most that may be darker
SKY = 0.8  # the least share of a star field that is as even as its noise allows
HALF = 0.5 + 0.5j  # from a pixel's corner to its centre


def stars_in(grey: Array) -> Array:
    """Returns their places as column + i·row, the brightest first. Another picture has none."""
    first = max(min(grey.shape) // 1500, 1)
    plain = ndimage.median_filter(shrunk(grey, first), 3)
    # In a smaller copy, any texture passes for the noise of a sky.
    above, least = _above_sky(plain, ndimage.gaussian_filter(plain, 1.0))
    if np.mean(abs(above) < least / 2) <= SKY:
        return np.zeros(0, complex)
    # Faint, wide stars stand out only in such a copy.
    steps = [step for step in (1, 2, 4) if min(plain.shape) >= 32 * step]
    found = [(_peaks(shrunk(plain, step)) + HALF) * first * step - HALF for step in steps]
    return next(
        (stars for stars in found if len(stars) > max(map(len, found)) / 2), np.zeros(0, complex)
    )


def _above_sky(plain: Array, smooth: Array) -> tuple[Array, float]:
    """Returns the light above the sky, and the least that a star has."""
    sky = ndimage.median_filter(shrunk(plain, 4), 7)
    above = smooth - resized(sky, plain.shape, CUBIC)
    # The sky's noise, which is not white after a median, or else the faintest that could be seen.
    noise = 1.48 * min(np.median(abs(above)), 1.3 * np.median(abs(plain - smooth)))
    return above, BRIGHT * noise + 1e-3 * above.max()


def _peaks(plain: Array) -> Array:
    above, least = _above_sky(plain, smooth := ndimage.gaussian_filter(plain, 1.0))
    # Any other scene has things that are darker than their ground too.
    dark, bright = (np.sum((way * above - least).clip(0, 4 * least)) for way in (-1, 1))
    if not (dark < DARK * bright and np.mean(abs(above) < least / 2) > SKY):
        return np.zeros(0, complex)
    band = smooth - ndimage.gaussian_filter(plain, 4.0)
    band[:3] = band[-3:] = band[:, :3] = band[:, -3:] = 0
    peaks = np.argwhere((above > least) & (band > 0) & (band == ndimage.maximum_filter(band, 5)))
    rows, columns = peaks[np.argsort(-band[*peaks.T])[:MOST]].T
    near = np.mgrid[-2:3, -2:3].reshape(2, -1, 1)
    light = band[rows + near[0], columns + near[1]].clip(0)
    return columns + 1j * rows + np.sum((near[1] + 1j * near[0]) * light, 0) / light.sum(0)


def flow_between(base: Array, other: Array, whole: Shape) -> Array | None:
    """Returns the turn and the shift that bring most stars together, if enough agree."""
    if min(len(base), len(other)) < FEWEST:
        return None
    tree, near = spatial.KDTree(np.c_[other.real, other.imag]), NEAR * max(min(whole) / 1500, 1)

    def matches(turn: complex, shift: complex) -> tuple[Array, Array]:
        moved = turn * base + shift
        away, nearest = tree.query(np.c_[moved.real, moved.imag])
        return base[away < near], other[nearest[away < near]]

    own, theirs = (np.subtract.outer(stars[:PAIRED], stars[:PAIRED]) for stars in (base, other))
    alike = abs(np.subtract.outer(abs(np.triu(own)), abs(theirs))) < near
    pairs = np.argwhere(alike & (abs(theirs) > 10 * near))[:2000]
    guesses = [
        (turn := theirs[k, m] / own[i, j], other[k] - turn * base[i]) for i, j, k, m in pairs
    ]
    found = max(
        (matches(*guess) for guess in guesses), key=lambda m: len(m[0]), default=(base[:0],) * 2
    )
    for _ in range(2):
        if len(found[0]) < max(FEWEST, min(len(base), len(other)) / 5):
            return None
        a, b = found
        turn = np.vdot(a - a.mean(), b - b.mean())
        found = matches(turn := turn / abs(turn), shift := b.mean() - turn * a.mean())
    return rigid_flow(turn, shift, whole)
