"""A camera applies a tone curve after the lens has blurred, so a blur is undone in linear light."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from imrestore.image.arrays import Array
from imrestore.noise.transform import Transform

TOE = 0.03  # an offset, since no camera's curve is infinitely steep at black


@dataclass(frozen=True)
class GammaCurve(Transform):
    """linear = ((stored + TOE)^γ − TOE^γ) / unit, continued as a straight line below black."""

    offset: float = TOE

    @classmethod
    def normalised(cls, gamma: float, stored: Array) -> Self:
        """Chooses the unit so that the root mean square `slope` over these values is 1."""
        return cls(gamma, unit=float(np.nanmean(cls(gamma).slope(stored) ** 2)) ** 0.5)

    @property
    def gamma(self) -> float:
        return self.power

    def to_linear(self, stored: Array) -> Array:
        return stored if self.gamma == 1 else self.forward(stored)

    def to_stored(self, linear: Array) -> Array:
        return linear.copy() if self.gamma == 1 else self.inverse(linear)

    def weights(self, x: Array, most: float = 8) -> Array:
        """The weights of a data term in linear light, where dark pixels are the more exact."""
        return super().weights(x, most)
