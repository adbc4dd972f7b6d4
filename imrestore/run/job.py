"""One job from start to finish. It runs the same here, in a worker process and on a cluster."""

import math
import stat
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from imrestore.errors import ConfigError, RestoreError, collected_warnings, internal
from imrestore.image.arrays import Array, Shape
from imrestore.image.resizing import nearest
from imrestore.io.disk import check_writable, keep_as_private_as
from imrestore.io.formats import sniff
from imrestore.io.lazy import DiskArray
from imrestore.io.psf import check_holds
from imrestore.io.transaction import transaction
from imrestore.run import memory, overwriting, side_files
from imrestore.run.account import account_of
from imrestore.run.chain import Chain, enlarged, planned
from imrestore.run.checks import check_reference, warn_of_failures
from imrestore.run.findings import Findings
from imrestore.run.folders import file_type
from imrestore.run.inputs import Inputs
from imrestore.run.memory import Budget
from imrestore.run.merging import joined, merged
from imrestore.run.outputs.output import Output, OutputFrame
from imrestore.run.recording import Recorder
from imrestore.run.request import HOLD_FLOATS, PIPE, Job, Request
from imrestore.run.result import Result, StepReport
from imrestore.run.stages import FIX
from imrestore.run.tiling import tiles
from imrestore.run.tiling.dry_run import paced_like_tiles
from imrestore.run.tiling.footprint import AT_ONCE, largest_tile, samples_within
from imrestore.solvers.driver import Watch
from imrestore.steps.base import NEIGHBOUR, Input, Shots
from imrestore.steps.denoise.time import Pooling
from imrestore.threads import cores, starmap, using_threads
from imrestore.wording import counted, listed


@dataclass
class Outcome:
    """`facts` are the keys of the JSON line. `steps` and `remarks` add to the summary."""

    job: Job
    facts: dict[str, Any] = field(default_factory=dict)
    steps: list[StepReport] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    source: str = ""  # what the summary calls the input, if not by the job's name
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    misconfigured: bool = False  # the settings are at fault, not the input


class Listener:
    """Hears of a job while it runs. This one does nothing."""

    def progress(self, done: float, stage: str) -> None:
        """`done` is a fraction, and `stage` a word."""

    def warning(self, job: Job, message: str) -> None:
        """The outcome repeats it."""


class Helpers(NamedTuple):
    """Other machines, which take tiles through the `mapper`, each with so much `memory`."""

    mapper: tiles.Mapper
    memory: float


@contextmanager
def guarded(outcome: Outcome, tell: Callable[[str], None] | None = None) -> Iterator[None]:
    """Puts warnings and any failure into the outcome, so that no input can stop the others."""
    with collected_warnings(tell) as outcome.warnings, np.errstate(all="ignore"):
        try:
            yield
        except RestoreError as error:
            outcome.error, outcome.misconfigured = str(error), isinstance(error, ConfigError)
        except OSError as error:
            outcome.error = f"{error.strerror or error}; check the path, and the disk's free space"
        except Exception as error:
            outcome.error = internal(error)


