"""Primal-dual iterations on a pixel-wise data term plus TV, several to each pass over memory."""

from collections.abc import Iterator, Mapping

from imrestore.images.arrays import Array, aligned_copy
from imrestore.kernels.tv import Data, Grid, Steps
from imrestore.problem import Term
from imrestore.solvers.forms import ProxForm, State, States
from imrestore.threads import thread_count

MOST_PER_PASS = 10
CACHE_BYTES = 8 << 20


class FusedTV(State):
    """One state that moves on in place. Iterations wait in a queue until someone looks at it."""

    def __init__(self, form: ProxForm, data: Data, grid: Grid) -> None:
        self._block, self._data, self._grid = form.block, data, grid
        self._x, self._y = aligned_copy(form.problem.start), form.block.zeros()
        self._queue: list[Steps] = []
        self._change, self.may_stray = 0.0, False
        # Each iteration of a pass keeps a few slabs in the cache, and redoes one per thread.
        slabs = self._x.shape[1]
        in_cache = CACHE_BYTES * slabs // (self._x.nbytes * (4 + grid.axes))
        self._depth = max(1, min(MOST_PER_PASS, in_cache, slabs // (8 * thread_count())))

    @classmethod
    def of(cls, form: ProxForm) -> "FusedTV | None":
        tv_form = form.problem.tv_form
        data = tv_form and tv_form[0].compiled(form.problem.start)
        return cls(form, data, tv_form[1]) if tv_form and data else None

    def run(self, schedule: Iterator[Steps]) -> States:
        for steps in schedule:
            yield self
            if len(self._queue) == self._depth:
                self._catch_up(measured=False)
            self._queue.append(steps)
            self.may_stray = steps[3] > 1 or (self.may_stray and steps[3] < 1)

    def _catch_up(self, measured: bool = True) -> None:
        if self._queue:
            self._change = self._grid.iterate(self._x, self._y, self._data, self._queue, measured)
            self._queue.clear()

    @property
    def x(self) -> Array:
        self._catch_up()
        return self._x

    def duals(self) -> Mapping[Term, Array]:
        self._catch_up()
        return self._block.duals(self._y)

    def change(self, previous: State) -> float:
        self._catch_up()
        return self._change
