"""What a run did, in plain words, on lines that fit a terminal."""

import textwrap
import unicodedata
from collections.abc import Iterable, Iterator

from imrestore.cli.console import plain
from imrestore.images.arrays import shape_text
from imrestore.jobs.run import Outcome
from imrestore.noise import LAWS

COLUMNS = 80
INDENT = "  "
MOST_NAMED = 10


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def _shortened(name: str) -> str:
    """A path that fits no line loses its start."""
    name = short = plain(name)
    while _width(short) > COLUMNS - 6:
        name = name[1:]
        short = f"...{name}"
    return short


def _filled(phrases: Iterable[str]) -> Iterator[str]:
    """Indented lines, which break within a phrase only if it is longer than a line."""
    *others, last = phrases
    line, room = "", COLUMNS - len(INDENT)
    for phrase in (*(f"{other}," for other in others), last):
        for part in textwrap.wrap(phrase, room, break_on_hyphens=False):
            if line and _width(f"{line} {part}") > room:
                yield INDENT + line
                line = ""
            line = f"{line} {part}" if line else part
    yield INDENT + line


def of_outcome(outcome: Outcome) -> Iterator[str]:
    facts = outcome.facts
    source, target = _shortened(outcome.job.name), _shortened(str(outcome.job.output))
    route = f"{source} -> {target}"
    yield from [route] if _width(route) <= COLUMNS else [source, f"{INDENT}-> {target}"]
    if facts:
        kind, level = facts["noise"]["kind"], facts["noise"]["level"]
        blur = facts["psf_size"]
        phrases = [
            kind and level != 0 and str(LAWS[kind](level)),
            *map(plain, outcome.remarks),
            blur and max(blur) > 1 and f"blur of {shape_text(blur)} pixels",
            facts["psnr"] is not None and f"PSNR {facts['psnr']:.2f} dB",
            f"{counted(facts['iterations'], 'step')} in {facts['seconds']:.2f} s",
        ]
        yield from _filled(phrase for phrase in phrases if phrase)


def of_skipped(reason: str, names: list[str]) -> Iterator[str]:
    yield f"skipped {len(names):,} ({reason}):"
    more = [f"and {len(names) - MOST_NAMED:,} more"] * (len(names) > MOST_NAMED)
    yield from _filled([*map(_shortened, names[:MOST_NAMED]), *more])
