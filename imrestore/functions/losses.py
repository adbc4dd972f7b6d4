"""Classification losses of the scores x, for labels that are −1 or +1."""

import numpy as np

from imrestore.errors import RestoreError
from imrestore.functions.base import Pointwise, checked_weight, like
from imrestore.image.arrays import Array, Scalars


class Loss(Pointwise):
    is_entrywise = True

    def __init__(self, labels: Array, weight: float = 1.0) -> None:
        self.labels = np.asarray(labels, float)
        self.weight = checked_weight(weight)
        self.typical_weight = self.weight or 1.0
        if not np.all(abs(self.labels) == 1):
            raise RestoreError("labels must be −1 or +1; for 0 and 1, pass 2 * labels - 1")

    def dual_step_for(self, scale: float) -> float:
        return self.typical_weight / 4  # margins are of order one, whatever the unknown's scale


class Hinge(Loss):
    """Σ weight·max(0, 1 − label·x), the loss of a support vector machine on the scores x.

    Parameters
    ----------
    labels : ndarray
        −1 or +1 for each score.
    weight : float, optional
        Not negative, and by default 1.

    Examples
    --------
    >>> import numpy as np
    >>> Hinge(np.array([1, -1]))(np.array([2.0, 0.5]))
    1.5
    """

    def _values(self, x: Array) -> Array:
        return self.weight * np.maximum(1 - self.labels * x, 0)

    def prox(self, x: Array, step: Scalars) -> Array:
        labels = like(x, self.labels)
        return x + labels * np.clip(1 - labels * x, 0, step * self.weight)


class Logistic(Loss):
    """Σ weight·log(1 + exp(−label·x)), the smooth loss of logistic regression on the scores x.

    Parameters
    ----------
    labels : ndarray
        −1 or +1 for each score.
    weight : float, optional
        Not negative, and by default 1.

    Examples
    --------
    >>> import numpy as np
    >>> Logistic(np.array([1, -1])).gradient(np.zeros(2))
    array([-0.5,  0.5])
    """

    def __init__(self, labels: Array, weight: float = 1.0) -> None:
        super().__init__(labels, weight)
        self.lipschitz = self.typical_weight / 4

    def _values(self, x: Array) -> Array:
        return self.weight * np.logaddexp(0, -self.labels * x)

    def gradient(self, x: Array) -> Array:
        labels = like(x, self.labels)
        return -self.weight * labels * _sigmoid(-labels * x)

    def prox(self, x: Array, step: Scalars) -> Array:
        # The margin m solves m = v + s·sigmoid(−m). Zero is that equation's only inflection, so
        # Newton's method converges monotonically from the point of [v, v + s] nearest to zero.
        labels = like(x, self.labels)
        s = step * self.weight
        v = labels * x
        m = np.clip(0, v, v + s)
        for _ in range(100):
            p = _sigmoid(-m)
            move = (v + s * p - m) / (1 + s * p * (1 - p))
            m = m + move
            if np.all(abs(move) <= 16 * np.finfo(x.dtype).eps * (1 + abs(v) + abs(m))):
                break
        return labels * m


def _sigmoid(t: Array) -> Array:
    return np.exp(-np.logaddexp(0, -t))
