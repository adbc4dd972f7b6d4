"""Primal-dual iterations on a pixel-wise data term plus TV, several to each pass over memory.

A slab is a row of a picture, or a plane of a volume. Each iteration runs one slab behind the last,
so that its inputs are still in the cache. Threads take bands of slabs, and redo a halo of their
neighbours'. A wrong value at the halo's rim spreads by one slab per iteration and never reaches
the band, so the result is the same for any bands.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from imrestore import threads
from imrestore.compiling import ONE, ZERO, clip, formula, helper, in_place
from imrestore.functions.data import DataTerm
from imrestore.functions.data_loops import Data, Formula, weight_at
from imrestore.functions.slabs import (
    AHEAD,
    BEFORE,
    PAD,
    Grid,
    X,
    adjoint,
    ascent,
    blank_slabs,
    copy,
    dot,
    dual_step,
    duals,
    duals_before,
    image_after,
    in_slabs,
    load,
    relax,
    samples,
    shrinkage,
    wrap_dual,
)
from imrestore.functions.variation import LEAST_BAND, Variation
from imrestore.image.arrays import Array, aligned
from imrestore.solvers.forms import ProxForm, State, States
from imrestore.solvers.problem import Term

Steps = tuple[float, float, float, float]  # primal step, dual step, extrapolation, relaxation

MOST_PER_PASS = 20
CACHE_BYTES = 8 << 20


class FusedTV(State):
    """One state that moves on in place. Iterations wait in a queue until someone looks at it."""

    def __init__(self, form: ProxForm, f: DataTerm, tv: Variation) -> None:
        self._block = form.block
        self._f = f
        self._tv = tv
        start = form.problem.start
        self._state = aligned(np.zeros, (1 + tv.axes, *start.shape), start.dtype)
        self._state[0] = start
        self._queue: list[Steps] = []
        self._change = 0.0
        self.may_be_infeasible = False
        # Each iteration of a pass keeps a slab in the cache, and adds one to each halo.
        slabs = start.shape[1]
        in_cache = CACHE_BYTES * slabs // (start.nbytes * (4 + tv.axes))
        per_thread = slabs // len(threads.bands(slabs, start.size * MOST_PER_PASS, LEAST_BAND))
        self._depth = max(1, min(MOST_PER_PASS, in_cache, per_thread // 8))

    def run(self, schedule: Iterator[Steps]) -> States:
        for steps in schedule:
            yield self
            if len(self._queue) == self._depth:
                self._catch_up(measured=False)
            self._queue.append(steps)
            rho = steps[3]
            self.may_be_infeasible = rho > 1 or (self.may_be_infeasible and rho < 1)

    def _catch_up(self, measured: bool = True) -> None:
        if self._queue:
            self._change = iterate(self._state, self._f, self._tv, self._queue, measured)
            self._queue.clear()

    @property
    def x(self) -> Array:
        self._catch_up()
        return self._state[0]

    def duals(self) -> Mapping[Term, Array]:
        self._catch_up()
        return self._block.duals(self._state[1:])

    def change(self, previous: State) -> float:
        self._catch_up()
        return self._change


def iterate(
    state: Array, f: DataTerm, tv: Variation, steps: Sequence[Steps], measured: bool
) -> float:
    """Takes these iterations in one pass. `state` is x stacked on its duals, and moves in place.

    If `measured`, the result is the relative change of x in the last iteration.
    """
    state = in_slabs(state, tv.axes)
    grid = tv.grid(state.dtype)
    slabs = state.shape[2]
    depth = len(steps)
    sums = np.zeros((slabs if measured else 0, 2))
    shared = (state, f.data, grid, np.array(steps, state.dtype), sums)
    bands = []
    for start, stop in threads.bands(slabs, state[0].size * depth / 2, LEAST_BAND):
        first, last = start - depth, stop + depth
        if not grid.periodic:
            first, last = max(first, 0), min(last, slabs)
        halo = state.take(np.array([*range(first, start), *range(stop, last)], int), 2, mode="wrap")
        copies = blank_slabs(depth + 2, state, tv.axes)
        spare = aligned(np.empty, state.shape[-1:], state.dtype)
        bands.append((*shared, halo, copies, spare, first, start, stop, last))
    threads.at_once(_pass_for(f.phi_prox), bands)
    moved, size = sums.sum(axis=0)
    return float(np.sqrt(moved / (size or 1)))


@cache
def _pass_for(prox: Formula) -> Callable[..., None]:
    """The compiled pass for the data term that has this prox."""

    @formula
    def moved(x: Any, Bty: Any, data: Data, at: int, steps: Steps, j: int) -> tuple[Any, Any]:
        """The next x and its extrapolation, at sample j of line `at` of the data."""
        a, _, theta, rho = steps
        u = prox(x - a * Bty, data.z[at, j], a * weight_at(data, at, j))
        u = clip(u, data.low, data.high)
        return u + (rho - ONE) * (u - x), u + theta * (u - x)

    @helper
    def primal_step(
        slab: Array, above: Array, data: Data, scales: Any, steps: Steps, i: int, slabs: int
    ) -> None:
        _, channels, lines, _ = slab.shape
        for c in range(channels):
            for line in range(lines):
                x, ahead = slab[X, c, line, PAD:], slab[AHEAD, c, line, PAD:]
                y, before = duals(slab, c, line), duals_before(slab, above, c, line)
                at = (c * slabs + i) * lines + line
                for j in samples(data.z.shape[1]):
                    x[j], ahead[j] = moved(x[j], adjoint(y, before, scales, j), data, at, steps, j)

    @helper
    def grey_steps(
        slab: Array, above: Array, data: Data, grid: Grid, steps: Steps, i: int, i_above: int
    ) -> None:
        """The primal step on a row of a grey picture and, in the same loop, the dual step above."""
        _, b, _, rho = steps
        scales = grid.scales
        width = data.z.shape[1]
        c = line = slab.shape[1] - 1  # zero, but a literal would have each formula compiled anew
        x, ahead = slab[X, c, line, PAD:], slab[AHEAD, c, line, PAD:]
        ahead_above = above[AHEAD, c, line, PAD:]
        y, y_above = duals(slab, c, line), duals(above, c, line)
        before = (y_above[0], *duals_before(slab, above, c, line)[1:])
        beside = image_after(above, slab, c, line, width, grid.periodic)[2]
        radii = grid.radii[min(i_above, len(grid.radii) - 1), line]
        for j in samples(width):
            x[j], new = moved(x[j], adjoint(y, before, scales, j), data, i, steps, j)
            ahead[j] = new
            d = scales[0] * (new - ahead_above[j]), ZERO, scales[1] * (beside[j] - ahead_above[j])
            q = ascent(y_above, d, scales, b, j)
            relax(y_above, q, shrinkage(dot(q, q), radii[j], grid.softness, b), rho, scales, j)
        wrap_dual(above, c, line, width)

    @in_place
    def iterate_band(
        state: Array,
        data: Data,
        grid: Grid,
        steps: Array,
        sums: Array,
        halo: Array,
        copies: Array,
        spare: Array,
        first: int,
        start: int,
        stop: int,
        last: int,
    ) -> None:
        """Reads the slabs from `first` to `last`, and writes those from `start` to `stop`."""
        _, channels, slabs, _, width = state.shape
        depth = len(steps)
        count = len(copies)
        grey = grid.isotropic and channels == 1 and len(grid.scales) == 2
        for front in range(first, last + depth):
            if start <= front < stop:
                load(copies[front % count], X, state, front)
            elif front < last:
                place = front - first if front < start else front - first - (stop - start)
                load(copies[front % count], X, halo, place)

            for t in range(max(front - last, 0), min(depth, front - first + 1)):
                i = front - t
                if not start - (depth - t) < i < stop + (depth - t):
                    continue  # too far out in the halo to reach the band any more
                now = steps[t, 0], steps[t, 1], steps[t, 2], steps[t, 3]
                # Above the first slab lies a copy that is still blank.
                slab, above = copies[i % count], copies[(i - 1) % count]
                if len(sums) and t == depth - 1:
                    _keep(slab, width)
                if grey and first < i < last:
                    grey_steps(slab, above, data, grid, now, i % slabs, (i - 1) % slabs)
                    continue
                if i < last:
                    primal_step(slab, above, data, grid.scales, now, i % slabs, slabs)
                if i > first:
                    below = slab if i < last else above
                    dual_step(above, below, grid, (i - 1) % slabs, now[1], now[3], spare)

            if start <= front - depth < stop:
                _store(copies[(front - depth) % count], state, front - depth, sums)

    return iterate_band


@helper
def _keep(slab: Array, width: int) -> None:
    """Keeps a copy of x in the slab, from which the change is measured."""
    for c in range(slab.shape[1]):
        for line in range(slab.shape[2]):
            copy(slab[X, c, line, PAD:], slab[BEFORE, c, line, PAD:], width)


@helper
def _store(slab: Array, state: Array, i: int, sums: Array) -> None:
    """Copies a slab back and, if there are `sums`, adds up ‖x − x⁻‖² and ‖x‖² on it."""
    parts, channels, _, lines, width = state.shape
    for c in range(channels):
        for line in range(lines):
            for k in range(parts):
                copy(slab[X + k, c, line, PAD:], state[k, c, i, line], width)
            if len(sums):
                x, before = slab[X, c, line, PAD:], slab[BEFORE, c, line, PAD:]
                moved = size = ZERO
                for j in samples(width):
                    moved += (x[j] - before[j]) * (x[j] - before[j])
                    size += x[j] * x[j]
                sums[i, 0] += moved
                sums[i, 1] += size
