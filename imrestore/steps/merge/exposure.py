"""Brings a frame to the base's tones: base ≈ gain·frame + offset(x, y).

The offset stands for a sensor's bias, a pedestal and a changing sky. So the gain is taken from
local contrast, which none of them changes.
"""

import numpy as np
from scipy import ndimage

from imrestore.image.arrays import Array
from imrestore.image.sampling import shrunk
from imrestore.steps.merge.filters import CELL, blurred, deviation, enlarged

SIGNIFICANT = 4  # times the typical misfit, from which a step between cells is the scene's
FEWEST = 9  # cells that a fit needs
SKY_CELLS = 7  # along the side of the window whose median is a star field's sky


def match_exposure(base: Array, light: Array, comparable: Array, starry: bool) -> float:
    """Changes the aligned `light` in place, and gives its gain. Each channel has a fit of its own,
    on its `comparable` pixels.
    """
    cell = CELL * max(round(base[0].size ** 0.5 / 1500), 1)
    own, theirs = shrunk(base, cell).astype(float), shrunk(light, cell).astype(float)
    wholes = [shrunk(mask.astype(np.float32), cell) == 1 for mask in comparable]
    # Fine detail loses or gains a little light with the focus, and so tells less of the offset.
    grey = base.mean(axis=0)
    texture = shrunk((grey - blurred(grey, 2)) ** 2, cell).astype(float)
    usual_texture = np.median(texture) + 1e-20
    trust = usual_texture / np.maximum(texture, usual_texture)
    gains = list(map(_gain, own, theirs, wholes))
    usual = float(np.median([gain for gain in gains if gain] or 1.0))
    for channel, a, b, whole, gain in zip(light, own, theirs, wholes, gains, strict=True):
        channel *= gain or usual
        if whole.sum() < FEWEST:
            continue
        difference = a - (gain or usual) * b
        offset = _surface(difference, whole, trust)
        if starry:  # clouds and haze follow no polynomial
            rest = np.where(whole, difference - offset, 0)
            offset += blurred(ndimage.median_filter(rest, SKY_CELLS), 1.5)
        channel += _on_pixels(offset, cell, channel.shape)
    return usual


def _gain(base: Array, other: Array, whole: Array) -> float | None:
    """Compares the steps between cells, where they stand out from the noise in both frames."""
    a, b = (_steps(np.where(whole, cells, np.nan)) for cells in (base, other))
    alike = a * b > 0
    if alike.sum() < FEWEST:
        return None
    a, b = a[alike], b[alike]
    # The weight is symmetric in the two frames, so that the noise of neither biases the ratio.
    strength = np.minimum(a * b, np.quantile(a * b, 0.98))
    gain = np.quantile(a / b, 0.5, weights=strength, method="inverted_cdf")
    misfit = a - gain * b
    sigma = deviation(misfit)
    size = abs(a + gain * b) / 2
    clear = (size > SIGNIFICANT * sigma) & (abs(misfit) <= 3 * sigma + 0.05 * size)
    return float(abs(a[clear]).sum() / abs(b[clear]).sum()) if clear.sum() >= 4 else None


def _steps(cells: Array) -> Array:
    """Takes second differences along rows and columns, in which a sloping sky cancels."""
    pairs = ndimage.convolve(cells, np.ones((2, 2)))  # a star's light may straddle cells
    down = pairs[4:] - 2 * pairs[2:-2] + pairs[:-4]
    across = pairs[:, 4:] - 2 * pairs[:, 2:-2] + pairs[:, :-4]
    return np.concatenate([down.ravel(), across.ravel()])


def _surface(cells: Array, whole: Array, trust: Array) -> Array:
    """Fits a quadratic by least absolute deviations, so that what has moved does not bend it."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in cells.shape), indexing="ij")
    terms = np.stack([np.ones_like(x), x, y, x * y, x * x, y * y], axis=-1)
    A, b = terms[whole], cells[whole]
    misfit = abs(b - np.median(b))
    for _ in range(6):
        weights = trust[whole] / np.maximum(misfit, 2 * np.median(misfit) + 1e-12) ** 2
        coefficients = np.linalg.lstsq(A.T * weights @ A, A.T * weights @ b)[0]
        misfit = abs(b - A @ coefficients)
    return terms @ coefficients


def _on_pixels(cells: Array, cell: int, size: tuple[int, ...]) -> Array:
    """Interpolates between the cells' centres, and carries their slope on to the frame's edge."""
    padded = np.pad(cells, 2, "reflect", reflect_type="odd")
    large = enlarged(padded, tuple(n * cell for n in padded.shape))
    return large[2 * cell :, 2 * cell :][: size[0], : size[1]]
