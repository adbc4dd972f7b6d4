"""A camera bends the tones after the light has been blurred, so a blur is undone in the light."""

from typing import NamedTuple

import numpy as np

from imrestore.image.arrays import Array

TOE = 0.03  # no camera's curve is infinitely steep at black
GAMMAS = (1.0, 1.25, 1.55, 1.9, 2.4)  # from a linear sensor to sRGB
USUAL = GAMMAS[2]  # from which an estimate sets out


class Curve(NamedTuple):
    """light = ((value + TOE)^γ − TOE^γ) / unit, and a straight line below black."""

    gamma: float = 1.0
    unit: float = 1.0

    @classmethod
    def suiting(cls, gamma: float, values: Array) -> "Curve":
        """Returns that in whose light the steps between these values are about as large."""
        return cls(gamma, float(np.nanmean(cls(gamma).slope(values) ** 2)) ** 0.5)

    def light(self, values: Array) -> Array:
        if self.gamma == 1:
            return values
        above, below = np.maximum(values, 0), np.minimum(values, 0)
        return ((above + TOE) ** self.gamma - TOE**self.gamma) / self.unit + self._first * below

    def values(self, light: Array) -> Array:
        if self.gamma == 1:
            return light.copy()
        above, below = np.maximum(light, 0) * self.unit, np.minimum(light, 0)
        return (above + TOE**self.gamma) ** (1 / self.gamma) - TOE + below / self._first

    def slope(self, values: Array) -> Array:
        return self.gamma / self.unit * (np.maximum(values, 0) + TOE) ** (self.gamma - 1)

    def weights(self, values: Array) -> Array:
        """Returns those of the data, for a prior that is even in the light. A dark value tells
        its light more exactly.
        """
        return 1 / np.maximum(self.slope(values), 1 / 8)

    @property
    def _first(self) -> float:
        return float(self.gamma / self.unit * TOE ** (self.gamma - 1))
