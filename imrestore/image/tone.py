"""Tone curves. `forward` takes linear light to stored values, and `inverse` takes them back."""

from typing import NamedTuple

import numpy as np

from imrestore.image.arrays import Array

TOE = 0.03  # an offset, since no camera's curve is infinitely steep at black


class GammaCurve(NamedTuple):
    """linear = ((value + TOE)^γ − TOE^γ) / unit, continued as a straight line below black.

    A camera applies such a curve after the lens has blurred the light, so a blur is undone on the
    linear values. With γ = 1 the curve changes nothing.
    """

    gamma: float = 1.0
    unit: float = 1.0

    @classmethod
    def normalised(cls, gamma: float, values: Array) -> "GammaCurve":
        """Chooses the unit so that the root mean square `slope` over these values is 1."""
        return cls(gamma, float(np.nanmean(cls(gamma).slope(values) ** 2)) ** 0.5)

    def forward(self, linear: Array) -> Array:
        """Converts linear light to stored values."""
        if self.gamma == 1:
            return linear.copy()
        above = np.maximum(linear, 0) * self.unit
        below = np.minimum(linear, 0)
        return (above + TOE**self.gamma) ** (1 / self.gamma) - TOE + below / self._slope_at_black

    def inverse(self, values: Array) -> Array:
        """Converts stored values to linear light."""
        if self.gamma == 1:
            return values
        above = ((np.maximum(values, 0) + TOE) ** self.gamma - TOE**self.gamma) / self.unit
        return above + self._slope_at_black * np.minimum(values, 0)

    def slope(self, values: Array) -> Array:
        """The derivative of `inverse` at these stored values."""
        return self.gamma / self.unit * (np.maximum(values, 0) + TOE) ** (self.gamma - 1)

    def weights(self, values: Array) -> Array:
        """The weights of a data term in linear light: 1/slope, and at most 8.

        The noise is about even in the stored values, so a dark pixel gives its light more exactly.
        """
        return 1 / np.maximum(self.slope(values), 1 / 8)

    @property
    def _slope_at_black(self) -> float:
        return float(self.gamma / self.unit * TOE ** (self.gamma - 1))
