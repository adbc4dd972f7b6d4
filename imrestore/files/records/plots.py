"""The pictures of a run and of a race."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from imrestore.files.disk import atomic
from imrestore.images.arrays import Array, shape_text

Record = Any  # a row of the log, with its columns as attributes


def _displayable(image: Array) -> Array:
    """(channels, [planes,] rows, columns) as grey or RGB. A volume shows its middle plane."""
    image = image[:, image.shape[1] // 2] if image.ndim == 4 else image
    return np.nan_to_num(np.moveaxis(image, 0, -1) if len(image) == 3 else image.mean(axis=0))


def _show(axes: Any, image: Array, title: str, low: float, high: float) -> None:
    axes.imshow(np.clip((image - low) / ((high - low) or 1), 0, 1), cmap="gray", vmin=0, vmax=1)
    axes.set(title=title, xticks=[], yticks=[])


def _curve(axes: Any, history: Sequence[Record], column: str, label: str, absent: str) -> None:
    points = [(r.iteration, value) for r in history if (value := getattr(r, column)) is not None]
    if points:
        axes.plot(*zip(*points, strict=True), marker=".")
        axes.set(xlabel="iteration", title=label)
    else:
        axes.text(0.5, 0.5, absent, ha="center")
        axes.axis("off")


def _save(figure: Figure, path: Path, title: str) -> None:
    figure.suptitle(title, parse_math=False)
    with atomic(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # a name in another script
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=100)


def write_report(
    path: Path, title: str, images: Sequence[Array], history: Sequence[Record], psf: Array | None
) -> None:
    """`images` are the input, at the size of the result, and the result."""
    before, after = map(_displayable, images)
    residual = before - after
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    lower = "eeeppp" if psf is None else "kkeepp"
    panels = figure.subplot_mosaic(f"bbaarr;{lower}", height_ratios=[3, 2])
    if psf is not None:
        seen = psf.reshape(-1, *psf.shape[-2:]).max(axis=0)  # a volume along its depth
        _show(panels["k"], seen, f"PSF ({shape_text(psf.shape)})", 0, seen.max())
    low, high = np.quantile(after, [0.001, 0.999])
    _show(panels["b"], before, "before", low, high)
    _show(panels["a"], after, "after", low, high)
    reach = 3 * float(residual.std())
    _show(panels["r"], residual, f"difference (±{reach:.2g})", -reach, reach)
    _curve(panels["e"], history, "energy", "energy", "this method has no energy")
    _curve(panels["p"], history, "psnr", "PSNR (dB)", "PSNR needs --reference or --simulate")
    _save(figure, path, title)


def write_race(path: Path, title: str, runs: Mapping[str, Sequence[Record]], best: float) -> None:
    """Error and PSNR, against iterations and time. `best` is the reference energy."""
    scored = any(history[-1].psnr is not None for history in runs.values())
    figure = Figure(figsize=(12, 4 + 4 * scored), layout="constrained")
    panels = figure.subplots(1 + scored, 2, squeeze=False, sharex="col")
    for i, (name, history) in enumerate(runs.items()):
        errors = [max(((r.energy or 0) - best) / (abs(best) or 1), 1e-12) for r in history]
        style: dict[str, Any] = {"label": name, "linestyle": "-" if i < 10 else "--"}
        for column, against in enumerate(("iteration", "seconds")):
            along = [getattr(record, against) for record in history]
            panels[0, column].semilogy(along, errors, **style)
            panels[-1, column].set_xlabel(against)
            if scored:
                panels[1, column].plot(along, [record.psnr for record in history], **style)
    for row, label in zip(panels, ("relative energy error", "PSNR (dB)"), strict=False):
        row[0].set_ylabel(label)
    panels[0, 1].legend()
    _save(figure, path, title)
