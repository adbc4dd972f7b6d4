"""Restores an image in overlapping tiles, all with the same plans."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from imrestore.image import metrics
from imrestore.image.arrays import Array, Shape, Window
from imrestore.image.sampling import blocks
from imrestore.run.chain import Chain, enlarged
from imrestore.run.merging import merged
from imrestore.run.result import Result
from imrestore.run.tiling.cuts import Cut, cuts, read
from imrestore.run.tiling.dry_run import paced
from imrestore.solvers.driver import Watch
from imrestore.steps.plan import Place

Mapper = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Iterator[Any]]


def margins_of(chain: Chain, ndim: int) -> tuple[list[int], int]:
    """Returns what a tile needs around it along each axis, and the period of its corners."""
    period = math.lcm(*(plan.period for plan in chain.plans))
    # Each influence fades long before its margin, so the widest serves them all.
    widest = np.max([np.broadcast_to(plan.margin, ndim) for plan in chain.plans], axis=0)
    return [max(math.ceil(margin / period), 1) * period for margin in widest], period


def smallest_tile(chain: Chain, shape: Shape) -> Shape:
    """Returns the shape of a tile whose core is as wide as its margins."""
    margins, _ = margins_of(chain, len(shape) - 1)
    return (shape[0], *(min(n, 3 * m) for n, m in zip(shape[1:], margins, strict=True)))


def restore_tiled(
    chain: Chain,
    frame: Any,
    output: Any,
    reference: Any,
    most_samples: float,
    watch: Watch,
    mapper: Mapper = itertools.starmap,
    neighbours: Sequence[Any] = (),
) -> Result:
    """Writes the image to `output`. The Result has the history of the whole, and no image."""
    solver, size = chain.minimisation, frame.shape[1:]
    margins, period = margins_of(chain, len(size))
    wraps = bool(solver and solver.boundary == "periodic")
    fills_holes, most = solver and solver.formulation.fills_holes, most_samples / frame.shape[0]
    tiles = list(itertools.product(*cuts(size, margins, most, wraps, period)))
    if fills_holes:
        tiles, mapper = _inwards(tiles, frame), itertools.starmap
    places = [enlarged(tuple(slice(c.start, c.stop) for c in tile), chain.zoom) for tile in tiles]
    peak = metrics.peak(blocks(reference)) if reference else 1.0

    def arguments(chain: Chain) -> Iterator[tuple[Any, ...]]:
        for number, (tile, place) in enumerate(zip(tiles, places, strict=True)):
            core = tuple(slice(c.start - c.first, c.stop - c.first) for c in tile)
            z, clean = read(frame, tile), reference[:, *place] if reference else None
            z = _with_results(z, tile, output, places[:number]) if fills_holes else z
            where = Place(tuple(c.first for c in tile), size, core)
            others = [read(other, tile) for other in neighbours]
            yield chain, z, Watch(watch.log_every), clean, where, peak, others

    results, weights = [], []
    for place, result in zip(
        places, mapper(Chain.run, arguments(paced(chain, frame, neighbours))), strict=True
    ):
        output[:, *place] = result.image
        weights.append(result.image.size)
        results.append(replace(result, image=np.zeros(0)))
        del result  # or its tile would stay in memory beside the next
        if watch.progress:
            watch.progress(len(results) / len(tiles))
    return merged(results, weights)


def _with_results(z: Array, tile: Sequence[Cut], output: Any, done: Sequence[Window]) -> Array:
    """Holes that earlier tiles have filled count as known, so that this one carries them on."""
    z = z.copy()
    for place in done if np.isnan(z).any() else ():
        shared = [
            slice(max(s.start, c.first), min(s.stop, c.last))
            for s, c in zip(place, tile, strict=True)
        ]
        if all(s.start < s.stop for s in shared):
            within = (
                slice(s.start - c.first, s.stop - c.first)
                for s, c in zip(shared, tile, strict=True)
            )
            part = z[:, *within]
            np.copyto(part, output[:, *shared], where=np.isnan(part))
    return z


def _inwards(tiles: list[tuple[Cut, ...]], frame: Any) -> list[tuple[Cut, ...]]:
    """A tile that is all hole comes after those that are nearer to the picture."""
    corners = np.array([[c.start for c in tile] for tile in tiles])
    seen = corners[[bool(np.isfinite(read(frame, tile)).any()) for tile in tiles]]
    distances = [abs(seen - corner).sum(axis=1).min() for corner in corners]
    return [tiles[i] for i in np.argsort(distances, kind="stable")]
