"""What the user sees. Names are printed as plain text, so Rich never reads markup in them."""

import json
import math
import sys
import threading
import time
from contextlib import ExitStack, suppress
from typing import Any, Self

from imrestore.run.stopping import if_cut_off

BAR_DELAY = 0.6  # seconds of work before a progress bar is worth its import


def plain(text: str) -> str:
    """Escapes line breaks, and all other characters that a terminal would act on."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(text: str) -> None:
    with suppress(OSError):  # the terminal may be gone, and the work is still worth finishing
        print(plain(text), file=sys.stderr, flush=True)


def complain(level: str, text: str) -> None:
    say(f"{level}: {text}")


def print_json(facts: dict[str, Any]) -> None:
    """Prints one line of JSON. It has no infinity, so the PSNR of equal images is null."""
    finite = {
        k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in facts.items()
    }
    print(json.dumps(finite), flush=True)


class Bar:
    """Progress on standard error, shown only on a terminal and only if the work is long.

    A timer starts it and a thread redraws it, so it moves while the work has nothing to report.
    """

    def __init__(self, label: str, quiet: bool) -> None:
        self._label = label
        self._stage = ""
        self._done, self._total = 0.0, 1
        self._wanted = not quiet and sys.stderr.isatty()
        self._started = time.monotonic()
        self._timer = threading.Timer(BAR_DELAY, self._start)
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        if self._wanted:
            self._timer.daemon = True
            self._timer.start()
            self._exits.enter_context(if_cut_off(self._exits.close))
        return self

    def __exit__(self, *_: object) -> None:
        if self._wanted:
            self._timer.cancel()
            self._timer.join()
            with suppress(OSError):
                self._exits.close()

    def count(self, label: str, total: int) -> None:
        self._label, self._total = label, total

    def show(self, done: float, stage: str = "") -> None:
        self._done = max(self._done, done)
        self._stage = stage

    def _start(self) -> None:
        from rich.console import Console
        from rich.live import Live

        console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
        live = Live(
            console=console,
            get_renderable=self._picture,
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        )
        self._exits.callback(live.stop)
        live.start(refresh=True)

    def _picture(self) -> Any:
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        done, total = self._done, self._total
        seconds = int(time.monotonic() - self._started)
        share = f"{int(done)}/{total}" if total > 1 else f"{done:.0%}" if done else ""
        words = (self._stage, share, f"{seconds // 60}:{seconds % 60:02}")
        line = Table.grid(padding=(0, 1))
        line.add_row(
            Text(plain(self._label)[-30:], no_wrap=True),
            ProgressBar(total, done, width=24, pulse=not done),
            Text(" ".join(filter(None, words)), no_wrap=True),
        )
        return line
