"""CSV tables: the log of a run, and the results of a race."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from imrestore.io.disk import atomic

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.12g}"
    # A leading quote keeps a spreadsheet from running a name as a formula.
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *(map(_cell, row) for row in rows)])
    with atomic(path) as file:
        file.write(text.getvalue().encode(errors="replace"))
