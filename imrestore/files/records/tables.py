"""Small arrays that go with an image (a PSF, angles), from an image, .npy or a text table."""

import re
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from imrestore.config.schema import Limits
from imrestore.errors import RestoreError
from imrestore.files import images
from imrestore.files.formats import FOR_ARRAYS, sniff
from imrestore.images.arrays import Array
from imrestore.parsing import decode

BYTES_PER_NUMBER = 32
COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*")  # but not a spreadsheet's #DIV/0! or #N/A


class Table(NamedTuple):
    values: Array
    axes: str  # a letter for each, as in a Picture. Colours come first, without alpha.
    voxel: dict[str, float]  # micrometres along those of Z, Y and X that the file measures


def read_table(path: Path, limits: Limits) -> Array:
    """Returns the file's values, with any colours averaged."""
    values, axes, _ = read_described(path, limits)
    return values.mean(axis=0) if "S" in axes else values


def read_described(path: Path, limits: Limits) -> Table:
    if not sniff(path):
        try:
            with path.open("rb") as file:
                data = file.read(BYTES_PER_NUMBER * limits.psf_pixels + 1)
        except OSError as error:
            raise RestoreError(f"cannot read it: {error.strerror}; check the path") from None
        if len(data) > BYTES_PER_NUMBER * limits.psf_pixels:
            raise RestoreError("it is too large; raise the limit with --set limits.psf_pixels=N")
        return Table(parse_table(decode(data)), "YX", {})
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


def parse_table(text: str) -> Array:
    """Returns the rows of numbers. Comments, and headings above the first row, are skipped."""
    if "\0" in text:
        raise RestoreError("it is neither an image nor a text table; save it as one")
    lines = [COMMENT.sub("", line).strip(" []()") for line in text.splitlines()]
    semicolons = any(";" in line.rstrip(";") for line in lines)
    rows: list[list[float]] = []
    for number, line in enumerate(lines, 1):
        cells = _cells(line, semicolons)
        values = [_value(cell) for cell in cells]
        if not cells or (not rows and _is_heading(values)):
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
