"""Carries out the runs that the folder does not hold yet: here, in processes or on a cluster."""

import hashlib
import inspect
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from imrestore.errors import RestoreError, collected_warnings, internal, warn
from imrestore.image.arrays import Array
from imrestore.run import recording, records
from imrestore.run.executors import executor_for, physical_cores
from imrestore.run.executors.base import Executor, Finished
from imrestore.run.experiments.folder import Folder, fits_png
from imrestore.run.experiments.running import (
    FAILED,
    UNSUITABLE,
    Contest,
    Entrant,
    Finish,
    Minimiser,
    Rules,
    Whole,
    attempt,
)
from imrestore.run.experiments.tasks import Task, Tasks
from imrestore.run.memory import jobs_within
from imrestore.run.python import blas
from imrestore.run.request import PIPE, Job, Request
from imrestore.solvers import custom
from imrestore.solvers.forms import Unsuitable
from imrestore.threads import using_threads


class Progress:
    """Hears of an experiment while it runs. This one does nothing."""

    def begin(self, total: int, done: int) -> None:
        """`done` runs were found in the folder."""

    def advance(self, done: int, stage: str) -> None:
        """`stage` says what is under way."""

    def announce(self, message: str) -> None:
        """A worker has to compile its loops."""


class Schedule:
    def __init__(self, tasks: Tasks, folder: Folder) -> None:
        self._tasks = tasks.all
        self._made = tasks.made
        self._folder = folder
        self._checksum = cache(records.checksum)

    def _problem_key(self, task: Task) -> str:
        """Returns a checksum of all that the problem and its minimiser depend on."""
        request = task.run.request
        files = [self._checksum(path) for path in task.inputs]
        settings = [(stage.name, stage.settings, stage.arguments) for stage in request.stages]
        tolerance = task.run.rules.tolerance
        return _digest(_code(), files, settings, request.simulate, tolerance)

    def _key(self, task: Task) -> str | None:
        """Returns a checksum of all that a run depends on. A function may hide a part of that."""
        run, solver = task.run, task.run.entrant.solver
        if callable(solver) or callable(run.request.settings.model.prior):
            return None
        source = None
        if not custom.is_built_in(solver):
            module = inspect.getmodule(custom.function_of(solver))
            source = self._checksum(Path(getattr(module, "__file__", None) or os.devnull))
        names = [path.name for path in task.outputs]
        return _digest(self._problem_key(task), run.entrant, run.rules, source, names)

    def carry_out(
        self, jobs: int | None, scheduler: str | None, progress: Progress
    ) -> list[Finish]:
        """Returns how each task ended, in their order."""
        for path, pixels in self._made.items():
            self._folder.write_pixels(path, pixels)
        keys = [self._key(task) for task in self._tasks]
        kept = (self._folder.finished(key) if key else None for key in keys)
        finishes = {number: finish for number, finish in enumerate(kept) if finish}
        waiting = [number for number in range(len(self._tasks)) if number not in finishes]
        progress.begin(len(self._tasks), len(finishes))

        with ExitStack() as exits:
            count = min(jobs or physical_cores(), physical_cores(), jobs_within(None), len(waiting))
            executor = None
            if waiting and (scheduler or count > 1):
                executor = exits.enter_context(executor_for(count, scheduler, 1, progress.announce))
            progress.advance(len(finishes), "finding minimisers")
            errors = self._find_minimisers(executor, [self._tasks[n] for n in waiting])
            for number in waiting:
                if error := errors.get(self._problem_key(self._tasks[number])):
                    finishes[number] = Finish(FAILED, error)
            progress.advance(len(finishes), "")
            calls = (self._call(number) for number in waiting if number not in finishes)
            for (number, *_), value, failure in _mapped(executor, _run, calls):
                if failure:
                    finishes[number] = Finish(FAILED, str(failure))
                else:
                    finishes[number] = self._save(self._tasks[number], keys[number], *value)
                progress.advance(len(finishes), "")
        for number, finish in finishes.items():
            if finish.status == FAILED:  # an older picture would pass for this run's
                self._folder.remove_if_ours(self._tasks[number].job.output)
                self._folder.remove_if_ours(self._tasks[number].preview)
        return [finishes[number] for number in range(len(self._tasks))]

    def _find_minimisers(self, executor: Executor | None, tasks: list[Task]) -> dict[str, str]:
        """Keeps in the folder those that these tasks need. Returns any errors by their problem."""
        problems = {self._problem_key(t): t for t in tasks if t.run.rules.needs_minimiser}
        calls = (
            (key, *_sendable(task), task.run.rules)
            for key, task in problems.items()
            if not self._folder.minimiser(key)
        )
        errors = {}
        for (key, *_), value, failure in _mapped(executor, _minimise, calls):
            if failure:
                errors[key] = str(failure)
            else:
                self._folder.keep_minimiser(key, *value)
        return errors

    def _call(self, number: int) -> tuple[Any, ...]:
        task = self._tasks[number]
        run = task.run
        kept = (
            self._folder.minimiser(self._problem_key(task)) if run.rules.needs_minimiser else None
        )
        return number, *_sendable(task), run.entrant, run.rules, *(kept or (None, []))

    def _save(
        self, task: Task, key: str | None, finish: Finish, image: Array | None, given: Array
    ) -> Finish:
        pictures = {}
        if task.job.degraded:
            pictures[task.job.degraded] = given
        if image is not None:
            pictures[task.job.output] = image
        if image is not None and fits_png(image):
            pictures[task.preview] = np.nan_to_num(image)
        for path in task.outputs:
            if path in pictures:
                self._folder.write_pixels(path, pictures[path])
            else:
                self._folder.remove_if_ours(path)  # it would pass for this run's
        if key:
            self._folder.keep(key, finish, pictures)
        return finish


