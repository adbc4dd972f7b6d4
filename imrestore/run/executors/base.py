"""What every executor offers, and what a task finds in its worker."""

import itertools
import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from imrestore.errors import RestoreError, collected_warnings, internal, warn
from imrestore.threads import using_threads

Arguments = tuple[Any, ...]
Tell = Callable[[str], None]  # hears a task's warnings


class Lost(RestoreError):
    """The executor can run no more tasks."""


class Finished(NamedTuple):
    """A task, with its value or else its error."""

    arguments: Arguments
    value: Any = None
    error: RestoreError | None = None


class Share(NamedTuple):
    """So many `tasks` share one memory. Past `ceiling` bytes, their worker is killed."""

    tasks: int = 1
    ceiling: int | None = None


ALONE = Share()
_share = ContextVar("share", default=ALONE)


def share() -> Share:
    """The calling task's share of the machine."""
    return _share.get()


def run_task(
    function: Callable[..., Any], arguments: Arguments, threads: int, share: Share, tell: Tell
) -> Any:
    """Runs in a worker. Its only error is a RestoreError, which can always be sent back."""
    token = _share.set(share)
    try:
        with collected_warnings(tell), using_threads(threads), np.errstate(all="ignore"):
            return function(*arguments)
    except RestoreError:
        raise
    except Exception as error:
        raise RestoreError(internal(error)) from None
    finally:
        _share.reset(token)


class Executor(ABC):
    """Tasks are taken from their iterable only as workers come free."""

    @property
    @abstractmethod
    def capacity(self) -> int:
        """How many tasks under way keep every worker busy."""

    @abstractmethod
    def submit(self, function: Callable[..., Any], arguments: Arguments, tell: Tell) -> Future[Any]:
        """Starts a task. The caller keeps to the `capacity`."""

    @abstractmethod
    def wait(self, futures: Collection[Future[Any]]) -> set[Future[Any]]:
        """Returns the futures that are done, once there are any. Raises `Lost` if none can be."""

    @abstractmethod
    def result(self, future: Future[Any]) -> Any:
        """Returns a task's value, or raises a RestoreError. Its warnings have been told by then."""

    def map(
        self,
        function: Callable[..., Any],
        tasks: Iterable[Arguments],
        tell: Callable[[Arguments, str], None] = lambda arguments, message: warn(message),
    ) -> Iterator[Finished]:
        """Yields the tasks in the order that they finish. One that fails stops no other."""
        waiting = iter(tasks)
        running: dict[Future[Any], Arguments] = {}
        while True:
            for arguments in itertools.islice(waiting, max(self.capacity - len(running), 0)):
                running[self.submit(function, arguments, partial(tell, arguments))] = arguments
            if not running:
                return
            for future in self.wait(running):
                arguments = running.pop(future)
                try:
                    finished = Finished(arguments, self.result(future))
                except Lost:
                    raise
                except RestoreError as error:
                    finished = Finished(arguments, error=error)
                yield finished

    def starmap(
        self, function: Callable[..., Any], tasks: Iterable[Arguments], memory: float = math.inf
    ) -> Iterator[Any]:
        """Yields the values in the tasks' order, and raises the first error.

        The arrays of the tasks under way take no more than `memory` bytes here.
        """
        futures: deque[Future[Any]] = deque()
        for arguments in tasks:
            futures.append(self.submit(function, arguments, warn))
            # Each array is held as it is, pickled, and as a result.
            size = 3 * sum(getattr(argument, "nbytes", 0) for argument in arguments)
            while futures and (len(futures) >= self.capacity or len(futures) * size > memory):
                yield self.result(futures.popleft())
        while futures:
            yield self.result(futures.popleft())
