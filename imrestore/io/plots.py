"""The pictures of a run and of a race. Matplotlib is slow to load, so import this late."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.colors import TABLEAU_COLORS
from matplotlib.figure import Figure, SubFigure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator

from imrestore.image.arrays import Array
from imrestore.io.disk import atomic
from imrestore.wording import dimensions

LogRow = Any  # a row of the log, with its columns as attributes

LEAST_ERROR = 1e-12
LARGEST = 1e100  # a solver that diverges has values past which no axis can be drawn
LONGEST_LABEL = 100  # characters
STYLE = {
    "axes.prop_cycle": cycler(linestyle=["-", "--", ":"]) * cycler(color=list(TABLEAU_COLORS)),
    "axes.grid": True,
    "grid.color": "0.9",
    "text.parse_math": False,  # a file's name may have dollar signs
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.fonttype": "none",
}
PAGE_WIDTH = 7.0  # inches, across both columns of a journal
PANEL = 2.1  # inches in height
MOST_CHARTS = 12
CURVES = {"energy": "energy", "psnr": "PSNR (dB)"}  # the titles in a report, by column of the log
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# Okabe and Ito's colours, which the colour-blind can tell apart. The dashes serve grey print.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"]
DASHES = ["-", "--", "-.", ":"]
FOR_PAPER = {
    "axes.prop_cycle": cycler(color=COLOURS * len(DASHES), linestyle=DASHES * len(COLOURS)),
    "axes.formatter.useoffset": False,
    "figure.titlesize": 9,
    "font.size": 8,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "lines.linewidth": 1.3,
    "savefig.dpi": 200,
}


@contextmanager
def figure_at(path: Path, title: str, inches: tuple[float, float]) -> Iterator[Figure]:
    """Yields an empty figure, and then saves it in the format that the path's suffix names."""
    with matplotlib.style.context(["default", STYLE]):
        figure = Figure(inches, layout="constrained")
        figure.suptitle(printable(title))
        yield figure
        with atomic(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower())


def printable(text: str) -> str:
    """Returns a user's text as a label: short, and with codes for what the font lacks."""
    glyphs = font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_charmap()
    text = "".join(c if ord(c) in glyphs else ascii(c)[1:-1] for c in text)
    half = LONGEST_LABEL // 2
    return text if len(text) <= LONGEST_LABEL else f"{text[:half]}…{text[-half:]}"


def write_report(
    path: Path, title: str, images: Sequence[Array], history: Sequence[LogRow], psf: Array | None
) -> None:
    """Draws a run, with only the panels that have something to show.

    `images` are the input, at the size of the result, and the result.
    """
    before, after = map(_displayable, images)
    low, high = np.quantile(after, [0.001, 0.999])
    pictures = [(before, "before", low, high), (after, "after", low, high)]
    residual = before - after
    if residual.any():
        reach = 3 * float(residual.std(dtype=np.float64))
        pictures.append((residual, f"difference (±{reach:.2g})", -reach, reach))
    curves = [name for name in CURVES if np.isfinite(_column(history, name)).any()]
    psfs = [psf] if psf is not None and psf.size > 1 else []
    heights = [4.5, 3.0] if curves or psfs else [4.5]

    with figure_at(path, title, (13, sum(heights))) as figure:
        rows = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
        for number, picture in enumerate(pictures, 1):
            _show(rows[0].add_subplot(1, len(pictures), number), *picture)
        count = len(psfs) + len(curves)
        panels = (rows[-1].add_subplot(1, count, number + 1) for number in range(count))
        for each in psfs:
            projection = each.reshape(-1, *each.shape[-2:]).max(axis=0)  # a volume along its depth
            label = f"the blur (PSF, {dimensions(each.shape)} pixels)"
            _show(next(panels), projection, label, 0, projection.max())
        for name in curves:
            _chart(next(panels), history, name)


class Quantity(NamedTuple):
    column: str
    label: str
    logarithmic: bool


class Chart(NamedTuple):
    """A row of two panels for each quantity: against `iteration`, and against `seconds`."""

    title: str
    quantities: Sequence[Quantity]
    lines: dict[str, Mapping[str, Sequence[float | None]]]  # by label, and then by column


def write_charts(path: Path, charts: Sequence[Chart]) -> None:
    """A PDF has a page for each chart. Other formats have the first few, one below the other."""
    with matplotlib.style.context(["default", STYLE, FOR_PAPER]), atomic(path) as file:
        if path.suffix.lower() == ".pdf":
            with PdfPages(file, metadata={"CreationDate": None}) as pages:
                for chart in charts:
                    pages.savefig(_figure_of([chart]))
            return
        figure = _figure_of(charts[:MOST_CHARTS])
        if len(charts) > MOST_CHARTS:
            figure.suptitle(f"The first {MOST_CHARTS} of {len(charts)}. The PDF has them all.")
        figure.savefig(file, format=path.suffix[1:].lower())


