"""Shares out the jobs of a batch: to this process, to others, or to a cluster with our storage."""

import math
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from contextvars import copy_context
from dataclasses import is_dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from msgspec import structs

from imrestore.config import FILE_KEYS, Settings, located
from imrestore.errors import warn
from imrestore.priors import is_network
from imrestore.run.executors import default_jobs, executor_for
from imrestore.run.executors.base import Executor, share
from imrestore.run.job import Helpers, Listener, Outcome, run_job
from imrestore.run.memory import Budget, jobs_within
from imrestore.run.request import PIPE, Job, Request
from imrestore.threads import thread_count

LARGE = 64 << 20  # bytes of input, past which a job in a batch is shared out by tiles


def outcomes(
    request: Request,
    jobs: Sequence[Job],
    listener: Listener,
    processes: int | None = None,
    scheduler: str | None = None,
    announce: Callable[[str], None] | None = None,
) -> Generator[Outcome, None, None]:
    """Yields the outcomes as they come. Closing it stops the work."""
    if jobs and scheduler:
        yield from _on_cluster(request, jobs, listener, scheduler)
    elif len(jobs) > 1:
        count = min(processes or default_jobs(request.threads), len(jobs))
        count = min(count, jobs_within(request.max_memory))
        with executor_for(count, None, request.threads, announce) as executor:
            yield from _by_files(executor, request, {job: job for job in jobs}, listener)
    elif jobs:
        yield run_job(request, jobs[0], listener=listener)


def _on_cluster(
    request: Request, jobs: Sequence[Job], listener: Listener, address: str
) -> Iterator[Outcome]:
    """A batch is shared out by files. A lone or a large image is read here, and its tiles are."""
    from imrestore.run.executors.cluster import connected

    by_tiles = [job for job in jobs if len(jobs) == 1 or _size(job) > LARGE]
    by_files = {_portable(job): job for job in jobs if job not in by_tiles}
    with connected(address, request.threads) as cluster:
        yield from _by_files(cluster, _portable(request), by_files, listener)
        for job in by_tiles:
            limited = (worker for worker in cluster.workers if worker.ceiling)
            memories = (Budget(None, w.tasks, w.ceiling).for_work for w in limited)
            mapper = partial(cluster.starmap, memory=Budget(request.max_memory).for_work)
            helpers = Helpers(mapper, min(memories, default=math.inf))
            outcome = run_job(request, job, listener=listener, helpers=helpers)
            if cluster.lost:
                raise cluster.lost
            yield outcome


def _by_files(
    executor: Executor, request: Request, jobs: dict[Job, Job], listener: Listener
) -> Iterator[Outcome]:
    """`jobs` has each as the user named it, under the form in which a worker gets it."""
    for (job,), outcome, error in executor.map(
        partial(_run_in_worker, request, os.getpid()),
        zip(jobs),
        lambda arguments, message: listener.warning(jobs[arguments[0]], message),
    ):
        yield Outcome(jobs[job], error=str(error)) if error else replace(outcome, job=jobs[job])


class _Relay(Listener):
    """Passes a job's warnings to the executor, which listens outside the job."""

    def __init__(self) -> None:
        self._outside = copy_context()

    def warning(self, job: Job, message: str) -> None:
        self._outside.copy().run(warn, message)


def _run_in_worker(request: Request, sender: int, job: Job) -> Outcome:
    tasks, ceiling = share()
    request = replace(request, threads=thread_count())
    outcome = run_job(request, job, tasks, _Relay(), ceiling=ceiling)
    if outcome.error and os.getppid() != sender and not os.path.lexists(job.input):
        outcome.error += ", and that the workers share this storage"
    return outcome


def _size(job: Job) -> int:
    with suppress(OSError):
        return sum(path.stat().st_size for path in job.parts or [job.input])
    return 0


def _portable(value: Any) -> Any:
    """Makes every path in the value absolute, since workers have working folders of their own."""
    if isinstance(value, Path):
        return value if value == PIPE else value.absolute()
    if isinstance(value, Settings):
        return _located(value)
    if isinstance(value, tuple):
        return tuple(map(_portable, value))
    if isinstance(value, dict):
        return {key: _portable(each) for key, each in value.items()}
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **_portable(vars(value)))
    return value


def _located(settings: Settings) -> Settings:
    files = {key: located(getattr(settings.degradation, key), Path.cwd()) for key in FILE_KEYS}
    model = settings.model
    if is_network(model.prior):
        model = structs.replace(model, prior=located(model.prior, Path.cwd()))
    return structs.replace(
        settings, degradation=structs.replace(settings.degradation, **files), model=model
    )
