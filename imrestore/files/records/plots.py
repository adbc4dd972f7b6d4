"""The pictures of a run and of a race."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from imrestore.files.records import charts
from imrestore.files.records.canvas import Box, Canvas
from imrestore.images.arrays import Array, shape_text

Record = Any  # a row of the log, with its columns as attributes

LEAST_ERROR = 1e-12
THINNEST = 12  # a picture of one row is drawn this high


def write_report(
    path: Path, title: str, images: Sequence[Array], history: Sequence[Record], psf: Array | None
) -> None:
    """Draws a run. `images` are the input, at the size of the result, and the result."""
    before, after = map(_displayable, images)
    residual = before - after
    low, high = np.quantile(after, [0.001, 0.999])
    reach = 3 * float(residual.std(dtype=np.float64))

    canvas = Canvas(1300, 750, title)
    upper = canvas.body._replace(bottom=460).columns(3)
    lower = canvas.body._replace(top=460).columns(2 if psf is None else 3)
    _show(canvas, upper[0], before, "before", low, high)
    _show(canvas, upper[1], after, "after", low, high)
    _show(canvas, upper[2], residual, f"difference (±{reach:.2g})", -reach, reach)
    if psf is not None:
        seen = psf.reshape(-1, *psf.shape[-2:]).max(axis=0)  # a volume along its depth
        _show(canvas, lower[0], seen, f"PSF ({shape_text(psf.shape)})", 0, seen.max())
    steps, energy, psnr = (_column(history, name) for name in ("iteration", "energy", "psnr"))
    _chart(canvas, lower[-2], steps, energy, "energy", "this method has no energy")
    _chart(canvas, lower[-1], steps, psnr, "PSNR (dB)", "PSNR needs --reference or --simulate")
    canvas.save(path)


def write_race(path: Path, title: str, runs: Mapping[str, Sequence[Record]], best: float) -> None:
    """Plots error and PSNR against iterations and time. `best` is the reference energy."""

    def column(name: str) -> list[Array]:
        return [_column(history, name) for history in runs.values()]

    with np.errstate(over="ignore", invalid="ignore"):  # a solver may have diverged
        errors = [(energy - best) / (abs(best) or 1) for energy in column("energy")]
    exponents, psnrs = [np.log10(np.maximum(e, LEAST_ERROR)) for e in errors], column("psnr")
    rows = [("relative energy error", exponents, charts.log_axis(_joined(exponents)))]
    if not np.isnan(_joined(psnrs)).all():
        rows.append(("PSNR (dB)", psnrs, charts.linear_axis(_joined(psnrs))))

    legend_width, legend_height = charts.legend_size(list(runs))
    canvas = Canvas(1100 + legend_width, max(400 * len(rows), legend_height + 50), title)
    body = canvas.body.inset(22, 0, legend_width, 18)
    charts.draw_legend(canvas, body.right, body.top, list(runs))
    margin, height = charts.label_width(*(y for *_, y in rows)), body.height / len(rows)
    for row, (label, values, y) in enumerate(rows):
        band = body._replace(top=body.top + row * height, bottom=body.top + (row + 1) * height - 30)
        canvas.vertical_text((14, band.centre[1]), label)
        for cell, against in zip(band.columns(2), ("iteration", "seconds"), strict=True):
            box, along = cell.inset(margin, 0, 22, 0), column(against)
            x = charts.linear_axis(_joined(along), whole=against == "iteration")
            charts.draw_axes(canvas, box, x, y, against if row == len(rows) - 1 else "")
            for number, pair in enumerate(zip(along, values, strict=True)):
                charts.draw_curve(canvas, box, x, y, np.column_stack(pair), number)
    canvas.save(path)


def _column(history: Sequence[Record], name: str) -> Array:
    """Returns a column of the log, with NaN where it is empty."""
    return np.array([getattr(record, name) for record in history], np.float64)


def _joined(columns: list[Array]) -> Array:
    return np.concatenate([np.empty(0), *columns])


def _displayable(image: Array) -> Array:
    """Returns (channels, [planes,] rows, columns) as grey or RGB, or a volume's middle plane."""
    image = image[:, image.shape[1] // 2] if image.ndim == 4 else image
    image = np.moveaxis(image, 0, -1) if len(image) == 3 else image.mean(axis=0)
    return np.nan_to_num(image, posinf=0, neginf=0)


def _show(canvas: Canvas, cell: Box, image: Array, title: str, low: float, high: float) -> None:
    """Draws the image in the middle of the cell, with `low` as black and `high` as white."""
    room, (rows, columns) = cell.inset(6, 30, 6, 6), image.shape[:2]
    zoom, (x, y) = min(room.width / columns, room.height / rows), room.centre
    width, height = (max(zoom * side, THINNEST) for side in (columns, rows))
    box = Box(x - width / 2, y - height / 2, x + width / 2, y + height / 2)
    unit = np.clip((image - low) / ((high - low) or 1), 0, 1)
    canvas.picture(box, np.rint(255 * unit).astype(np.uint8))
    canvas.frame(box.inset(-1, -1, -1, -1))
    charts.draw_heading(canvas, box, title)


def _chart(canvas: Canvas, cell: Box, steps: Array, values: Array, title: str, absent: str) -> None:
    """Draws one column of the log against the iterations, or says why it is `absent`."""
    points = np.c_[steps, values][~np.isnan(values)]
    if not np.isfinite(values).any():
        canvas.text(cell.centre, f"{title} is infinite" if len(points) else absent)
        return
    x, y = charts.linear_axis(points[:, 0], whole=True), charts.linear_axis(values)
    box = cell.inset(charts.label_width(y), 30, 18, 44)
    charts.draw_heading(canvas, box, title)
    charts.draw_axes(canvas, box, x, y, "iteration")
    charts.draw_curve(canvas, box, x, y, points, dots=True)
