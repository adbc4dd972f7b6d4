"""The executor whose workers are processes on this machine."""

import signal
import threading
import warnings
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager, suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any

from loky import ProcessPoolExecutor

from imrestore import compiling
from imrestore.errors import RestoreError, internal
from imrestore.run import stopping
from imrestore.run.executors.base import Arguments, Executor, Share, Tell, run_task
from imrestore.threads import cores

DIED = "its worker process died; if memory ran out, lower --jobs or --max-memory"
GRACE = 0.4  # seconds for the workers to stop, which are within those of the command
POLL_SECONDS = 0.1
WARNING, ANNOUNCEMENT = range(2)  # what a worker may send while it runs a task

_parent: Connection  # in a worker
_sending = threading.Lock()


class Processes(Executor):
    def __init__(self, count: int, threads: int | None, announce: Tell | None = None) -> None:
        self._count = count
        self._threads = threads or max(cores() // count, 1)
        self._announce = announce
        self._workers: list[_Worker] = []
        self._busy: dict[Future[Any], tuple[_Worker, Tell]] = {}
        # loky renews a worker whose memory has grown, which is nothing that the user must know.
        warnings.filterwarnings("ignore", "A worker (stopped|was restarted) while some jobs")

    @property
    def capacity(self) -> int:
        return self._count

    def submit(self, function: Callable[..., Any], arguments: Arguments, tell: Tell) -> Future[Any]:
        task = _run, function, arguments, self._threads, Share(self._count)
        busy = {worker for worker, _ in self._busy.values()}
        for worker in [worker for worker in self._workers if worker not in busy]:
            try:
                future = worker.pool.submit(*task)
                break
            except BrokenExecutor:  # it has died, which is not this task's fault
                self._workers.remove(worker)
                worker.close()
        else:
            with _deaf_to_ctrl_c():
                worker = _Worker()
                self._workers.append(worker)
                future = worker.pool.submit(*task)
        self._busy[future] = worker, tell
        return future

    def wait(self, futures: Collection[Future[Any]]) -> set[Future[Any]]:
        while True:
            done = wait(futures, POLL_SECONDS, FIRST_COMPLETED).done
            self._pass_on_messages()
            if done:
                return done

    def result(self, future: Future[Any]) -> Any:
        self.wait([future])
        del self._busy[future]
        match future.exception():
            case None:
                return future.result()
            case RestoreError() as error:
                raise error
            case BrokenExecutor():
                raise RestoreError(DIED)
            case Exception() as error:  # such as an argument that cannot be pickled
                raise RestoreError(internal(error))
        raise RestoreError(DIED)

    def _pass_on_messages(self) -> None:
        for worker, tell in self._busy.values():
            while worker.connection.poll():
                kind, message = worker.connection.recv()
                if kind == WARNING:
                    tell(message)
                elif self._announce:
                    self._announce(message)
                    self._announce = None

    def close(self) -> None:
        """Lets each worker take back its unfinished files, and kills one that takes too long."""
        for worker in self._workers:
            worker.connection.close()
        wait(self._busy, GRACE)
        for worker in self._workers:
            worker.close()


class _Worker:
    """A pool of one process, since a death in a larger pool would fail all of its tasks."""

    def __init__(self) -> None:
        self.connection, self._theirs = Pipe()
        self.pool = ProcessPoolExecutor(1, initializer=_start, initargs=(self._theirs,))

    def close(self) -> None:
        self.connection.close()
        self.pool.shutdown(kill_workers=True)
        self._theirs.close()


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Ctrl-C reaches the whole group. A worker inherits deafness to it, and is stopped by us."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _start(parent: Connection) -> None:
    """Makes the worker end tidily on a signal, or once its parent hangs up or dies."""
    global _parent
    _parent = parent

    def follow_parent() -> None:
        with suppress(EOFError, OSError):
            parent.recv()
        stopping.exit_now()

    stopping.obey_signals(grace=0)
    threading.Thread(target=follow_parent, daemon=True).start()


def _send(kind: int) -> Tell:
    def send(message: str) -> None:
        with _sending, suppress(OSError):
            _parent.send((kind, message))

    return send


def _run(function: Callable[..., Any], arguments: Arguments, threads: int, share: Share) -> Any:
    with compiling.announcing(_send(ANNOUNCEMENT)):
        return run_task(function, arguments, threads, share, _send(WARNING))
