"""A pixel at the sensor's limit says only that the scene was at least that bright."""

from dataclasses import dataclass

import numpy as np

from imrestore.functions.data import AtLeast, DataTerm
from imrestore.image.arrays import Array, thinned
from imrestore.priors.observation import Observation

GLARE = 0.06  # the σ of the model's error beside a white light on black
DARK = 0.2  # the median value of a picture, below which its whites are lights
NEARLY_WHITE = 0.985  # compression leaves clipped pixels as low as this


def ceiling_of(sample: Array) -> float | None:
    """The value from which pixels count as clipped, if the sample piles up at its maximum."""
    values = sample[np.isfinite(sample)]
    if not values.size:
        return None
    top = float(values.max())
    if top <= max(float(values.min()), 0):
        return None
    piled = np.count_nonzero(values == top)
    below = np.count_nonzero(values > top - 0.02 * (top - values.min())) - piled
    if top == 1:
        return NEARLY_WHITE
    return top if piled >= max(below / 2, 8) else None


def has_blown_highlights(sample: Array) -> bool:
    """Whether this is an 8-bit picture with more than a trace of pure white. In a dark one, the
    streak of a lamp may only just reach it.
    """
    levels = 255 * np.nan_to_num(thinned(sample, 1 << 16), posinf=0, neginf=0).astype(np.float64)
    white = 255 * (0.9 if np.median(levels) < 255 * DARK else 0.998)
    return bool(np.allclose(levels, np.rint(levels), 0, 1e-3) and np.mean(levels > white) > 3e-4)


@dataclass(frozen=True)
class Clipped(Observation):
    """An observation whose data are only lower bounds where they reach the `ceiling`.

    The ceiling includes the black level, which has been subtracted from z.
    """

    ceiling: float = np.inf

    @property
    def saturated(self) -> Array:
        if self.noise and self.noise.has_outliers:  # its white pixels say nothing at all
            return np.zeros(self.z.shape, bool)
        return self.z >= self.z.dtype.type(self.ceiling) - (self.noise.black if self.noise else 0)

    def data_term(self, lam: float | None) -> DataTerm:
        return AtLeast(super().data_term(lam), self.saturated)
