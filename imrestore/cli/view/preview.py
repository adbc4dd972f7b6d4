"""Computes the visible part of a result, from plans that are made once."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from msgspec import structs

from imrestore.cli.view.choices import Choices, painted
from imrestore.cli.view.display import picked, sampled_places
from imrestore.image.arrays import Array, Window, relative
from imrestore.image.shot import Shot
from imrestore.run.chain import Chain, enlarged, planned
from imrestore.run.inputs import Inputs
from imrestore.run.stages import FIX
from imrestore.run.tiling.dry_run import paced, paced_like_tiles
from imrestore.run.tiling.footprint import largest_tile
from imrestore.run.tiling.tiles import margins_of, restore_tiled
from imrestore.solvers.driver import Watch
from imrestore.steps.plan import Place

PART = 1536  # pixels a side that are computed at a time
KEPT = 6  # plans and whole results
Progress = Callable[[float, str], None]  # which raises if the work is no longer wanted


@dataclass
class Stage:
    """A step's plans for the picture that the steps before it leave."""

    shot: Shot
    chain: Chain
    masked: bool
    results: dict[float, Array] = field(default_factory=dict)  # whole ones, by strength
    paced: dict[float, Chain] = field(default_factory=dict)


class Preview:
    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self._stages = inputs, dict[Any, Stage]()

    def stages(self, choices: Choices, plane: int, progress: Progress) -> list[tuple[Stage, float]]:
        """Returns each with its strength. A step measures all that the one before it leaves, so
        only the last is spared the whole picture.
        """
        key: tuple[Any, ...] = (plane,)
        shot, stages = self._inputs.shots(plane)[0], list[tuple[Stage, float]]()
        # A plan takes its strength when it runs, but a print's dust is found by it.
        names = ["denoise", "deblur", "upscale", *([] if choices.scan else [FIX])]
        plain = {name: structs.replace(getattr(choices, name), strength=1.0) for name in names}
        plain_choices = structs.replace(choices, **plain)
        request = plain_choices.request(slices=True) if choices.steps else None
        for stage in self._inputs.prepared(request.stages) if request else ():
            if stages:
                shot = stages[-1][0].chain.shot_after(shot, _whole(*stages[-1], progress))
                key += (stages[-1][1],)
            masked = choices.has_mask and stage.name == ("dust" if choices.fills else "deblur")
            marks = (choices.inpaint, choices.dust.on) if choices.fills else choices.deblur.strokes
            key += (repr(stage), masked and marks)
            if key not in self._stages:
                progress(0, "Looking at the picture")
                masks = [Shot(self.mask(choices, plane, progress), role="mask")] if masked else []
                chain = planned(stage.step(), [shot, *masks])
                self._stages[key] = Stage(shot, chain, masked)
            self._stages[key] = self._stages.pop(key)  # it is now the latest
            is_steered = stage.name in plain and stage.name in choices.steps
            strength = getattr(choices, stage.name).strength if is_steered else 1
            stages.append((self._stages[key], strength))
        for old in list(self._stages)[:-KEPT]:
            del self._stages[old]
        return stages

    def mask(self, choices: Choices, plane: int, progress: Progress) -> Array:
        size, found = self._inputs.shots(plane)[0].shape[1:], None
        if not choices.fills:
            return painted(choices.deblur.strokes, size)
        if choices.dust.on:
            up_to_dust = Choices(descreen=choices.descreen, dust=choices.dust)
            found = self.stages(up_to_dust, plane, progress)[-1][0].chain.marks
        return painted(choices.inpaint.strokes, size, found)

    def pictures(
        self, choices: Choices, plane: int, window: Window, step: int, progress: Progress
    ) -> tuple[Array, Array]:
        """Returns this window of the input and of the result, with every `step`-th pixel."""
        stages, z = self.stages(choices, plane, progress), self._inputs.shots(plane)[0].pixels
        zoom = stages[-1][0].chain.zoom if stages else 1
        before = picked(z, sampled_places(window, zoom, step))
        if not stages:
            return before, before
        stage, strength = stages[-1]
        solver = stage.chain.minimisation
        # With pixels left out of the data, a part does not come to the same as the whole.
        has_gaps = stage.masked or (solver and solver.formulation.fills_holes)
        if has_gaps or strength in stage.results:
            image = _whole(stage, strength, progress)[:, *enlarged(window, zoom)]
            return before, image[:, ::step, ::step]
        after, side = np.empty_like(before), max(int(PART / zoom), 1)
        spans = (
            [slice(at, min(at + side, w.stop)) for at in range(w.start, w.stop, side)]
            for w in window
        )
        for done, part in enumerate(parts := list(itertools.product(*spans))):
            watch = Watch(progress=partial(_share, progress, done, len(parts)))
            image = _part(stage, strength, part, watch)
            own = relative(enlarged(part, zoom), enlarged(window, zoom))
            kept = (slice(math.ceil(s.start / step), math.ceil(s.stop / step)) for s in own)
            after[:, *kept] = image[:, *(slice(-s.start % step, None, step) for s in own)]
        return before, after


def _share(progress: Progress, done: int, count: int, share: float) -> None:
    progress((done + share) / count, "Restoring")


def _part(stage: Stage, strength: float, window: Window, watch: Watch) -> Array:
    z, solver = stage.shot.pixels, stage.chain.minimisation
    if strength not in stage.paced:
        chain = stage.chain.strengthened(strength)
        # A part agrees with the whole if it takes the same steps. ROF does so by itself.
        stage.paced = {strength: paced(chain, z) if solver and not solver.is_rof else chain}
    margins, period = margins_of(chain := stage.paced[strength], 2)
    ends = zip(window, margins, z.shape[1:], strict=True)
    seen = tuple(
        slice(max(w.start - m, 0) // period * period, min(w.stop + m, n)) for w, m, n in ends
    )
    place = Place(tuple(part.start for part in seen), z.shape[1:], relative(window, seen))
    return chain.run(z[:, *seen], watch, place=place).image


def _whole(stage: Stage, strength: float, progress: Progress) -> Array:
    """Returns what a command would make of it."""
    if strength not in stage.results:
        z, chain = stage.shot.pixels, stage.chain.strengthened(strength)
        watch = Watch(progress=partial(_share, progress, 0, 1))
        if math.prod(z.shape) > (most := largest_tile(chain, z.shape[0], shared=False)):
            restore_tiled(chain, z, image := np.empty(chain.shape, "f"), None, most, watch)
        else:
            image = paced_like_tiles(chain, z[...]).run(z[...], watch).image
        stage.results = {strength: image}
    return stage.results[strength]
