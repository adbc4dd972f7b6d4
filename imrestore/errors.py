"""The failures that a user can mend. Each message is one line: the cause, then the way out."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class RestoreError(ValueError):
    """This input cannot be restored as asked. The message gives the cause, and the way out.

    Examples
    --------
    >>> import imrestore
    >>> try:
    ...     imrestore.denoise("photo.png")
    ... except imrestore.RestoreError as error:
    ...     print(error)
    give an array, not a path; read photo.png first
    """


class ConfigError(RestoreError):
    """The settings are wrong, whatever the input."""


class Diverged(RestoreError):
    """The iterates grew without bound."""


class RestoreWarning(UserWarning):
    """The work goes on, but the user should know.

    Examples
    --------
    To make such a warning an error:

    >>> import warnings
    >>> import imrestore
    >>> with warnings.catch_warnings(action="error", category=imrestore.RestoreWarning):
    ...     imrestore.denoise([[0.1, float("nan")], [0.3, 0.4]])
    Traceback (most recent call last):
    imrestore.errors.RestoreWarning: 1 NaN or infinite value(s) are treated as missing data
    """


_listener: ContextVar[Callable[[str], None] | None] = ContextVar("warnings", default=None)


def warn(message: str) -> None:
    """Gives a RestoreWarning, or hands the message to an enclosing `collected_warnings`."""
    if listener := _listener.get():
        listener(message)
    else:
        warnings.warn(message, RestoreWarning, stacklevel=3)


@contextmanager
def _listening(listener: Callable[[str], None] | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def collected_warnings(tell: Callable[[str], None] | None = None) -> Iterator[list[str]]:
    """Collects this thread's warnings in a list, and passes each to `tell` as it comes.

    `warnings.catch_warnings` would catch those of all threads.
    """
    messages: list[str] = []

    def collect(message: str) -> None:
        if message not in messages:
            messages.append(message)
            if tell:
                tell(message)

    with _listening(collect):
        yield messages


@contextmanager
def reworded(change: Callable[[str], str]) -> Iterator[None]:
    """Changes the text of the warnings and the errors that come from within."""
    outer = _listener.get()
    told = set()

    def pass_on(message: str) -> None:
        if message not in told:  # each tile, stage or trial may give the same one
            told.add(message)
            with _listening(outer):
                warn(change(message))

    try:
        with _listening(pass_on):
            yield
    except RestoreError as error:
        error.args = (change(str(error)),)
        raise


def internal(error: Exception) -> str:
    """Returns the message for a failure that we did not foresee."""
    if os.environ.get("IMRESTORE_DEBUG", "") not in ("", "0"):
        import traceback

        traceback.print_exception(error)
    if isinstance(error, MemoryError):
        return "out of memory; give a lower --max-memory, or fewer --jobs"
    cause = " ".join(str(error).split())
    return f"internal error ({type(error).__name__}: {cause}); please report it"


def nearest(given: str, choices: Iterable[str]) -> str | None:
    """The choice that `given` looks like a misspelling of, if any."""
    from difflib import SequenceMatcher

    def likeness(choice: str) -> float:
        # A shared section, dot or dash is no likeness.
        typed, meant = (text.lower().rpartition(".")[2].lstrip("-") for text in (given, choice))
        ratio = SequenceMatcher(None, typed[:100], meant).ratio() if typed else 0
        if len(typed) > 4:
            return ratio if ratio >= 0.75 else 0
        # Short words are all alike, as gif and tif are, and so are numbers.
        return ratio if ratio > 0.65 and typed[0] == meant[0] and typed[0].isalpha() else 0

    best = max(choices, key=likeness, default=None)
    return best if best and likeness(best) else None


def unknown(what: str, given: object, choices: Iterable[str]) -> ConfigError:
    """The error for a name that is not one of `choices`, with the nearest that is."""
    choices = list(choices)
    given = "" if given is None else given
    if not choices:
        return ConfigError(f"unknown {what} {given!r}; there are none to set")
    meant = nearest(str(given), choices)
    guess = f"did you mean {meant!r}? Choices" if meant else "choose from"
    return ConfigError(f"unknown {what} {given!r}; {guess}: {', '.join(choices)}")
