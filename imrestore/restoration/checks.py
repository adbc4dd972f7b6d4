"""Checks and warnings that the Python functions and the commands share."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from imrestore.config.schema import Stop
from imrestore.errors import ConfigError, RestoreError, warn
from imrestore.images.arrays import Array, Shape, shape_text
from imrestore.noise import Gaussian, Noise
from imrestore.restoration.result import Result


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


def check_reference(shape: Shape, reference: Shape) -> None:
    if shape != reference:
        ours, theirs = (f"{shape_text(s[1:])} with {s[0]} channel(s)" for s in (shape, reference))
        raise RestoreError(
            f"the reference is {theirs}, but the result is {ours}; give a matching one"
        )


def doubt_units(image: Array, noise: Noise | None, limits: tuple[float, float] | None) -> None:
    """Warns of settings that look like 0..255 values, where the image is on [0, 1]."""
    sigma = noise.level if isinstance(noise, Gaussian) else None
    low, high = limits or (0, 1)
    if max(sigma or 0, low, high if high < np.inf else 0) > 2 and (abs(image) <= 1).all():
        warn("--noise and --range refer to pixels scaled to 0..1; write 25 of 255 as 25/255")
