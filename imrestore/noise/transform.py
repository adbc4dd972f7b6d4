"""The one family of curves that bends values: a tone curve, or a root that makes noise even."""

from dataclasses import dataclass

import numpy as np

from imrestore.image.arrays import Array


@dataclass(frozen=True)
class Transform:
    """y = ((x + offset)^power − offset^power) / unit, and its tangent below x = knee.

    With a power of ½ it is Anscombe's transform, and with a camera's gamma it gives the light.
    """

    power: float = 1.0
    offset: float = 0.0
    unit: float = 1.0
    knee: float = 0.0  # above −offset, unless the power is 1

    def forward(self, x: Array) -> Array:
        below = self._slope_at_knee * np.minimum(x - self.knee, 0)
        bent = (np.maximum(x, self.knee) + self.offset) ** self.power
        return (bent - self.offset**self.power) / self.unit + below

    def inverse(self, y: Array) -> Array:
        bent = y * self.unit + self.offset**self.power
        at_knee = (self.knee + self.offset) ** self.power
        below = np.minimum(bent - at_knee, 0) / (self._slope_at_knee * self.unit)
        return np.maximum(bent, at_knee) ** (1 / self.power) - self.offset + below

    def slope(self, x: Array) -> Array:
        """The derivative of `forward`."""
        return self.power / self.unit * (np.maximum(x, self.knee) + self.offset) ** (self.power - 1)

    def weights(self, x: Array, most: float = np.inf) -> Array:
        """The factors that make residuals in y as even as the noise in x is."""
        return np.minimum(1 / self.slope(x), most)

    @property
    def _slope_at_knee(self) -> float:
        return float(self.slope(np.array(self.knee)))
