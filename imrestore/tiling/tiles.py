"""Restores an image in overlapping tiles, all with the same plan."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from imrestore.errors import warn
from imrestore.images import metrics
from imrestore.images.arrays import Array, Window
from imrestore.restoration import restore
from imrestore.restoration.plan import Plan
from imrestore.restoration.result import Result
from imrestore.restoration.task import Place
from imrestore.solvers.driver import Watch
from imrestore.tiling.cuts import Cut, cuts, read
from imrestore.tiling.footprint import bytes_for
from imrestore.tiling.merging import merged
from imrestore.tiling.rehearsal import rehearsed

Mapper = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Iterator[Any]]
REACHES = 6  # of the blur, past which it no longer carries a visible influence


def restore_tile(
    plan: Plan, z: Array, kept: Window, reference: Array | None, peak: float, watch: Watch
) -> Result:
    """`kept` is the part of the tile's result that it answers for."""

    def psnr(image: Array) -> float:
        assert reference is not None
        return metrics.psnr(image[:, *kept], reference, peak)

    result = restore(plan, z, watch, None if reference is None else psnr)
    image = result.image[:, *kept]
    ssim = None if reference is None else metrics.ssim(image, reference, peak)
    return replace(result, image=image, ssim=ssim)


def restore_tiled(
    plan: Plan,
    frame: Any,
    output: Any,
    reference: Any,
    most_samples: float,
    watch: Watch,
    mapper: Mapper = itertools.starmap,
) -> Result:
    """Writes the image to `output`. The Result has the history of the whole, and no image."""
    task, size = plan.task, frame.shape[1:]
    # A volume's prior is spread over more neighbours, and so fades sooner.
    prior_reach, spacing = plan.prior.reach / (len(size) - 1) ** 2, task.spacing or [1] * len(size)
    period = plan.prior.period
    margins = [
        math.ceil((prior_reach / h / task.factor + REACHES * r) / period) * period
        for h, r in zip(spacing, task.reach(len(size)), strict=True)
    ]
    # A tile of a periodic image is cut from its repetition, and so is not periodic itself.
    wraps, boundary = task.boundary == "periodic", task.boundary.replace("periodic", "unknown")
    most = most_samples / frame.shape[0]
    tiles = list(itertools.product(*cuts(size, margins, most, wraps, period)))
    largest = max(([c.last - c.first for c in tile] for tile in tiles), key=math.prod)
    if math.prod(largest) > 1.5 * most:
        need = math.ceil(bytes_for(plan, (frame.shape[0], *largest), bool(reference)) / 2**20)
        warn(f"no tile is small enough for --max-memory, so this run may need {need} MB")
    if task.fills_holes:
        tiles, mapper = _inwards(tiles, frame), itertools.starmap
    places = [enlarged([slice(c.start, c.stop) for c in tile], task.factor) for tile in tiles]
    peak = metrics.peak(task.sample(reference)) if reference else 1.0

    def arguments(plan: Plan) -> Iterator[tuple[Any, ...]]:
        for number, (tile, place) in enumerate(zip(tiles, places, strict=True)):
            core = tuple(slice(c.start - c.first, c.stop - c.first) for c in tile)
            part = task.part(Place(tuple(c.first for c in tile), size, core), boundary)
            clean, kept = reference[:, *place] if reference else None, enlarged(core, task.factor)
            z = read(frame, tile)
            z = _with_results(z, tile, output, places[:number]) if task.fills_holes else z
            yield replace(plan, task=part), z, kept, clean, peak, Watch(watch.log_every)

    results, weights = [], []
    calls = arguments(rehearsed(plan, task.sample(frame)))
    for place, result in zip(places, mapper(restore_tile, calls), strict=True):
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


def enlarged(window: Iterable[slice], factor: int) -> Window:
    """From the input's pixels to the result's."""
    *planes, rows, columns = window
    return (*planes, *(slice(s.start * factor, s.stop * factor) for s in (rows, columns)))
