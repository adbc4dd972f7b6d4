"""What a run did, in plain words, on lines that fit a terminal."""

import textwrap
import unicodedata
from collections.abc import Iterable, Iterator

from imrestore.cli.console import plain
from imrestore.run.job import Outcome
from imrestore.run.request import Request
from imrestore.run.stages import FIX

COLUMNS = 80
INDENT = "  "
MOST_NAMED = 10


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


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


def of_outcome(outcome: Outcome, request: Request) -> Iterator[str]:
    source, target = _shortened(outcome.job.name), _shortened(str(outcome.job.output))
    route = f"{source} -> {target}"
    yield from [route] if _width(route) <= COLUMNS else [source, f"{INDENT}-> {target}"]
    if not (facts := outcome.facts):
        return
    found = [*dict.fromkeys(plain(phrase) for step in outcome.steps for phrase in step.found)]
    rest = [*outcome.remarks, *([] if facts["psnr"] is None else [f"PSNR {facts['psnr']:.2f} dB"])]
    seconds = f"in {facts['seconds']:.2f} s"
    if request.command != FIX:
        steps = f"{counted(facts['iterations'], 'iteration')} " if facts["iterations"] else ""
        yield from _filled([*found, *rest, steps + seconds])
        return
    done = [step.action for step in outcome.steps if step.ran]
    found.sort(key=lambda phrase: ";" in phrase)  # advice goes last
    yield from _labelled("Found", [p.removeprefix("found ") for p in found] or ["nothing wrong"])
    yield from _labelled(
        "Did", [*(done or ["nothing, so the pixels are unchanged"]), *rest, seconds]
    )
    if done:
        ran = {step.name for step in outcome.steps if step.ran}
        yield from _labelled("Next", _other_strengths(ran, request.settings.model.strength))


def _other_strengths(ran: set[str], strength: float) -> list[str]:
    more, less = (f"--strength {strength * factor:.2g}" for factor in (1.5, 0.7))
    if ran <= {"compression", "descreen"}:  # which go no further
        return [f"--strength {min(strength, 1) * 0.7:.2g} keeps more detail"]
    if "unfade" in ran:
        return [f"{more} goes further", f"and {less} keeps more of the print as it is"]
    effect = "finds more marks" if "dust" in ran else "is smoother"
    return [f"{more} {effect}", f"and {less} keeps more detail"]


def _labelled(label: str, phrases: list[str]) -> Iterator[str]:
    return _filled([f"{label}: {phrases[0]}", *phrases[1:]])


def of_skipped(reason: str, names: list[str]) -> Iterator[str]:
    yield f"skipped {len(names):,} ({reason}):"
    more = [f"and {len(names) - MOST_NAMED:,} more"] if len(names) > MOST_NAMED else []
    yield from _filled([*map(_shortened, names[:MOST_NAMED]), *more])
