"""The smooth function behind the tight-frame thresholding iteration."""

import numpy as np

from imrestore.functions.base import Pointwise, like
from imrestore.image.arrays import Array, Scalars


class ThresholdEnvelope(Pointwise):
    """min over y of ½‖x − y‖² + Σ thresholds·|y|, with y fixed where a coefficient is known.

    `known` is NaN where it is not. A gradient step of length 1 is soft thresholding.
    """

    lipschitz = 1.0
    is_entrywise = True

    def __init__(self, thresholds: Array, known: Array | None = None) -> None:
        self._thresholds = thresholds
        self._fixed = None if known is None else known - np.clip(known, -thresholds, thresholds)

    def _nearest(self, x: Array, step: Scalars) -> Array:
        reach = like(x, step * self._thresholds)
        y = x - np.clip(x, -reach, reach)
        if self._fixed is None:
            return y
        return np.where(np.isnan(self._fixed), y, like(x, self._fixed))

    def _values(self, x: Array) -> Array:
        y = self._nearest(x, 1.0)
        return (x - y) ** 2 / 2 + self._thresholds * abs(y)

    def gradient(self, x: Array) -> Array:
        return x - self._nearest(x, 1.0)

    def prox(self, x: Array, step: Scalars) -> Array:
        return x + step / (1 + step) * (self._nearest(x, 1 + step) - x)

    def dual_step_for(self, scale: float) -> float:
        return 0.25
