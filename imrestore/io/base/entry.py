"""A line of the list of formats."""

import re
from typing import NamedTuple

HEAD = 4096


class Entry(NamedTuple):
    """What is known of a format before its module is imported."""

    place: str  # module.Class, within this package
    title: str
    suffixes: str  # the usual one first
    magic: bytes | None = None  # a pattern for the first HEAD bytes
    written_as: str = ""  # the suffix of the results, if this format is only read

    @property
    def suffix(self) -> str:
        return self.suffixes.split()[0]

    def matches(self, head: bytes) -> bool:
        """Returns whether a file's first bytes match the magic."""
        return bool(self.magic and re.match(self.magic, head, re.S))
