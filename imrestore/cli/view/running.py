"""Restores several pictures in the background, as a command would."""

import gc
import threading
from collections.abc import Callable, Sequence
from contextlib import closing
from multiprocessing import active_children
from typing import Any

from imrestore.errors import RestoreError
from imrestore.run import dispatch
from imrestore.run.job import Listener, Outcome, guarded
from imrestore.run.request import Job, Request


class Run(Listener):
    """`finished` hears of each job that was done or has failed, and of none that was stopped."""

    def __init__(
        self, request: Request, jobs: Sequence[Job], finished: Callable[[Outcome], None]
    ) -> None:
        self._finished = finished
        self._waiting = dict.fromkeys(jobs)
        self._total = sum(len(job.members) for job in jobs)
        self._done = 0
        self._failed = 0
        self._share = 0.0  # of the job that runs in this process
        self._stopping = threading.Event()
        self._others = set(active_children())  # processes that are not its workers
        self._thread = threading.Thread(target=self._work, args=(request,), daemon=True)
        self._thread.start()

    @property
    def active(self) -> bool:
        return self._thread.is_alive()

    def stop(self, patience: float = 0) -> None:
        """Waits at most so many seconds. A worker takes back its unfinished files as it ends."""
        if self.active:
            self._stopping.set()
            for worker in set(active_children()) - self._others:
                worker.terminate()
        if patience:
            self._thread.join(patience)
            # This lets go of the ended workers' semaphores, of which loky would warn at exit.
            active_children()
            gc.collect()

    def progress(self, done: float, stage: str) -> None:
        if self._stopping.is_set():
            raise RestoreError("stopped")
        self._share = done

    def state(self) -> dict[str, Any]:
        return {
            "active": self.active,
            "stopped": self._stopping.is_set(),
            "total": self._total,
            "done": self._done,
            "failed": self._failed,
            "share": self._share,
        }

    def _work(self, request: Request) -> None:
        jobs = list(self._waiting)
        if not jobs:
            return
        whole = Outcome(jobs[0])
        with guarded(whole), closing(dispatch.outcomes(request, jobs, self)) as outcomes:
            for outcome in outcomes:
                stopped = self._stopping.is_set()
                if not (stopped and outcome.error):
                    self._count(outcome)
                if stopped:
                    return
        for job in list(self._waiting):  # the run itself has failed
            self._count(Outcome(job, error=whole.error))

    def _count(self, outcome: Outcome) -> None:
        del self._waiting[outcome.job]
        self._finished(outcome)
        self._share = 0.0
        if outcome.error:
            self._failed += len(outcome.job.members)
        else:
            self._done += len(outcome.job.members)
