"""The failures that a user can mend. Each message is one line: the cause, then the way out."""

import difflib
import warnings
from collections.abc import Iterable


class RestoreError(ValueError):
    """This input cannot be restored as asked."""


class ConfigError(RestoreError):
    """The settings are wrong, whatever the input."""


class Diverged(RestoreError):
    """The iterates grew without bound."""


class RestoreWarning(UserWarning):
    """The work goes on, but the user should know."""


def warn(message: str) -> None:
    warnings.warn(message, RestoreWarning, stacklevel=3)


def unknown(what: str, given: object, choices: Iterable[str]) -> ConfigError:
    """The error for a name that is not one of `choices`, with the nearest that is."""
    choices = list(choices)
    if not choices:
        return ConfigError(f"unknown {what} {given!r}; there are none to set")
    nearest = difflib.get_close_matches(str(given).lower(), choices, n=1, cutoff=0)[0]
    return ConfigError(
        f"unknown {what} {given!r}; did you mean {nearest!r}? Choices: {', '.join(choices)}"
    )
