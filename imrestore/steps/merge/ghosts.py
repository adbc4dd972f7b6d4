"""Decides where an aligned frame shows what the base shows, so that nothing leaves a ghost."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from imrestore.image.arrays import Array
from imrestore.steps.merge.filters import CELL, blurred, dilated, streaked
from imrestore.steps.merge.noise import NoiseCurve


class Scale(NamedTuple):
    blur: tuple[float, float]  # the σ, down and across, of a Gaussian filter on the difference
    window: float  # the σ over which its square is then averaged
    limit: float  # times the energy of noise, at which half of the frame counts
    most: float  # the most that the blur leaves of a camera's noise, over white noise


SCALES = (
    Scale((0, 0), 1, 3.5, 1.5),
    Scale((0, 0), 3, 1.7, 1.5),
    Scale((1.2, 1.2), 2.5, 2.6, 2.5),
    Scale((3, 3), 3, 4, 5),
    Scale((7, 7), 5, 6, 8),
    Scale((0.6, 4), 2, 3.6, 3),  # thin lines
    Scale((4, 0.6), 2, 3.6, 3),
)
SPIKE = 5  # deviations, from which one pixel is an outlier by itself
LEAST = 0.8  # the least that any blur is taken to leave, over white noise


def agreement(
    base: Array,
    light: Array,
    known: Array,
    calm: Array,
    curves: Sequence[NoiseCurve],
    leeway: Array | None = None,
) -> Array:
    """Gives each pixel a share that falls from 1 to 0 where `light − base` is more than noise.

    Only `known` pixels are compared, and the `calm` cells show what noise alone does. A difference
    of up to `leeway` is not held against a frame.
    """
    differences = np.empty_like(light)
    for own, theirs, curve, difference in zip(base, light, curves, differences, strict=True):
        np.subtract(theirs, own, out=difference)
        variance = curve(own + difference / 2)
        if leeway is not None:
            variance += leeway**2
        difference *= known / np.sqrt(variance)
    centres = tuple(CELL * index + CELL // 2 for index in np.nonzero(calm))
    excess = np.zeros(known.shape, np.float32)
    for blur, window, limit, most in SCALES:
        energy = np.zeros_like(excess)
        for difference in differences:
            energy += streaked(difference, *blur) ** 2
        white = len(light) / max(4 * np.pi * blur[0] * blur[1], 1)
        averaged = blurred(energy, window)
        values = averaged[centres]
        usual = (
            white * float(np.clip(np.median(values) / white, LEAST, most)) if values.size else white
        )
        np.maximum(excess, averaged / (limit * usual), out=excess)
        if not any(blur):
            np.maximum(excess, energy / (SPIKE**2 * usual), out=excess)
    return 1 / (1 + np.minimum(dilated(excess, 1), 30) ** 8)