def _sendable(task: Task) -> tuple[Request, Job]:
    """Returns the problem without its outputs, so that a worker only reads."""
    return task.run.request, replace(task.job, output=PIPE, degraded=None)


def _digest(*values: object) -> str:
    return hashlib.sha256(ascii(values).encode()).hexdigest()[:32]


@cache
def _code() -> str:
    """Returns a checksum of this package, since researchers edit a clone between runs."""
    files = sorted(Path(__file__).parents[2].rglob("*.py"))
    return records.combined([recording.version(), *map(records.checksum, files)])


def _mapped(
    executor: Executor | None, function: Callable[..., Any], calls: Iterable[tuple[Any, ...]]
) -> Iterator[Finished]:
    """Like `Executor.map`, and in this process if there is none."""
    if executor:
        yield from executor.map(function, calls)
        return
    for arguments in calls:
        try:
            with using_threads(1), np.errstate(all="ignore"):
                finished = Finished(arguments, function(*arguments))
        except RestoreError as error:
            finished = Finished(arguments, error=error)
        except Exception as error:
            if any(isinstance(a, Entrant) and callable(a.solver) for a in arguments):
                raise  # the author of a function wants its traceback
            finished = Finished(arguments, error=RestoreError(internal(error)))
        yield finished


def _minimise(key: str, request: Request, job: Job, rules: Rules) -> tuple[Minimiser, list[str]]:
    with collected_warnings() as warnings, blas.limited(True):
        return Contest(request, job).race(rules).minimiser(rules.tolerance), warnings


def _run(
    number: int,
    request: Request,
    job: Job,
    entrant: Entrant,
    rules: Rules,
    minimiser: Minimiser | None,
    earlier_warnings: list[str],
) -> tuple[Finish, Array | None, Array]:
    """Returns how the run ended, its picture, and the data that it was given."""
    with collected_warnings() as warnings, blas.limited(True):
        for message in earlier_warnings:
            warn(message)
        contest = Contest(request, job)
        course = contest.race(rules) if minimiser else Whole(contest)
        try:
            finish, image = attempt(course, entrant, rules, minimiser)
        except Unsuitable as reason:
            finish, image = Finish(UNSUITABLE, str(reason)), None
    return replace(finish, warnings=warnings), image, contest.given
