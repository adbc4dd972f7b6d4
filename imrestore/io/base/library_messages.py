"""Control of libraries' warnings and logs, whose settings all threads share."""

import logging
import os
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar

from imrestore.errors import RestoreWarning

Setting = Callable[[], AbstractContextManager[None]]

_logged_errors: ContextVar[list[str] | None] = ContextVar("logged_errors", default=None)
_printing = threading.Lock()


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


@contextmanager
def printed_errors_raised() -> Iterator[None]:
    """Raises what LibRaw prints to standard error, since it may then go on with wrong data."""
    from tempfile import TemporaryFile

    with _printing, TemporaryFile() as printed:
        own = os.dup(2)
        try:
            os.dup2(printed.fileno(), 2)
            yield
        finally:
            os.dup2(own, 2)
            os.close(own)
        printed.seek(0)
        # A progress bar may have been drawn meanwhile.
        if found := re.search(rb"unknown file: (.*)", printed.read()):
            raise ValueError(found[1].decode("ascii", "replace"))
