"""How a run of `fix` on several pictures ends: what to look at, what to try, and the counts."""

import os
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from imrestore.cli.summary import of_names, paragraph
from imrestore.run.account import DOUBTFUL, VERDICTS
from imrestore.run.folders import is_folder
from imrestore.run.job import Outcome

MOST_FOLDERS = 3


def details(done: Sequence[Outcome], failed: Sequence[str]) -> Iterator[str]:
    """Each piece of advice comes once, with the pictures that it fits."""
    doubtful = [outcome.job.name for outcome in done if outcome.facts["verdict"] == DOUBTFUL]
    names_by_heading = defaultdict[str, list[str]](list)
    for outcome in done:
        for advice in outcome.facts["advice"]:
            names_by_heading[advice].append(outcome.job.name)
    lists = {"Doubtful, so have a look:": doubtful, **names_by_heading, "Failed:": failed}
    for heading, names in lists.items():
        if names:
            yield from paragraph(heading, indent="")
            yield from of_names(sorted(names))


def counts(done: Sequence[Outcome], failed: int, skipped: int) -> str:
    verdicts = Counter(outcome.facts["verdict"] for outcome in done)
    phrases = [*(f"{verdicts[verdict]:,} {verdict}" for verdict in VERDICTS), f"{failed:,} failed"]
    if skipped:
        phrases.append(f"{skipped:,} skipped")
    return ", ".join(phrases)


def view_commands(inputs: Sequence[str], output: str | None) -> Iterator[str]:
    """The results are in the `output` folder, or else beside their inputs."""
    beside = (name if is_folder(name) else str(Path(name).parent) for name in inputs)
    folders = [output] if output else list(dict.fromkeys(beside))
    for folder in folders[:MOST_FOLDERS]:
        safe = f".{os.sep}{folder}" if folder.startswith("-") else folder
        yield f"To see them before and after: imrestore view {shlex.quote(safe)}"
