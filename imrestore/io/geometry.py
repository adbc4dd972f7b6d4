"""Where things are once a picture has been resized. Its outer edges stay where they were."""

from typing import NamedTuple

import numpy as np

from imrestore.image.arrays import Array


class Zoom(NamedTuple):
    """How many times more pixels there are. The two differ by the rounding of the size."""

    x: float
    y: float

    @property
    def steps(self) -> Array:
        """The new pixel's sides along x and y, in old pixels."""
        return 1 / np.array(self)

    @property
    def first_centre(self) -> Array:
        """The way from the old first pixel's centre to the new one's, in old pixels."""
        return (self.steps - 1) / 2

    @property
    def affine(self) -> Array:
        """From new indices (x, y, z, 1) to old ones."""
        matrix = np.diag([*self.steps, 1, 1])
        matrix[:2, 3] = self.first_centre
        return matrix

    def place(self, index: float, axis: int, first: float = 0) -> float:
        """Returns the new index of a point, where the first pixel's centre has `first`."""
        return (index - first + 0.5) * self[axis] - 0.5 + first
