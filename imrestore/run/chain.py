"""The plans that come from one diagnosis. They run one after another on each tile."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from imrestore.compiling import BACKEND
from imrestore.image import metrics
from imrestore.image.arrays import Array, Shape, Window, relative
from imrestore.image.resizing import scaled
from imrestore.image.shot import Shot
from imrestore.run.checks import check_reference
from imrestore.run.findings import Findings, findings_in
from imrestore.run.result import Result, StepReport
from imrestore.solvers.driver import LogRow, Solution, Watch
from imrestore.steps.base import Shots, Step
from imrestore.steps.denoise.time import Pooling
from imrestore.steps.minimisation import Minimisation
from imrestore.steps.plan import Place, Plan, Restored, Tile

SCORING = 150  # bytes for each sample, that SSIM takes


@dataclass(frozen=True)
class Chain:
    plans: tuple[Plan, ...]
    seconds: float = 0.0  # that measuring and deciding took
    findings: Findings = Findings()  # noqa: RUF009 (it is immutable)

    @property
    def minimisation(self) -> Minimisation | None:
        return next((plan for plan in self.plans if isinstance(plan, Minimisation)), None)

    @property
    def uses_time(self) -> bool:
        return any(isinstance(plan, Pooling) for plan in self.plans)

    @property
    def marks(self) -> Array | None:
        """The dust that was found, if it was sought."""
        return next((plan.choices["mask"] for plan in self.plans if "mask" in plan.choices), None)

    @property
    def shape(self) -> Shape:
        return self.plans[-1].shape

    @property
    def zoom(self) -> float:
        return math.prod(plan.zoom for plan in self.plans)

    def shot_after(self, shot: Shot, result: Any) -> Shot:
        """Returns the result of a run on this shot, as the next step gets it."""
        if any(plan.descreens for plan in self.plans):
            shot = replace(shot, origin=shot.origin._replace(is_descreened=True))
        return shot.after_a_step(result)

    def with_minimisation(self, new: Minimisation) -> Self:
        return replace(self, plans=tuple(new if p is self.minimisation else p for p in self.plans))

    def strengthened(self, factor: float) -> Self:
        return replace(self, plans=tuple(plan.strengthened(factor) for plan in self.plans))

    def bytes_for(self, shape: Shape, scored: bool) -> float:
        """Returns an estimate of the peak, for a run on an input of this shape."""
        scoring = SCORING * math.prod(shape) * self.zoom**2
        return max(plan.bytes_for(shape) for plan in self.plans) + (scoring if scored else 0)

    def repaired(self, z: Array, neighbours: Sequence[Array] = ()) -> Array:
        """Runs the plans that come before the solver, on a whole image."""
        for plan in self.plans[: self.plans.index(self.minimisation)]:
            z = plan.run(Tile(z, neighbours=neighbours)).image
        return z

    def run(
        self,
        z: Array,
        watch: Watch,
        reference: Array | None = None,
        place: Place | None = None,
        peak: float | None = None,
        neighbours: Sequence[Array] = (),
    ) -> Result:
        """Runs all the plans on an image or, with a `place`, on a tile whose core is kept."""
        started = time.perf_counter()
        kept = self._core(place) if place else ()
        peak = peak or (1.0 if reference is None else metrics.peak(reference))

        def psnr(image: Array) -> float:
            assert reference is not None
            check_reference(image[:, *kept].shape, reference.shape)
            return metrics.psnr(image[:, *kept], reference, peak)

        watch = watch if reference is None else replace(watch, psnr=psnr)
        tile = Tile(z, place, neighbours=neighbours, watch=watch)
        solution = Solution(z, [LogRow(0, 0.0, *[None] * 4)], True, "none")
        reports = []
        solver = self.minimisation
        for plan in self.plans:
            wraps = solver and solver.boundary == "periodic" and tile.original is not None
            if wraps and plan.action and not place:
                output = _run_wrapped(plan, tile)
            else:
                output = plan.run(tile)
            original = tile.pixels if output.solution else tile.original
            tile = replace(tile, pixels=output.image, original=original)
            solution = output.solution or solution
            report = StepReport(
                name=plan.name,
                remarks=plan.found,
                action=plan.action,
                pixels=output.pixels,
                noun=plan.noun,
                warning=plan.warning,
                size=tile.pixels[:1, *kept].size if plan.warning else 0,
                doubt=output.doubt,
            )
            reports.append(report)
        image = tile.pixels[:, *kept]
        history = solution.history
        ssim = None
        if reference is not None:  # later steps may have changed what the solver left
            history = [*history[:-1], history[-1]._replace(psnr=psnr(tile.pixels))]
            ssim = metrics.ssim(image, reference, peak)
        return Result(
            image=image,
            history=history,
            converged=solution.converged,
            solver=solution.solver,
            backend=BACKEND,
            seconds=self.seconds + time.perf_counter() - started,
            ssim=ssim,
            steps=reports,
            **{key: value for plan in self.plans for key, value in plan.choices.items()},
        )

    def _core(self, place: Place) -> Window:
        """The window of a tile's output that is kept, without its margins."""
        pairs = list(zip(place.corner, place.core, strict=True))
        core = tuple(slice(at + part.start, at + part.stop) for at, part in pairs)
        start = tuple(slice(at, at) for at, _ in pairs)
        return relative(enlarged(core, self.zoom), enlarged(start, self.zoom))


def _run_wrapped(plan: Plan, tile: Tile) -> Restored:
    """Runs a plan that follows the solver on a periodic image, with the margins that tiles get."""
    assert tile.original is not None
    size = tile.pixels.shape[1:]
    rim = math.ceil(max(plan.margin) / plan.period) * plan.period
    z, x = (
        np.pad(a, [(0, 0), *[(rim, rim)] * len(size)], "wrap") for a in (tile.original, tile.pixels)
    )
    core = tuple(slice(rim, rim + n) for n in size)
    output = plan.run(Tile(x, Place((-rim,) * len(size), size, core), z))
    return output._replace(image=output.image[:, *core])


def planned(step: Step, shots: Shots) -> Chain:
    """Diagnoses the shots and makes the step's plans for them. It runs none of them."""
    started = time.perf_counter()
    diagnosis = step.diagnose(shots)
    plans = tuple(step.plans(shots, diagnosis))
    return Chain(plans, time.perf_counter() - started, findings_in(shots, diagnosis, plans))


def enlarged(window: Window, zoom: float) -> Window:
    """Maps a window of the input to the output, which is `zoom` times as large."""
    *planes, rows, columns = window
    return (*planes, *(slice(scaled(s.start, zoom), scaled(s.stop, zoom)) for s in (rows, columns)))
