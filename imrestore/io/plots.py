"""The pictures of a run and of a race. Matplotlib is slow to load, so import this late."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.colors import TABLEAU_COLORS
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator

from imrestore.image.arrays import Array, shape_text
from imrestore.io.disk import atomic

Record = Any  # a row of the log, with its columns as attributes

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
    path: Path, title: str, images: Sequence[Array], history: Sequence[Record], psf: Array | None
) -> None:
    """Draws a run. `images` are the input, at the size of the result, and the result."""
    before, after = map(_displayable, images)
    low, high = np.quantile(after, [0.001, 0.999])
    residual = before - after
    reach = 3 * float(residual.std(dtype=np.float64))

    with figure_at(path, title, (13, 7.5)) as figure:
        upper, lower = figure.subfigures(2, height_ratios=(3, 2), squeeze=False)[:, 0]
        pictures = upper.subplots(1, 3)
        _show(pictures[0], before, "before", low, high)
        _show(pictures[1], after, "after", low, high)
        _show(pictures[2], residual, f"difference (±{reach:.2g})", -reach, reach)
        charts = lower.subplots(1, 2 if psf is None else 3)
        if psf is not None:
            projection = psf.reshape(-1, *psf.shape[-2:]).max(axis=0)  # a volume along its depth
            _show(charts[0], projection, f"PSF ({shape_text(psf.shape)})", 0, projection.max())
        _chart(charts[-2], history, "energy", "energy", "this method has no energy")
        _chart(charts[-1], history, "psnr", "PSNR (dB)", "PSNR needs --reference or --simulate")


def write_race(path: Path, title: str, runs: Mapping[str, Sequence[Record]], best: float) -> None:
    """Plots error and PSNR against iterations and time. `best` is the reference energy."""
    errors = [(_column(run, "energy") - best) / (abs(best) or 1) for run in runs.values()]
    rows = {"relative energy error": [error.clip(LEAST_ERROR, LARGEST) for error in errors]}
    psnrs = [_column(run, "psnr") for run in runs.values()]
    if any(np.isfinite(psnr).any() for psnr in psnrs):
        rows["PSNR (dB)"] = psnrs

    labels = [printable(name) for name in runs]
    legend_inches = 1 + 0.09 * max(map(len, labels), default=0)
    height = max(4 * len(rows), 1 + 0.22 * len(runs))
    with figure_at(path, title, (10 + legend_inches, height)) as figure:
        grid = figure.subplots(len(rows), 2, sharex="col", sharey="row", squeeze=False)
        grid[0, 0].set_yscale("log")
        for pair, (label, curves) in zip(grid, rows.items(), strict=True):
            pair[0].set_ylabel(label)
            for axes, against in zip(pair, ("iteration", "seconds"), strict=True):
                for run, curve in zip(runs.values(), curves, strict=True):
                    axes.plot(_column(run, against), curve, marker="." if len(run) == 1 else "")
        grid[0, 0].set_ylim(_logarithmic_range(rows["relative energy error"]))
        grid[0, 0].yaxis.set_major_formatter("{x:.0e}")
        grid[0, 0].yaxis.set_minor_formatter("")
        grid[-1, 0].set_xlabel("iteration")
        grid[-1, 1].set_xlabel("seconds")
        figure.legend(grid[0, 0].lines, labels, loc="outside right center", frameon=False)


def _column(history: Sequence[Record], name: str) -> Array:
    """Returns a column of the log, with NaN where it is empty or too large to draw."""
    values = np.array([getattr(record, name) for record in history], np.float64)
    return np.where(abs(values) < LARGEST, values, np.nan)


def _logarithmic_range(curves: Sequence[Array]) -> tuple[float, float]:
    values = np.concatenate([[np.nan], *curves])
    if np.isnan(values).all():
        return LEAST_ERROR, 1.0
    return np.nanmin(values) / 2, np.nanmax(values) * 2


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


def _chart(axes: Axes, history: Sequence[Record], name: str, title: str, absent: str) -> None:
    """Draws one column of the log against the iterations, or says why it is `absent`."""
    values = _column(history, name)
    known = np.isfinite(values)
    if not known.any():
        is_empty = all(getattr(record, name) is None for record in history)
        axes.text(0.5, 0.5, absent if is_empty else f"{title} is infinite", ha="center")
        axes.set_axis_off()
        return
    axes.plot(_column(history, "iteration")[known], values[known], marker=".")
    axes.set(title=title, xlabel="iteration")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
