"""The failures that a user can mend. Each message is one line: the cause, then the way out."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class RestoreError(ValueError):
    """This input cannot be restored as asked."""


class ConfigError(RestoreError):
    """The settings are wrong, whatever the input."""


class Diverged(RestoreError):
    """The iterates grew without bound."""


class RestoreWarning(UserWarning):
    """The work goes on, but the user should know."""


_collector: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


def warn(message: str) -> None:
    if (messages := _collector.get()) is None:
        warnings.warn(message, RestoreWarning, stacklevel=3)
    elif message not in messages:
        messages.append(message)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Those of this thread alone, which `warnings.catch_warnings` cannot give."""
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


def unknown(what: str, given: object, choices: Iterable[str]) -> ConfigError:
    """The error for a name that is not one of `choices`, with the nearest that is."""
    import difflib

    choices = list(choices)
    if not choices:
        return ConfigError(f"unknown {what} {given!r}; there are none to set")
    nearest = difflib.get_close_matches(str(given).lower(), choices, n=1, cutoff=0.3)
    guess = f"did you mean {nearest[0]!r}? Choices" if nearest and given else "choose from"
    return ConfigError(f"unknown {what} {given or ''!r}; {guess}: {', '.join(choices)}")
