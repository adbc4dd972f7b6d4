"""Checks and warnings that the Python functions and the commands share."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from imrestore.arrays import Array
from imrestore.config.schema import Stop
from imrestore.errors import ConfigError, warn
from imrestore.tasks.result import Result


def checked_spacing(spacing: Sequence[float] | None, ndim: int) -> tuple[float, ...] | None:
    """The distances between pixels along each axis. A volume's are equal unless given."""
    if spacing is None:
        return (1.0,) * 3 if ndim == 3 else None
    if np.shape(spacing) != (ndim,) or not all(0 < h < math.inf for h in spacing):
        raise ConfigError(f"the spacing must be {ndim} positive numbers, one per axis")
    return tuple(map(float, spacing))


def warn_of_missing(parts: Iterable[Array]) -> None:
    if count := sum(part.size - int(np.count_nonzero(np.isfinite(part))) for part in parts):
        warn(f"{count} NaN or infinite value(s) are treated as missing data")


def warn_unless_converged(result: Result, stop: Stop) -> None:
    if not result.converged and stop.tol > 0:
        warn(f"stopped at --max-iter {stop.max_iter} before reaching --tol {stop.tol:g}")
