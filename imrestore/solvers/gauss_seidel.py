"""Prox steps in which each pixel sees the changes already made to its neighbours.

The compiled core sweeps in reading order. NumPy gets the same result by updating, all at once,
each line of pixels that do not depend on one another.
"""

from collections.abc import Iterator

import numpy as np

from imrestore.images.arrays import Array
from imrestore.solvers.forms import ProxForm


class Sweeps:
    """The proxes P and Q with these couplings to the neighbours. Zero gives the plain prox."""

    def __init__(self, form: ProxForm, primal: float, dual: float) -> None:
        self._form, self._primal, self._dual = form, primal, dual

    def primal(self, v: Array, x: Array, y: Array, a: float) -> Array:
        tv_form, c = self._form.problem.tv_form, self._primal
        if not (c and tv_form):
            return self._form.f.prox(v, a)
        f, grid = tv_form
        if data := f.compiled(x):
            return grid.sweep_primal(v, x, y, data, a, c)
        moved = np.pad(np.zeros_like(x), [(0, 0), (0, 1), (0, 1)])  # index −1 reads a zero
        for i, j in _fronts(x, slope=1):
            coupled = v[:, i, j] + c * (moved[:, i - 1, j] + moved[:, i, j - 1])
            v[:, i, j] = f.restricted((slice(None), i, j)).prox(coupled, a)
            moved[:, i, j] = v[:, i, j] - x[:, i, j]
        return v

    def dual(self, v: Array, y: Array, b: float) -> Array:
        tv_form, c, g = self._form.problem.tv_form, self._dual, self._form.block.g
        if not (c and tv_form):
            return g.prox_conjugate(v, b)
        f, grid = tv_form
        if data := f.compiled(y[0]):
            return grid.sweep_dual(v, y, data, c)
        pull, (rows, columns) = np.zeros_like(y[0]), y.shape[-2:]  # Dᵀ of the changes so far
        for i, j in _fronts(y, slope=2):
            ahead = (np.minimum(i + 1, rows - 1), j), (i, np.minimum(j + 1, columns - 1))
            coupling = np.stack([pull[:, *there] - pull[:, i, j] for there in ahead])
            v[..., i, j] = g.prox_conjugate(v[..., i, j] - c * coupling, b)
            for there, moved in zip(ahead, v[..., i, j] - y[..., i, j], strict=True):
                pull[:, i, j] -= moved
                pull[:, *there] += moved
        return v


def _fronts(image: Array, slope: int) -> Iterator[tuple[Array, Array]]:
    """The pixels with slope·row + column = 0, 1, 2, ..."""
    rows, columns = image.shape[-2:]
    i = np.arange(rows)
    for front in range(slope * (rows - 1) + columns):
        j = front - slope * i
        if (inside := (j >= 0) & (j < columns)).any():
            yield i[inside], j[inside]