def _figure_of(charts: Sequence[Chart]) -> Figure:
    heights = [0.5 + PANEL * len(_drawable(c)) + 0.17 * _legend_shape(c)[0] for c in charts]
    figure = Figure((PAGE_WIDTH, sum(heights)), layout="constrained")
    parts = figure.subfigures(len(charts), height_ratios=heights, squeeze=False)[:, 0]
    for part, chart in zip(parts, charts, strict=True):
        _draw(part, chart)
    return figure


def _drawable(chart: Chart) -> Sequence[Quantity]:
    """Returns the quantities that have any values, or else the first."""
    known = [
        quantity
        for quantity in chart.quantities
        if any(np.isfinite(_values(line, quantity)).any() for line in chart.lines.values())
    ]
    return known or chart.quantities[:1]


def _legend_shape(chart: Chart) -> tuple[int, int]:
    """Returns its rows and its columns."""
    longest = max((len(printable(label)) for label in chart.lines), default=0)
    columns = max(min(int(PAGE_WIDTH / (0.7 + 0.065 * longest)), len(chart.lines)), 1)
    return math.ceil(len(chart.lines) / columns), columns


def _draw(figure: SubFigure, chart: Chart) -> None:
    quantities = _drawable(chart)
    figure.suptitle(printable(chart.title))
    grid = figure.subplots(len(quantities), 2, sharex="col", sharey="row", squeeze=False)
    for pair, quantity in zip(grid, quantities, strict=True):
        curves = [_values(line, quantity) for line in chart.lines.values()]
        for axes, against in zip(pair, ("iteration", "seconds"), strict=True):
            for line, curve in zip(chart.lines.values(), curves, strict=True):
                marker = "." if np.isfinite(curve).sum() == 1 else ""
                axes.plot(_finite(line.get(against, ())), curve, marker=marker)
        pair[0].set_ylabel(quantity.label)
        timed = [
            np.isfinite(_finite(line.get("seconds", ()))).any() for line in chart.lines.values()
        ]
        _set_scale(pair[0], list(itertools.compress(curves, timed)) or curves, quantity.logarithmic)
    grid[-1, 0].set_xlabel("iteration")
    grid[-1, 0].xaxis.set_major_locator(MaxNLocator(6, integer=True))
    grid[-1, 1].set_xlabel("seconds")
    grid[-1, 1].xaxis.set_major_locator(MaxNLocator(5))
    if chart.lines:
        labels = [printable(label) for label in chart.lines]
        columns = _legend_shape(chart)[1]
        figure.legend(grid[0, 0].lines, labels, loc="outside lower center", ncols=columns)


def _set_scale(axes: Axes, curves: Sequence[Array], logarithmic: bool) -> None:
    """Fits the axis to these curves, so that one which diverged does not flatten them."""
    values = np.concatenate([[np.nan], *curves])
    if np.isnan(values).all():
        return
    low, high = np.nanmin(values), np.nanmax(values)
    if logarithmic and high > 30 * low > 0:
        axes.set_yscale("log")
        axes.set_ylim(low / 2, high * 2)
        axes.yaxis.set_major_formatter(_power_of_ten)
        axes.yaxis.set_minor_formatter("")
    elif (margin := 0.05 * (high - low)) > 1e-12 * abs(high):
        axes.set_ylim(low - margin, high + margin)


def _power_of_ten(value: float, position: float) -> str:
    return "10" + str(round(math.log10(value))).translate(SUPERSCRIPTS)


def _values(line: Mapping[str, Sequence[float | None]], quantity: Quantity) -> Array:
    """An error can be zero or less, where a run has got as near as the reference."""
    values = _finite(line.get(quantity.column, ()))
    return values.clip(LEAST_ERROR) if quantity.column == "error" else values


def _finite(values: Sequence[float | None]) -> Array:
    """Returns an array with NaN where a value is missing, or too large to draw."""
    array = np.array(values, np.float64)
    return np.where(abs(array) < LARGEST, array, np.nan)


def _column(history: Sequence[LogRow], name: str) -> Array:
    return _finite([getattr(record, name) for record in history])


def _displayable(image: Array) -> Array:
    """Returns (channels, [planes,] rows, columns) as grey or RGB, or a volume's middle plane."""
    image = image[:, image.shape[1] // 2] if image.ndim == 4 else image
    image = np.moveaxis(image, 0, -1) if len(image) == 3 else image.mean(axis=0)
    return np.nan_to_num(image, posinf=0, neginf=0)


def _show(axes: Axes, image: Array, title: str, black: float, white: float) -> None:
    levels = np.clip((image - black) / ((white - black) or 1), 0, 1)
    is_a_line = max(image.shape[:2]) > 30 * min(image.shape[:2])
    axes.imshow(levels, "gray", vmin=0, vmax=1, aspect="auto" if is_a_line else "equal")
    axes.set(title=title, xticks=[], yticks=[])


def _chart(axes: Axes, history: Sequence[LogRow], name: str) -> None:
    """Draws one column of the log against the iterations."""
    values = _column(history, name)
    known = np.isfinite(values)
    axes.plot(_column(history, "iteration")[known], values[known], marker=".")
    axes.set(title=CURVES[name], xlabel="iteration")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
