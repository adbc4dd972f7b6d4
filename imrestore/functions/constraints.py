"""Indicator functions: zero on a convex set, and infinite elsewhere."""

from typing import Any

import numpy as np

from imrestore import threads
from imrestore.compiling import ONE, TWO, clip, in_place, read_only
from imrestore.errors import RestoreError
from imrestore.functions.base import Function, like
from imrestore.functions.data_loops import in_lines
from imrestore.image.arrays import Array, Scalars


class Constraint(Function):
    is_constraint = True

    def __call__(self, x: Array) -> float:
        nearest = self.prox(x, 1.0)
        moved = nearest != x
        return 0.0 if np.allclose(nearest[moved], x[moved]) else np.inf


class Box(Constraint):
    """The constraint low ≤ x ≤ high: zero where it holds, and infinite elsewhere.

    Its prox clips.

    Parameters
    ----------
    low : float or ndarray, optional
        By default there is no lower bound.
    high : float or ndarray, optional
        By default there is no upper bound.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.array([-1.0, 0.5, 2.0])
    >>> Box(0, 1)(x)
    inf
    >>> Box(0, 1).prox(x, 1)
    array([0. , 0.5, 1. ])
    """

    is_entrywise = True

    def __init__(self, low: Scalars = -np.inf, high: Scalars = np.inf) -> None:
        if not np.all(np.less_equal(low, high)):
            raise RestoreError("a box is empty unless low ≤ high")
        self.low, self.high = (np.asarray(v) if np.ndim(v) else float(v) for v in (low, high))

    def prox(self, x: Array, step: Scalars) -> Array:
        return np.clip(x, like(x, self.low), like(x, self.high))

    def dual_ascent(self, w: Array, y: Array, nu: float, rho: float) -> Array:
        if np.ndim(self.low + self.high) or not y.flags.c_contiguous:
            return super().dual_ascent(w, y, nu, rho)
        out = np.empty_like(y)
        arrays = map(in_lines, (read_only(w, y.dtype), y, out))
        numbers = map(y.dtype.type, (self.low, self.high, nu, rho))
        threads.in_bands(_ascend_in_box, len(in_lines(y)), y.size / 2, *arrays, *numbers)
        return out


@in_place
def _ascend_in_box(
    w: Array, y: Array, out: Array, low: Any, high: Any, nu: Any, rho: Any, start: int, stop: int
) -> None:
    step = ONE / nu
    for line in range(start, stop):
        for j in range(w.shape[1]):
            move = nu * (w[line, j] - clip(w[line, j] + step * y[line, j], low, high))
            out[line, j] = y[line, j] + TWO * move
            y[line, j] += rho * move


class Consensus(Constraint):
    """The constraint x[0] = x[1] = …, on the slices along the first axis.

    Its prox replaces each slice by their mean.

    Examples
    --------
    >>> import numpy as np
    >>> Consensus().prox(np.array([[0.0, 2.0], [4.0, 4.0]]), 1)
    array([[2., 3.],
           [2., 3.]])
    """

    def prox(self, x: Array, step: Scalars) -> Array:
        return np.broadcast_to(x.mean(axis=0), x.shape).copy()
