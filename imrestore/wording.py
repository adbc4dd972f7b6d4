"""Phrases that messages all over the package are built from."""

from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(things: Sequence[str]) -> str:
    """Joins words as in "a, b and c"."""
    *others, last = things
    return f"{', '.join(others)} and {last}" if others else last


def dimensions(size: Sequence[int]) -> str:
    """Writes (rows, columns) as photographers do, width first. A volume's depth comes last."""
    return "x".join(map(str, reversed(size)))