def run_job(
    request: Request,
    job: Job,
    jobs: int = 1,
    listener: Listener | None = None,
    helpers: Helpers | None = None,
    ceiling: int | None = None,
) -> Outcome:
    """Reads, restores and writes one job. Errors go into the outcome.

    So many `jobs` share this machine, or a process whose memory has this `ceiling`.
    """
    outcome, started, listener = Outcome(job), time.perf_counter(), listener or Listener()
    threads = request.threads or max(cores() // jobs, 1)
    with guarded(outcome, partial(listener.warning, job)), using_threads(threads):
        budget = Budget(request.max_memory, jobs, ceiling)
        _check_writable(job)
        listener.progress(0, "reading")
        recorder = Recorder(request, job)
        inputs = Inputs(request, job, budget)
        keep_as_private_as(*job.parts, None if job.input == PIPE else job.input)
        with transaction():
            tile_bytes = None
            if request.command == "degrade":
                _degrade(inputs, job, budget, listener)
            else:
                restoration = _Restoration(inputs, outcome, budget, listener, helpers)
                outcome.facts = restoration.run()
                tile_bytes = restoration.tile_bytes
                outcome.facts["seconds"] = round(time.perf_counter() - started, 4)
            recorder.write(outcome.facts, tile_bytes)
            if kept := overwriting.reason_to_keep(job):  # someone was at it while this ran
                raise RestoreError(f"{kept}; move it away, and try again")
    return outcome


def _check_writable(job: Job) -> None:
    # Checking makes the folder, which a mistyped input should not leave behind.
    if job.input == PIPE or file_type(job.input):
        for path in (path for member in job.members for path in member.outputs):
            check_writable(path, file_type(path) == stat.S_IFDIR and bool(sniff(path)))


def _degrade(inputs: Inputs, job: Job, budget: Budget, listener: Listener) -> None:
    shapes, count = inputs.frames.shapes, len(inputs.frames)
    budget.overhead = memory.overhead(inputs.bytes_held(shapes), ())
    budget.check(40 * max(map(math.prod, shapes)), "use a smaller image, or --slices")
    output = Output(inputs, job.output, shapes, degraded=True)
    for number in range(count):
        listener.progress(number / count, "degrading")
        clean, _ = inputs.loaded(number)
        output.put(number, inputs.steps[0].degraded(clean, number)[0].pixels)
    listener.progress(1, "writing")
    output.save()


class _Restoration:
    def __init__(
        self,
        inputs: Inputs,
        outcome: Outcome,
        budget: Budget,
        listener: Listener,
        helpers: Helpers | None,
    ) -> None:
        self.inputs, self.outcome, self.job = inputs, outcome, outcome.job
        self.budget, self.listener, self.helpers = budget, listener, helpers
        self.request, steps = inputs.request, inputs.steps
        self.whole = self.request.simulate or not all(step.tileable for step in steps)
        self.output = Output(inputs, self.job.output, self._checked_shapes())
        self.degraded: list[Output] = []
        self.tile_bytes: int | None = None  # by which the tiles were cut, for the record
        self.shown: list[Array] = []  # in the report: before and after
        self.tiled = False
        self.marks: list[Array] = []
        self.findings: list[Findings] = []

    def _checked_shapes(self) -> list[Shape]:
        """Returns the shapes of the output's frames, or refuses a run that memory cannot hold."""
        inputs, simulate = self.inputs, self.request.simulate
        shapes = inputs.frames.shapes
        if inputs.sinograms:
            shapes = [inputs.sinograms.shape] * len(shapes)
        stages = []
        for step in inputs.steps:
            stages.append((step, largest := max(shapes, key=math.prod)))
            memory.check_output_size(step, largest, simulate)
            shapes = [step.output_shape(shape, simulate) for shape in shapes]
        self.budget.overhead = memory.overhead(inputs.bytes_held(shapes), stages)
        if self.whole:
            self.budget.check(*max(step.least_bytes(shape, simulate) for step, shape in stages))
        else:
            work = min(memory.SMALL_TILE, 500 * math.prod(max(shapes, key=math.prod)))
            enlarges = any(step.zoom > 1 for step in inputs.steps)
            self.budget.check(work, "lower --factor" if enlarges else "use a smaller image")
        return shapes

    def run(self) -> dict[str, Any]:
        job, frames = self.job, self.inputs.frames
        parts = [self._frame(number) for number in range(len(frames))]
        result = merged(parts, [math.prod(shape) for shape in frames.shapes])
        warn_of_failures(result, self.request.settings.stop)
        self.outcome.steps = result.steps
        pooled = any(step.name == Pooling.name for step in result.steps)
        remarks = self.outcome.remarks
        if self.tiled:
            remarks.append("in tiles")
        if self.request.input is Input.BURST:
            if others := len(job.parts) - 1:
                self.outcome.source = f"{self.inputs.base_name} and {others:,} more"
        elif job.parts:
            remarks.append(f"{len(job.parts)} files as one volume")
        if len(frames) > 1 and not pooled:
            remarks.append(f"{self._frames_text()} restored separately")
        self.listener.progress(1, "writing")
        title = self._title(result)
        side_files.write(job, self.inputs, result, parts, self.shown, title)
        if job.mask:
            side_files.write_mask(job.mask, self.marks)
        for output in self.degraded:
            output.save()
        warnings = self.outcome.warnings
        # What the file cannot hold, such as metadata, is told but casts no doubt on the picture.
        warned = bool(warnings)
        self.output.save([each.output for each in job.slices])
        account = account_of(self.findings, result.steps, warned or self.output.is_out_of_range)
        return side_files.facts(result) | account._asdict() | {"warnings": list(warnings)}

    def _frames_text(self) -> str:
        frames = self.inputs.frames
        if not self.request.input.is_picture:
            return counted(len(frames), "slice")
        return listed([counted(count, noun) for noun, count in frames.counts])

    def _title(self, result: Result) -> str:
        """What the report says was done."""
        if self.request.command == FIX:
            return account_of(self.findings, result.steps).summary
        prior = f" with the {result.prior} prior" if result.prior else ""
        model = f" and the {result.model} model" if result.model else ""
        return self.request.command + prior + model

    def _frame(self, number: int) -> Result:
        """Takes a frame through every stage, with floats between them, and into the output."""
        inputs, stages, results = self.inputs, self.inputs.stages, list[Result]()
        self._progress(number, 0, 0, "estimating")
        lazy = inputs.shots(number), inputs.reference(number)
        shots, reference = inputs.loaded(number) if self.whole else lazy
        given, shots = shots[0].pixels, [*shots, *inputs.neighbours(number)]
        for turn, step in enumerate(inputs.steps):
            self._progress(number, turn, 0, "estimating")
            chain, last = planned(step, shots), turn == len(stages) - 1
            self.findings.append(chain.findings)
            if self.job.psf and chain.minimisation and chain.minimisation.psf is not None:
                check_holds(self.job.psf, chain.minimisation.psf)
            if self.job.mask and (marks := chain.marks) is not None:
                self.marks.append(marks)
            self._progress(number, turn, 0)
            target = (
                OutputFrame(self.output, number)
                if last
                else self._between_stages(chain.shape, shots)
            )
            watch = Watch(self.request.log_every, progress=partial(self._progress, number, turn))
            result = self._run(chain, shots, target, reference if last else None, watch)
            results.append(replace(result, image=np.zeros(0)))
            companions = [
                shot for shot in shots[1:] if shot.role not in (NEIGHBOUR, *step.consumes)
            ]
            shots = shots if last else [chain.shot_after(shots[0], target), *companions]
        if self.job.degraded:
            self._keep_degraded(number, given)
        if self.job.report and not number:
            self._keep_for_report(chain, given, result.image, target)
        return joined(results)

    def _progress(self, frame: int, stage: int, done: float, word: str = "restoring") -> None:
        frames, stages = len(self.inputs.frames), len(self.inputs.stages)
        self.listener.progress((frame + (stage + done) / stages) / frames, word)

    def _between_stages(self, shape: Shape, shots: Shots) -> Any:
        dtype = shots[0].pixels[(slice(1),) * len(shots[0].shape)].dtype
        if self.budget.holds(math.prod(shape) * dtype.itemsize / memory.COPIES):
            return np.empty(shape, dtype)
        return DiskArray.scratch(shape, dtype, self.inputs.scratch)

    def _run(self, chain: Chain, shots: Shots, target: Any, reference: Any, watch: Watch) -> Result:
        """Runs the chain whole or in tiles, and puts its image into the target."""
        z, scored = shots[0].pixels, reference is not None
        others = [shot.pixels for shot in shots if shot.role == NEIGHBOUR and chain.uses_time]
        need = chain.bytes_for(z.shape, scored)
        largest = largest_tile(chain, z.shape[0], shared=bool(self.helpers))
        if not self.whole and (math.prod(z.shape) > largest or need > self._room):
            if scored:
                check_reference(chain.shape, reference.shape)
            most, mapper = self._tiling(chain, z.shape, scored, largest)
            if most < math.prod(z.shape):
                self.tiled = True
                self.tile_bytes = self._room
                return tiles.restore_tiled(chain, z, target, reference, most, watch, mapper, others)
        self.budget.check(need)
        z, tileable = z[...], self.inputs.steps[0].tileable
        chain = paced_like_tiles(chain, z) if tileable else chain
        result = chain.run(
            z, watch, reference[...] if scored else None, neighbours=[o[...] for o in others]
        )
        target[...] = result.image
        return result

    @property
    def _room(self) -> int:
        """The bytes for the work. A repeated run has those of its record, to cut the same tiles."""
        free = min(self.budget.for_work, self.helpers.memory if self.helpers else math.inf)
        return int(min(self.request.settings.limits.tile_bytes or free, self.budget.most_for_work))

    def _tiling(
        self, chain: Chain, shape: Shape, scored: bool, largest: float
    ) -> tuple[float, tiles.Mapper]:
        """Returns the most samples that a tile may have, and what runs the tiles."""
        smallest = tiles.smallest_tile(chain, shape)
        self.budget.check(chain.bytes_for(smallest, scored))
        fitting = max(samples_within(chain, shape, scored, self._room), math.prod(smallest))
        most = min(fitting, largest)
        if self.helpers:
            return most, self.helpers.mapper
        return most, partial(starmap, most=min(int(fitting // most), AT_ONCE))

    def _keep_degraded(self, number: int, z: Array) -> None:
        """Keeps the very floats that were restored, and a rounded copy if the format needs one."""
        if not self.degraded:
            # A scan's data have a shape of their own, and a picture only shrinks by the factor.
            zoom = int(self.inputs.steps[0].zoom)
            shapes = [(*s[:-2], *(n // zoom for n in s[-2:])) for s in self.inputs.frames.shapes]
            shape = shapes if self.request.input.is_picture else z.shape
            for path in filter(None, (self.job.degraded, self.job.unrounded)):
                raw = z.dtype if path.suffix.lower() in HOLD_FLOATS else None
                self.degraded.append(Output(self.inputs, path, shape, raw, True))
        for output in self.degraded:
            output.put(number, z)

    def _keep_for_report(self, chain: Chain, given: Any, image: Array, output: Any) -> None:
        """Of a tiled image, which is not in memory, only the middle is kept."""
        zoom = math.prod(step.zoom for step in self.inputs.steps)
        if image.size:
            given = given[...]
        else:
            middle = tuple(slice(max(n // 2 - 256, 0), min(n // 2 + 256, n)) for n in given.shape)
            given, image = given[middle], output[enlarged(middle, zoom)]
        if self.request.input.is_picture:
            self.shown = [
                given[..., *np.ix_(*map(nearest, given.shape[-2:], image.shape[-2:]))],
                image,
            ]
        elif chain.minimisation:
            self.shown = [chain.minimisation.preview(given), image]
