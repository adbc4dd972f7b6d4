"""Control of libraries' warnings and logs, whose settings all threads share."""

import logging
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar

from imrestore.errors import RestoreWarning

Setting = Callable[[], AbstractContextManager[None]]

_logged_errors: ContextVar[list[str] | None] = ContextVar("logged_errors", default=None)


def reference_counted(setting: Setting) -> Setting:
    """Returns a context for a global setting: the first thread in makes it, the last undoes it."""
    lock, stack, users = threading.Lock(), ExitStack(), set[object]()

    @contextmanager
    def held() -> Iterator[None]:
        user = object()
        try:
            with lock:
                if not users:
                    stack.enter_context(setting())
                users.add(user)
            yield
        finally:
            with lock:
                users.discard(user)
                if not users:
                    stack.close()

    return held


@reference_counted
@contextmanager
def warnings_suppressed() -> Iterator[None]:
    """Hides libraries' warnings, as of damaged EXIF, which would print their source code."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", RestoreWarning)
        yield


def _capture(record: logging.LogRecord) -> bool:
    """Returns whether the record may be logged. During a read, errors are kept instead."""
    if (errors := _logged_errors.get()) is not None and record.levelno >= logging.ERROR:
        errors.append(record.getMessage().rpartition("> ")[2])
    return errors is None


@contextmanager
def logged_errors_raised(loggers: Sequence[str]) -> Iterator[None]:
    """Raises the first error that these loggers get, since a library may only log that it lost
    pages, and go on. Their other messages are dropped.
    """
    for name in loggers:
        logging.getLogger(name).addFilter(_capture)
    errors: list[str] = []
    token = _logged_errors.set(errors)
    try:
        with warnings_suppressed():
            yield
    finally:
        _logged_errors.reset(token)
    if errors:
        raise ValueError(errors[0])
