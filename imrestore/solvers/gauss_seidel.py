"""Prox steps in reading order, in which each pixel sees the changes made to its neighbours."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from imrestore.compiling import ZERO, clip, in_place, read_only
from imrestore.functions.data_loops import Data, Formula, weight_at
from imrestore.image.arrays import Array
from imrestore.solvers.forms import ProxForm


class Sweeps:
    """The proxes P and Q with these couplings to the neighbours. Zero gives the plain prox."""

    def __init__(self, form: ProxForm, primal: float, dual: float) -> None:
        self._form = form
        self._primal = primal
        self._dual = dual

    def primal(self, v: Array, x: Array, a: float) -> Array:
        """The next x, which may overwrite v."""
        tv_form = self._form.problem.tv_form
        if not (self._primal and tv_form):
            return self._form.f.prox(v, a)
        f, _ = tv_form
        steps = map(v.dtype.type, (a, self._primal))
        _primal_sweep(f.phi_prox)(v, read_only(x), f.data, *steps)
        return v

    def dual(self, v: Array, y: Array, b: float) -> Array:
        """The next y, which may overwrite v."""
        tv_form = self._form.problem.tv_form
        if not (self._dual and tv_form):
            return self._form.block.g.prox_conjugate(v, b)
        isotropic = bool(tv_form[1].f.axes)
        _dual_sweep(v, read_only(y), np.zeros_like(y[0]), self._dual, isotropic)
        return v


@cache
def _primal_sweep(prox: Formula) -> Callable[..., None]:
    @in_place
    def sweep(v: Array, x: Array, data: Data, a: Any, coupling: Any) -> None:
        """v ← prox(v + coupling·(how far the upper and left neighbours have just moved))"""
        channels, rows, columns = v.shape
        for c in range(channels):
            for i in range(rows):
                line = c * rows + i
                left = ZERO
                for j in range(columns):
                    upper = v[c, i - 1, j] - x[c, i - 1, j] if i else ZERO
                    coupled = v[c, i, j] + coupling * (upper + left)
                    u = prox(coupled, data.z[line, j], a * weight_at(data, line, j))
                    v[c, i, j] = u = clip(u, data.low, data.high)
                    left = u - x[c, i, j]

    return sweep


@in_place
def _dual_sweep(v: Array, y: Array, Btd: Array, coupling: float, isotropic: bool) -> None:
    """v ← the projection of v − coupling·B·Btd, where Btd collects Bᵀ of the changes so far."""
    _, channels, rows, columns = v.shape
    for i in range(rows):
        for j in range(columns):
            neighbours = (min(i + 1, rows - 1), j), (i, min(j + 1, columns - 1))
            squared_length = 0.0
            for axis, (m, n) in enumerate(neighbours):
                for c in range(channels):
                    v[axis, c, i, j] -= coupling * (Btd[c, m, n] - Btd[c, i, j])
                    squared_length += v[axis, c, i, j] * v[axis, c, i, j]
            shrinkage = 1 / np.sqrt(max(squared_length, 1.0)) if isotropic else 1.0
            for axis, (m, n) in enumerate(neighbours):
                for c in range(channels):
                    v[axis, c, i, j] = clip(shrinkage * v[axis, c, i, j], -1.0, 1.0)
                    moved = v[axis, c, i, j] - y[axis, c, i, j]
                    Btd[c, i, j] -= moved
                    Btd[c, m, n] += moved
