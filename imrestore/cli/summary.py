"""What a run did, on lines that fit a terminal."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from imrestore.cli.console import plain
from imrestore.run.account import DOUBTFUL
from imrestore.run.job import Outcome
from imrestore.run.request import Request
from imrestore.run.stages import FIX
from imrestore.wording import counted

COLUMNS = 80
INDENT = "  "
MOST_NAMED = 10
NO_BREAK = "\N{NO-BREAK SPACE}"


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


def paragraph(text: str, indent: str = INDENT) -> list[str]:
    """Lines that never part a flag from its value, so that both can be copied."""
    joined = re.sub(r"(--[a-z-]+) ", rf"\1{NO_BREAK}", plain(text))
    lines = textwrap.wrap(joined, COLUMNS - len(indent), break_on_hyphens=False)
    return [indent + line.replace(NO_BREAK, " ") for line in lines]


def of_outcome(outcome: Outcome, request: Request) -> Iterator[str]:
    """`fix` speaks plainly. The other commands give the exact terms."""
    source = _shortened(outcome.source or outcome.job.name)
    target = _shortened(str(outcome.job.output))
    route = f"{source} -> {target}"
    yield from [route] if _width(route) <= COLUMNS else [source, f"{INDENT}-> {target}"]
    if not (facts := outcome.facts):
        return
    remarks = list(outcome.remarks)
    if facts["psnr"] is not None:
        remarks.append(f"PSNR {facts['psnr']:.2f} dB")
    if request.command == FIX:
        label = "Doubtful. " if facts["verdict"] == DOUBTFUL else ""
        aside = f" ({', '.join(remarks)})" if remarks else ""
        yield from paragraph(label + facts["summary"] + aside)
        return
    found = dict.fromkeys(plain(phrase) for step in outcome.steps for phrase in step.found)
    iterations = f"{counted(facts['iterations'], 'iteration')} " if facts["iterations"] else ""
    yield from _filled([*found, *remarks, f"{iterations}in {facts['seconds']:.2f} s"])


def of_skipped(reason: str, names: Sequence[str]) -> Iterator[str]:
    yield f"skipped {len(names):,} ({reason}):"
    yield from of_names(names)


def of_names(names: Sequence[str]) -> Iterator[str]:
    more = [f"and {len(names) - MOST_NAMED:,} more"] if len(names) > MOST_NAMED else []
    yield from _filled([*map(_shortened, names[:MOST_NAMED]), *more])
