"""What the user sees. Names are printed as plain text, so Rich never reads markup in them."""

import json
import math
import sys
import time
from typing import Any, Self

PATIENCE = 0.4  # seconds of work before a progress bar is worth its import


def plain(text: str) -> str:
    """On one line, with nothing in it that a terminal would act on."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(text: str) -> None:
    print(plain(text), file=sys.stderr, flush=True)


def complain(level: str, text: str) -> None:
    say(f"{level}: {text}")


def print_json(facts: dict[str, Any]) -> None:
    """JSON has no infinity, so the PSNR of equal images is null."""
    finite = {
        k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in facts.items()
    }
    print(json.dumps(finite), flush=True)


class Bar:
    """A progress bar on standard error, shown only on a terminal and only if the work is long."""

    def __init__(self, label: str, total: int, quiet: bool) -> None:
        self._label, self._total = plain(label), total
        self._wanted = not quiet and sys.stderr.isatty()
        self._started, self._done = time.monotonic(), 0.0
        self._progress: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._progress:
            self._progress.stop()

    def show(self, done: float, now: bool = False) -> None:
        self._done = max(self._done, done)
        if (
            self._wanted
            and not self._progress
            and (now or time.monotonic() - self._started > PATIENCE)
        ):
            self._start()
        if self._progress:
            self._progress.update(self._task, completed=self._done)

    def _start(self) -> None:
        from rich import progress
        from rich.console import Console

        self._progress = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn() if self._total > 1 else progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            console=Console(
                stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True
            ),
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        )
        self._task = self._progress.add_task(self._label, total=self._total)
        self._progress.start()
