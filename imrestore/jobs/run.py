"""One job from start to finish. It runs the same here, in a worker process and on a cluster."""

import itertools
import math
import stat
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from imrestore import kernels, restoration
from imrestore.blurs.model import BlurModel, ChannelBlurs
from imrestore.errors import ConfigError, RestoreError, collected_warnings, internal, warn
from imrestore.files.disk import atomic, check_writable, is_stream
from imrestore.files.formats import sniff
from imrestore.files.records.log import write_csv
from imrestore.files.records.psf import check_holds, holds_channels, write_psf
from imrestore.images.arrays import Array, Shape
from imrestore.jobs.folders import file_type, identity
from imrestore.jobs.inputs import Inputs
from imrestore.jobs.memory import Budget, size_text
from imrestore.jobs.outputs import Output, Tiles
from imrestore.jobs.request import PIPE, Job, Request
from imrestore.jobs.stopping import if_cut_off
from imrestore.restoration.checks import check_reference, warn_unless_converged
from imrestore.restoration.plan import plan_for
from imrestore.restoration.result import Result
from imrestore.solvers.driver import Record, Watch
from imrestore.tiling import tiles
from imrestore.tiling.footprint import bytes_for, largest_tile, samples_within
from imrestore.tiling.merging import merged
from imrestore.tiling.rehearsal import in_step_with_tiles


