"""Compiled loops over a data term. Each kind of term gets its own, built from its formulas."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from imrestore.compiling import ONE, TWO, ZERO, clip, formula, in_place
from imrestore.image.arrays import Array

Formula = Callable[..., Any]


class Data(NamedTuple):
    """A data term and its box as the loops take them. Its arrays are (lines, width)."""

    z: Array
    weights: Array | None  # None if all samples have the one `weight`
    weight: Any
    low: Any
    high: Any


def in_lines(array: Array) -> Array:
    return array.reshape(-1, array.shape[-1] if array.ndim else 1)


@formula
def _weight(weights: Array | None, weight: Any, line: int, j: int) -> Any:
    if weights is None:  # Numba settles this as it compiles, for an argument
        return weight
    return weights[line, j]


@formula
def weight_at(data: Data, line: int, j: int) -> Any:
    return _weight(data.weights, data.weight, line, j)


@cache
def ascent_loop(prox: Formula) -> Callable[..., None]:
    """The loop of `Function.dual_ascent`. Where `floors` is true, z is only a lower bound."""

    @in_place
    def ascend(
        w: Array,
        y: Array,
        out: Array,
        data: Data,
        floors: Array,
        nu: Any,
        rho: Any,
        start: int,
        stop: int,
    ) -> None:
        step = ONE / nu
        for line in range(start, stop):
            for j in range(w.shape[1]):
                v = w[line, j] + step * y[line, j]
                u = prox(v, data.z[line, j], step * weight_at(data, line, j))
                if len(floors) and floors[line, j] & (v > data.z[line, j]):
                    u = v
                move = nu * (w[line, j] - clip(u, data.low, data.high))
                out[line, j] = y[line, j] + TWO * move
                y[line, j] += rho * move

    return ascend


@cache
def gap_loop(phi: Formula, tilted: Formula) -> Callable[..., None]:
    """The loop of `DataTerm.value_and_gap`, which writes both for each line into `sums`."""

    @in_place
    def measure(
        x: Array, slope: Array, data: Data, low: Any, high: Any, sums: Array, start: int, stop: int
    ) -> None:
        for line in range(start, stop):
            values = gaps = ZERO
            for j in range(x.shape[1]):
                z, weight = data.z[line, j], weight_at(data, line, j)
                best = clip(tilted(slope[line, j], z, weight), low, high)
                value = weight * phi(x[line, j], z)
                values += value
                gaps += value - weight * phi(best, z) + slope[line, j] * (x[line, j] - best)
            sums[line, 0] = values
            sums[line, 1] = gaps

    return measure
