"""Small arrays that go with an image (a PSF, angles), from an image, .npy or a text table."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from imrestore.config import Limits
from imrestore.errors import RestoreError
from imrestore.image.arrays import Array
from imrestore.io import images
from imrestore.io.formats import FOR_ARRAYS, sniff
from imrestore.parsing import MINUS

BYTES_PER_NUMBER = 32
UNIT = r"\W*(deg\w*)?\W+|deg\w*"
COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*")  # but not a spreadsheet's #DIV/0! or #N/A
SUMMARY = re.compile(r"\W*((grand )?total|sum|mean|average)\b", re.I)
NOT_TEXT = "it is neither an image nor UTF-8 text; if it is a code page or UTF-16, save it as UTF-8"
# What word processors and spreadsheets put in place of plain characters.
LOOK_ALIKES = str.maketrans(
    {"\xa0": " ", "\u202f": " ", MINUS: "-", "\u200b": "", "\ufeff": "", "\x1a": ""}
    | dict.fromkeys("“”‘’", '"')
)


class Table(NamedTuple):
    values: Array
    axes: str  # a letter for each, as in a Picture. Colours come first, without alpha.
    voxel: dict[str, float]  # micrometres along those of Z, Y and X that the file measures


def read_table(path: Path, limits: Limits, column: str = "") -> Array:
    """Returns the file's values, with any colours averaged. If a heading of a text table matches
    the pattern `column`, it returns only that column.
    """
    values, axes, _ = read_described(path, limits, column)
    return values.mean(axis=0) if "S" in axes else values


def read_described(path: Path, limits: Limits, column: str = "") -> Table:
    if not sniff(path):
        try:
            with path.open("rb") as file:
                data = file.read(BYTES_PER_NUMBER * limits.psf_pixels + 1)
        except OSError as error:
            raise RestoreError(f"cannot read it: {error.strerror}; check the path") from None
        if len(data) > BYTES_PER_NUMBER * limits.psf_pixels:
            raise RestoreError("it is too large; raise the limit with --set limits.psf_pixels=N")
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            raise RestoreError(NOT_TEXT) from None
        return Table(parse_table(text, column), "YX", {})
    try:
        picture = images.read(path, msgspec.structs.replace(limits, pixels=limits.psf_pixels))
    except RestoreError as error:
        raise RestoreError(str(error).replace("limits.pixels", "limits.psf_pixels")) from None
    values, axes = np.asarray(picture.pixels), picture.axes
    if picture.rescale:
        values = values * float(picture.rescale[0]) + picture.rescale[1]
    if "S" in picture.axes and not picture.bare:
        values = np.moveaxis(values, axes.index("S"), 0)[: picture.colours]
        axes = "S" + axes.replace("S", "")
    return Table(values, "TCZYX"[-values.ndim :] if picture.bare else axes, picture.voxel)


def parse_table(text: str, column: str = "") -> Array:
    """Returns the rows of numbers. Comments, and headings above the first row, are skipped."""
    if "\0" in text:
        raise RestoreError(NOT_TEXT)
    text = text.translate(LOOK_ALIKES)
    lines = [COMMENT.sub("", line).strip(" []()") for line in text.splitlines()]
    semicolons = any(";" in line.rstrip(";") for line in lines)
    rows: list[list[float]] = []
    chosen, mark = slice(None), ""
    for number, line in enumerate(lines, 1):
        cells = _cells(line, semicolons)
        if column and not rows and (found := _column_of(line, column)) is not None:
            chosen, mark = slice(found, found + 1), _delimiter(line)
            continue
        if rows and SUMMARY.match(line):
            raise RestoreError(f"line {number} sums up the others; remove it")
        cells = (_fields(line, mark)[chosen] or [""]) if chosen.stop and cells else cells
        cells = [cell.replace(",", ".") for cell in cells] if chosen.stop else cells
        values = [_value(cell) for cell in cells]
        unit = not mark or re.fullmatch(UNIT, "".join(cells), re.I)  # all that may follow a heading
        if not cells or (not rows and unit and _is_heading(values)):
            continue
        if None in values:
            cell = cells[values.index(None)]
            cause = f"{cell[:20]!r} is not a number" if cell else "a cell is empty"
            raise RestoreError(f"line {number}: {cause}; the table must hold numbers only")
        if rows and len(values) != len(rows[0]):
            raise RestoreError(
                f"line {number} has {len(values)} numbers where the first row has {len(rows[0])}; "
                "make all rows equally long"
            )
        rows.append([value for value in values if value is not None])
    if not rows:
        raise RestoreError("it holds no numbers; write one row of the table on each line")
    if len(rows) > 1 and len(rows[0]) > 2 and rows[0] == list(range(len(rows[0]))):
        raise RestoreError(
            "its first row, 0, 1, 2, ..., looks like column numbers; remove it or, if it is data, "
            f"save the table as {FOR_ARRAYS}"
        )
    return np.array(rows)


def _delimiter(heading: str) -> str:
    return next((mark for mark in "\t;|," if mark in re.sub(r'"[^"]*"', "", heading)), ",")


def _fields(line: str, mark: str) -> list[str]:
    """Returns the cells of a line that may have text and quotation marks."""
    return [cell.strip() for cell in next(csv.reader([line], delimiter=mark))]


def _column_of(heading: str, pattern: str) -> int | None:
    """Returns which of several columns has such a name, if just one has."""
    if not re.search(r"[\t;|,]", heading) or not re.search(pattern, heading, re.I):
        return None
    names = _fields(heading, _delimiter(heading))
    found = [n for n, name in enumerate(names) if re.search(pattern, name, re.I)]
    return found[0] if len(found) == 1 else None


def _cells(line: str, semicolons: bool) -> list[str]:
    line = line.replace('"', "").replace("'", "").strip().strip("[]").rstrip(",;] \t")
    # Where something else parts the cells, a comma within a cell is a decimal mark.
    if semicolons or re.search(r"\d,\d[\deE+-]*\s+[-+\d]", line):
        line = line.replace(",", ".")
    return re.split(r" *[,;|]\t? *| *\t *| +", line) if line else []


def _value(cell: str) -> float | None:
    try:
        return float(cell)
    except ValueError:
        return None


def _is_heading(values: list[float | None]) -> bool:
    """Returns whether a row is mostly words. One of data with a typing slip is mostly numbers."""
    return values[0] is None and 2 * values.count(None) > len(values)
