"""Runs jobs, or the tiles of one image, on a Dask cluster whose workers share our storage."""

import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from imrestore.config.schema import FILE_KEYS, Settings, located
from imrestore.errors import RestoreError, collected_warnings, warn
from imrestore.jobs.memory import Budget
from imrestore.jobs.request import PIPE, Job, Request
from imrestore.jobs.run import Helpers, Listener, Outcome, run_job
from imrestore.jobs.scheduler import Scheduler, connected
from imrestore.priors import is_network
from imrestore.threads import using_threads

LARGE_FILE = 64 << 20  # bytes, past which a file in a batch is shared out by tiles
USABLE = 0.5  # of a worker's memory limit. Dask starts to spill at 0.6, and pauses it at 0.8.


def run_on_cluster(
    request: Request, jobs: Sequence[Job], address: str, listener: Listener
) -> Iterator[Outcome]:
    """A batch is shared out by files. A lone or a large image is read here, and its tiles are."""
    by_tiles = dict.fromkeys(j for j in jobs if len(jobs) == 1 or _size(j.input) > LARGE_FILE)
    with connected(address) as scheduler:
        yield from _by_files(scheduler, request, (job for job in jobs if job not in by_tiles))
        for job in by_tiles:
            shares = (
                Budget(int(USABLE * limit), threads).bytes
                for limit, threads in scheduler.workers
                if limit
            )
            helpers = Helpers(partial(_map, scheduler, request), min(shares, default=np.inf))
            outcome = run_job(request, job, listener=listener, helpers=helpers)
            if scheduler.lost:
                raise scheduler.lost
            yield outcome


def _by_files(scheduler: Scheduler, request: Request, jobs: Iterator[Job]) -> Iterator[Outcome]:
    request, running = _portable_request(request), dict[Future[Any], Job]()
    while True:
        for job in itertools.islice(jobs, max(scheduler.appetite - len(running), 0)):
            running[scheduler.submit(_run_remotely, request, _portable(job))] = job
        if not running:
            return
        for future in scheduler.finished(running):
            job = running.pop(future)
            try:
                outcome = replace(scheduler.result(future), job=job)
            except RestoreError as error:
                if scheduler.lost:
                    raise
                outcome = Outcome(job, error=str(error))
            yield outcome


def _map(
    scheduler: Scheduler,
    request: Request,
    function: Callable[..., Any],
    calls: Iterable[tuple[Any, ...]],
) -> Iterator[Any]:
    """Like starmap. Only a few calls are under way at once, which bounds the memory here.

    The arguments travel within each task, so the scheduler can run it again if a worker dies.
    """
    futures, room = deque[Future[Any]](), Budget(request.max_memory).bytes

    def oldest() -> Any:
        result, messages = scheduler.result(futures.popleft())
        for message in messages:
            warn(message)
        return result

    for arguments in calls:
        futures.append(scheduler.submit(_call_remotely, request.threads, function, arguments))
        size = 3 * sum(getattr(argument, "nbytes", 0) for argument in arguments)
        while futures and (len(futures) >= scheduler.appetite or len(futures) * size > room):
            yield oldest()
    while futures:
        yield oldest()


# A worker runs as many tasks at once as it has threads, so each task takes one unless told to.


def _call_remotely(
    threads: int | None, function: Callable[..., Any], arguments: tuple[Any, ...]
) -> tuple[Any, list[str]]:
    with (
        collected_warnings() as messages,
        using_threads(threads or 1),
        np.errstate(all="ignore"),
    ):
        return function(*arguments), messages


def _run_remotely(request: Request, job: Job) -> Outcome:
    from distributed import get_worker

    worker = get_worker()
    ceiling = worker.memory_manager.memory_limit or 0
    limit = min(filter(None, (request.max_memory, int(USABLE * ceiling))), default=None)
    request = replace(request, max_memory=limit, threads=request.threads or 1)
    outcome = run_job(request, job, worker.state.nthreads, ceiling=ceiling)
    if outcome.error and not os.path.lexists(job.input):
        outcome.error += ", and that the workers share this storage"
    return outcome


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0


def _portable(record: Any) -> Any:
    """Returns it with absolute paths, since workers have working folders of their own."""
    paths = {k: v for k, v in vars(record).items() if isinstance(v, Path) and v != PIPE}
    companions = tuple((role, path.absolute()) for role, path in record.companions)
    return replace(record, companions=companions, **{k: p.absolute() for k, p in paths.items()})


def _portable_request(request: Request) -> Request:
    stages = (replace(stage, settings=_located(stage.settings)) for stage in request.stages)
    return _portable(replace(request, stages=tuple(stages)))


def _located(settings: Settings) -> Settings:
    change, degradation, model = msgspec.structs.replace, settings.degradation, settings.model
    for key in FILE_KEYS:
        degradation = change(degradation, **{key: located(getattr(degradation, key), Path.cwd())})
    if is_network(model.prior):
        model = change(model, prior=located(model.prior, Path.cwd()))
    return change(settings, degradation=degradation, model=model)