@dataclass
class Outcome:
    """`facts` are the keys of the JSON line. `remarks` add to the summary."""

    job: Job
    facts: dict[str, Any] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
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
    """`jobs` share this machine, or a process whose memory has this `ceiling`."""
    outcome, started, listener = Outcome(job), time.perf_counter(), listener or Listener()
    threads = request.threads or max(kernels.cores() // jobs, 1)
    with guarded(outcome, partial(listener.warning, job)), kernels.using_threads(threads):
        budget = Budget(request.max_memory, jobs, ceiling)
        # Checking makes the folder, which a mistyped input should not leave behind.
        if job.input == PIPE or file_type(job.input):
            for path in job.outputs:
                check_writable(path, file_type(path) == stat.S_IFDIR and bool(sniff(path)))
        listener.progress(0, "reading")
        inputs = Inputs(request, job, budget)
        if request.command == "degrade":
            _degrade(inputs, job, budget, listener)
        else:
            outcome.facts = _Restoration(inputs, outcome, budget, listener, helpers).run()
            outcome.facts["seconds"] = round(time.perf_counter() - started, 4)
    return outcome


@contextmanager
def _undone_unless_written(job: Job) -> Iterator[None]:
    """The small files go back to what they were, so that none describes a missing image."""
    old_image = identity(job.output)
    before: dict[Path, bytes | None] = {}
    for path in filter(None, (job.log, job.report, job.psf)):
        with suppress(OSError):
            if not is_stream(path):
                before[path] = path.read_bytes() if path.exists() else None

    def undo() -> None:
        if identity(job.output) != old_image:  # a signal came just after the image took its name
            return
        for path, old in before.items():
            with suppress(OSError, RestoreError):
                if old is None:
                    path.resolve().unlink()
                elif path.read_bytes() != old:
                    with atomic(path) as file:
                        file.write(old)

    try:
        with if_cut_off(undo):
            yield
    except BaseException:
        undo()
        raise


def _shapes(inputs: Inputs) -> list[Shape]:
    """The pages of a scan may differ."""
    return [inputs.frames[number].shape for number in range(len(inputs.frames))]


def _degrade(inputs: Inputs, job: Job, budget: Budget, listener: Listener) -> None:
    shapes, count = _shapes(inputs), len(inputs.frames)
    # A frame is held before and after, in float32 at the least.
    budget.check_free(8 * max(map(math.prod, shapes)), "use a smaller image, or --slices")
    output = Output(inputs, job.output, shapes, degraded=True)
    for number in range(count):
        listener.progress(number / count, "degrading")
        output.put(number, inputs.task_for(number).degrade(inputs.frames[number][...], number))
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
        self.request, self.task = inputs.request, inputs.task
        self.whole = self.request.simulate or not self.task.tileable
        self.shapes = _shapes(inputs)
        for shape in set(self.shapes) if self.whole or self.task.factor > 1 else ():
            budget.check_fits(self.task, shape, self.request.simulate, self.whole)
        results = [self.task.result_shape(shape, self.request.simulate) for shape in self.shapes]
        self.output = Output(inputs, self.job.output, results)
        self.degraded: Output | None = None
        self.shown: list[Any] = []

    def run(self) -> dict[str, Any]:
        job, count = self.job, len(self.inputs.frames)
        parts = [self._frame(number, count) for number in range(count)]
        result = merged(parts, [math.prod(shape) for shape in self.shapes])
        warn_unless_converged(result, self.request.settings.stop)
        if count > 1:
            self.outcome.remarks.append(f"{count} frames restored separately")
        self.listener.progress(1, "writing")
        with _undone_unless_written(job):
            if job.log:
                write_csv(job.log, Record._fields, result.history)
            if job.report:
                from imrestore.files.records.plots import write_report

                name = "".join(c if c.isprintable() else "?" for c in job.input.name)
                title = f"{name}: {self.task.name} with the {result.prior} prior"
                title += f" and the {result.model} model" if result.model else ""
                write_report(job.report, title, self.shown, result.history, parts[0].psf)
            if job.psf:
                self._save_psf(job.psf, result.psf, [part.psf for part in parts])
            if self.degraded:
                self.degraded.save()
            self.output.save()  # last, so that --skip-existing skips only what is complete
        return _facts(result)

    def _save_psf(self, path: Path, psf: Array | None, of_frames: list[Any]) -> None:
        channels = [self.inputs.frames.channel(number) for number in range(len(of_frames))]
        own = dict(sorted(dict(zip(channels, of_frames, strict=True)).items()))
        same = [np.array_equal(other, np.asarray(psf)) for other in of_frames]
        by_channel = all(
            np.array_equal(own[c], p) for c, p in zip(channels, of_frames, strict=True)
        )
        if not all(same) and by_channel and holds_channels(path):
            psf, same = ChannelBlurs.of([BlurModel(each) for each in own.values()]).psf, []
        if not all(same):
            warn(
                f"its frames have different PSFs, and {path} holds that of frame "
                f"{same.index(True) + 1}; restore a frame by itself to save its own"
            )
        if str(self.request.settings.degradation.blur).lower().startswith("varying:"):
            warn(f"the blur varies, and {path} holds that of the middle column")
        write_psf(path, np.ones((1, 1)) if psf is None else psf)

    def _frame(self, number: int, count: int) -> Result:
        def progress(done: float, stage: str = "restoring") -> None:
            self.listener.progress((number + done) / count, stage)

        task, inputs, whole, helpers = (
            self.inputs.task_for(number),
            self.inputs,
            self.whole,
            self.helpers,
        )
        watch = Watch(self.request.log_every, progress=progress)
        progress(0, "estimating")
        frame, reference = inputs.frame(number), inputs.reference(number)
        z, clean = inputs.load(number) if whole else (None, None)
        plan = plan_for(task, frame if z is None else z)
        if not number:
            self.outcome.remarks += plan.remarks
        if self.job.psf and plan.task.psf is not None:
            check_holds(self.job.psf, plan.task.psf)

        progress(0)
        samples = math.prod(frame.shape)
        need = bytes_for(plan, frame.shape, bool(reference))
        largest = largest_tile(plan, frame.shape[0], shared=bool(helpers))
        if not whole and (samples > largest or not self.budget.allows(need)):
            if reference:
                check_reference(task.result_shape(frame.shape, False), reference.shape)
            mapper, memory = helpers or (itertools.starmap, math.inf)
            room = 0.75 * min(self.budget.bytes, memory)
            most = min(samples_within(plan, frame.shape, bool(reference), room), largest)
            output = Tiles(self.output, number)
            result = tiles.restore_tiled(plan, frame, output, reference, most, watch, mapper)
            if not number:
                self.outcome.remarks.append("in tiles")
                middle = tuple(slice(max(n // 2 - 256, 0), n // 2 + 256) for n in frame.shape)
                if self.job.report:
                    self.shown = [
                        restoration.preview(plan, frame[middle])
                        if task.factor > 1
                        else frame[middle],
                        self.output.get(number, tiles.enlarged(middle, task.factor)),
                    ]
            return result

        if whole and not self.budget.allows(need):
            warn(f"this run cannot work in tiles, and may need {size_text(need)} of memory")
        if z is None:
            z, clean = inputs.load(number)
        result = restoration.restore_and_score(in_step_with_tiles(plan, z), z, clean, watch)
        self.output.put(number, result.image)
        if self.job.degraded:
            raw = z.dtype if task.name in ("ct", "mri") else None
            if not self.degraded:
                # A scan's data have a shape of their own, and a picture only shrinks by the factor.
                shapes = [(*s[:-2], *(n // task.factor for n in s[-2:])) for s in self.shapes]
                self.degraded = Output(
                    inputs, self.job.degraded, z.shape if raw is not None else shapes, raw, True
                )
            self.degraded.put(number, z)
        if self.job.report and not number:
            self.shown = [restoration.preview(plan, z), result.image]
        return replace(result, image=np.zeros(0))


def _facts(result: Result) -> dict[str, Any]:
    names = ("iterations", "converged", "energy", "gap", "psnr", "ssim", "seconds", "backend")
    noise = result.noise and {"kind": result.noise.kind, "level": result.noise.level}
    return {
        **{name: getattr(result, name) for name in ("model", "prior", "solver")},
        "lambda": result.lam,
        "noise": noise or {"kind": None, "level": None},
        **{name: getattr(result, name) for name in names},
        "psf_size": None if result.psf is None else list(result.psf.shape),
    }
