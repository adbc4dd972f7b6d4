"""Libraries' warnings and logs, whose settings all threads share."""

import logging
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar

from imrestore.errors import RestoreWarning

Setting = Callable[[], AbstractContextManager[None]]

_complaints: ContextVar[list[str] | None] = ContextVar("complaints", default=None)


def shared(setting: Setting) -> Setting:
    """A global setting that the first thread to come makes, and the last to leave undoes."""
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


@shared
@contextmanager
def unheard() -> Iterator[None]:
    """Libraries' warnings, as of damaged EXIF, would show the user their source code."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", RestoreWarning)
        yield


def _overheard(record: logging.LogRecord) -> bool:
    """Lets a record through only if this thread is not reading for us."""
    if (errors := _complaints.get()) is not None and record.levelno >= logging.ERROR:
        errors.append(record.getMessage().rpartition("> ")[2])
    return errors is None


@contextmanager
def complaints_raised(loggers: Sequence[str]) -> Iterator[None]:
    """A library may only log that it lost pages, and go on. Its other chatter is dropped."""
    for name in loggers:
        logging.getLogger(name).addFilter(_overheard)
    errors: list[str] = []
    token = _complaints.set(errors)
    try:
        with unheard():
            yield
    finally:
        _complaints.reset(token)
    if errors:
        raise ValueError(errors[0])
