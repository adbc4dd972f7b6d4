"""The dual step and the value of total variation, each in one compiled pass over the image."""

from typing import Any

import numpy as np

from imrestore import threads
from imrestore.compiling import HALF, ONE, TWO, ZERO, helper, in_place, read_only
from imrestore.functions.norms import GroupNorm, Huber
from imrestore.functions.slabs import (
    AHEAD,
    DUAL,
    PAD,
    Grid,
    adjoint,
    blank_slabs,
    dual_step,
    duals,
    duals_before,
    in_slabs,
    load,
    measure,
    samples,
)
from imrestore.image.arrays import Array, Window, aligned
from imrestore.operators import Gradient

LEAST_BAND = 8  # slabs, so that the threads' copies stay small beside the image


class Variation:
    """f(Dx) for a norm f, on (channels, rows, columns) or (channels, planes, rows, columns)."""

    def __init__(self, f: GroupNorm, D: Gradient) -> None:
        self.f, self.D = f, D
        self.axes = D.ndim
        self._grids: dict[np.dtype, Grid] = {}

    @classmethod
    def of(cls, f: object, D: object) -> "Variation | None":
        """The variation f(Dx), or None if this function and operator make something else."""
        if not (isinstance(f, GroupNorm) and isinstance(D, Gradient)):
            return None
        if D.ndim not in (2, 3) or len(D.in_shape) != D.ndim + 1:
            return None
        if isinstance(f, Huber):
            return cls(f, D) if f.axes == (0, 1) else None
        unweighted = np.ndim(f.weight) == 0 and f.weight == 1
        return cls(f, D) if unweighted and f.axes in ((), (0, 1)) else None

    def grid(self, dtype: np.dtype) -> Grid:
        if dtype not in self._grids:
            size = self.D.in_shape[1:]
            softness, radii = 0.0, np.ones((1, *size[1:]))
            if isinstance(self.f, Huber):
                softness = self.f.softness
                radii = np.broadcast_to(self.f.weight, (1, 1, *size))[0, 0]
            self._grids[dtype] = Grid(
                tuple(dtype.type(1 / h) for h in self.D.spacing),
                bool(self.D.periodic),
                bool(self.f.axes),
                dtype.type(softness),
                read_only(in_slabs(radii, self.axes), dtype),
            )
        return self._grids[dtype]

    def ascend(self, x: Array, y: Array, nu: float, rho: float) -> Array:
        """With ỹ the prox of ν·f* at y + νDx, moves y towards ỹ by ρ and returns Dᵀ(2ỹ − y)."""
        return self._run(x, y, nu, rho, None)[0]

    def assess(self, x: Array, y: Array) -> tuple[float, float, Array]:
        """The value, the slack f(Dx) + f*(ŷ) − ⟨ŷ, Dx⟩ and Dᵀŷ, for the feasible ŷ nearest to y."""
        Dty, sums = self._run(x, y, 0, 0, slice(None))
        return float(sums[..., 0].sum()), float(sums[..., 1].sum()), Dty

    def value(self, x: Array, window: Window | None = None) -> float:
        """f(Dx), summed over the pixels in the window."""
        *leading, columns = window or (slice(None),) * self.axes
        no_duals = np.empty((0, *x.shape), x.dtype)
        _, sums = self._run(x, no_duals, 0, 0, columns)
        return float(sums[*leading][..., 0].sum())

    def _run(
        self, x: Array, y: Array, nu: float, rho: float, columns: slice | None
    ) -> tuple[Array, Array]:
        """One pass. Given `columns`, it measures each line within them, and leaves y as it is."""
        grid, real = self.grid(y.dtype), y.dtype.type
        out = aligned(np.empty, x.shape, y.dtype)
        image = read_only(in_slabs(x, self.axes)[None], y.dtype)
        y = in_slabs(y, self.axes)
        if columns:
            y = np.require(y, requirements=["C", "W"])
        _, _, slabs, lines, width = image.shape
        sums = np.zeros((slabs if columns else 0, lines, 2))
        left, right, _ = (columns or slice(0)).indices(width)
        shared = (image, y, grid, real(nu), real(rho), in_slabs(out, self.axes), sums, left, right)
        bands = []
        for start, stop in threads.bands(slabs, x.size, LEAST_BAND):
            # A copy, since another band is about to change it.
            y_above = y.take([start - 1], axis=2)
            room = blank_slabs(2, image, self.axes), aligned(np.empty, (2, width), y.dtype)
            bands.append((*shared, y_above, *room, start, stop))
        threads.at_once(_pass, bands)
        return out, sums


@in_place
def _pass(
    x: Array,
    y: Array,
    grid: Grid,
    nu: Any,
    rho: Any,
    out: Array,
    sums: Array,
    left: int,
    right: int,
    y_above: Array,
    copies: Array,
    spare: Array,
    start: int,
    stop: int,
) -> None:
    """`Variation.ascend` on a band of slabs or, if there are `sums` to fill, `assess`."""
    slabs, lines = x.shape[2:4]
    values, slacks = spare[0], spare[1]
    measuring = len(sums) > 0
    first = start - 1 if start or grid.periodic else start
    load(copies[first % 2], AHEAD, x, first % slabs)
    for i in range(first, stop):
        # The other copy holds the duals of the slab above, and gets the image of the one below.
        slab, other = copies[i % 2], copies[1 - i % 2]
        load(other, AHEAD, x, (i + 1) % slabs if grid.periodic else min(i + 1, slabs - 1))
        if len(y):
            load(slab, DUAL, y_above if i < start else y, 0 if i < start else i)
            # Relaxing by 2 gives the reflection 2ỹ − y.
            dual_step(slab, other, grid, i % slabs, nu, ONE if measuring else TWO, values)
        if i < start:
            continue
        if len(y):
            _write_adjoint(out, i, slab, other, grid.scales)
        if measuring:
            for line in range(lines):
                measure(slab, other, grid, i, line, values, slacks)
                sums[i, line, 0] = _sum(values[left:right])
                sums[i, line, 1] = _sum(slacks[left:right])
        else:
            _blend(y, i, slab, HALF * rho)


@helper
def _write_adjoint(out: Array, i: int, slab: Array, above: Array, scales: Any) -> None:
    """Writes Dᵀy into slab i."""
    channels, _, lines, width = out.shape
    for c in range(channels):
        for line in range(lines):
            y, before = duals(slab, c, line), duals_before(slab, above, c, line)
            for j in samples(width):
                out[c, i, line, j] = adjoint(y, before, scales, j)


@helper
def _sum(line: Array) -> Any:
    total = ZERO
    for j in range(len(line)):
        total += line[j]
    return total


@helper
def _blend(y: Array, i: int, slab: Array, share: Any) -> None:
    """Moves slab i of y towards the duals of the copy."""
    axes, channels, _, lines, width = y.shape
    for k in range(axes):
        for c in range(channels):
            for line in range(lines):
                own, target = y[k, c, i, line], slab[DUAL + k, c, line, PAD:]
                for j in samples(width):
                    own[j] += share * (target[j] - own[j])
