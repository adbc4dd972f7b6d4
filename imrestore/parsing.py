"""Numbers as people write them."""

import math

from imrestore.errors import ConfigError

MINUS = "\u2212"  # which word processors put in place of a hyphen


def number(text: str, what: str) -> float:
    """Returns a finite number, which may be written as a fraction such as 25/255."""
    top, slash, bottom = text.replace(MINUS, "-").partition("/")
    try:
        value = float(top) / (float(bottom) if slash else 1)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value):
        raise ConfigError(f"{what}: {text.strip()!r} is not a number; write it as 0.1 or 25/255")
    return value
