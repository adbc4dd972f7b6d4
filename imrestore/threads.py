"""How many threads a run may use, and the ways to spread work over them.

Work is cut so that no result depends on the number of threads.
"""

import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

Value = TypeVar("Value")

MOST_THREADS = 1 << 16
LEAST_WORK = 200_000  # nanoseconds, below which waking a thread costs more than it saves

_limit: ContextVar[int | None] = ContextVar("threads", default=None)


@cache
def cores() -> int:
    """The cores that this process may use, given its affinity and any container's quota."""
    from loky import cpu_count

    return int(cpu_count())


def thread_count() -> int:
    """The threads that the calling code may use."""
    return _limit.get() or cores()


def busy_threads() -> int:
    """How many of those can work at once. With one, the cores need not be counted."""
    return 1 if thread_count() == 1 else min(thread_count(), cores())


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Sets `thread_count` within the block. None leaves it as it is."""
    token = _limit.set(count or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


def starmap(
    task: Callable[..., Value], arguments: Iterable[tuple[Any, ...]], most: int = 4
) -> Iterator[Value]:
    """Yields task(*a) for each a, in order. Up to `most` tasks run at once, and share the threads.

    The arguments are made in the caller's thread, when their turn comes.
    """
    arguments = iter(arguments)
    available = busy_threads()
    first = deque(itertools.islice(arguments, min(most, available)))
    width = len(first)
    # Popping lets go of each argument, which may be a large tile, as soon as it has been used.
    arguments = itertools.chain((first.popleft() for _ in range(width)), arguments)
    if width < 2:
        yield from itertools.starmap(task, arguments)
        return

    def run(given: tuple[Any, ...]) -> Value:
        with using_threads(available // width):
            return task(*given)

    executor = ThreadPoolExecutor(width)
    pending: deque[Future[Value]] = deque()
    try:
        for given in arguments:
            pending.append(executor.submit(copy_context().run, run, given))
            if len(pending) > width:  # one task waits, so that no thread does
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


def each(task: Callable[[Any], Value], items: Iterable[Any], most: int = 4) -> list[Value]:
    """The list of task(item) for all items, found as by `starmap`."""
    return list(starmap(task, zip(items), most))


def bands(count: int, work: float, least: int = 1) -> list[tuple[int, int]]:
    """Cuts range(count) into a (start, stop) for each thread, none shorter than `least`.

    `work` is roughly the nanoseconds that the whole takes. Little work gets fewer threads.
    """
    parts = min(count // least, int(work // LEAST_WORK))
    parts = min(parts, thread_count()) if parts > 1 else 1
    return list(itertools.pairwise(count * part // parts for part in range(parts + 1)))


def at_once(loop: Callable[..., object], arguments: Sequence[tuple[Any, ...]]) -> None:
    """Calls a compiled loop with each tuple of arguments, side by side, and waits for all."""
    others = [_pool().submit(loop, *given) for given in arguments[1:]]
    loop(*arguments[0])
    for other in others:
        other.result()


def in_bands(loop: Callable[..., object], count: int, work: float, *arguments: Any) -> None:
    """Calls loop(*arguments, start, stop) at once for all the `bands` of range(count)."""
    at_once(loop, [(*arguments, *band) for band in bands(count, work)])


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores(), "imrestore")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of its threads
