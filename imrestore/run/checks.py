"""Checks and warnings that the Python functions and the commands share."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from imrestore.config import Stop
from imrestore.errors import ConfigError, RestoreError, warn
from imrestore.image.arrays import Array, Shape
from imrestore.run.result import Result
from imrestore.wording import counted, dimensions

NOTABLE = 1 / 3  # the share of a picture from which a failed check is worth a warning


def checked_spacing(spacing: Sequence[float] | None, ndim: int) -> tuple[float, ...] | None:
    """Returns the distances between pixels along each axis. A volume's are equal unless given.

    They are in pixels along a row, so that lambda means the same with any unit.
    """
    if spacing is None:
        return (1.0,) * 3 if ndim == 3 else None
    if np.shape(spacing) != (ndim,) or not all(0 < h < math.inf for h in spacing):
        raise ConfigError(f"the spacing must be {ndim} positive numbers, one per axis")
    return tuple(float(h / spacing[-1]) for h in spacing)


def warn_of_missing(parts: Iterable[Array]) -> None:
    count = sum(part.size - int(np.count_nonzero(np.isfinite(part))) for part in parts)
    if count:
        warn(f"{count} NaN or infinite value(s) are treated as missing data")


def warn_of_failures(result: Result, stop: Stop) -> None:
    for step in result.steps:
        if step.doubt:
            warn(step.doubt)
        if step.warning and (share := (step.pixels or 0) / step.size) > NOTABLE:
            warn(step.warning.format(share=share))
    if not result.converged and stop.tol > 0:
        warn(
            f"stopped at --max-iter {stop.max_iter} before reaching --tol {stop.tol:g}, so the "
            "result may be unfinished; raise --max-iter"
        )


def check_reference(shape: Shape, reference: Shape) -> None:
    if shape != reference:
        ours, theirs = (
            f"{dimensions(s[1:])} with {counted(s[0], 'channel')}" for s in (shape, reference)
        )
        raise RestoreError(
            f"the reference is {theirs}, but the result is {ours}; give a matching one"
        )
