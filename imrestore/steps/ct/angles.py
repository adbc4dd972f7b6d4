"""The angles of a CT scan, as a user gives them."""

from pathlib import Path
from typing import Any

import numpy as np

from imrestore.config import Limits
from imrestore.errors import ConfigError, warn
from imrestore.image.arrays import Array
from imrestore.parsing import number

HEADING = r"angle|theta|deg|tilt|rot"  # of their column in a table
MOST_ANGLES = 1_000_000


def angles_from(given: Any, limits: Limits) -> Array:
    """Returns degrees, from START:STOP:COUNT, a file or an array."""
    if isinstance(given, str) and given.count(":") == 2:
        first, stop, count = (number(part, f"angles {given!r}") for part in given.split(":"))
        if count != int(count) or not 1 <= count <= MOST_ANGLES or first == stop:
            raise ConfigError(f"angles {given!r}: write START:STOP:COUNT, such as 0:180:50")
        return np.linspace(first, stop, int(count), endpoint=False)
    name = "the angles"
    try:
        if isinstance(given, str):
            from imrestore.io.tables import read_table

            name, given = given, read_table(Path(given), limits, HEADING)
        angles = np.atleast_1d(np.squeeze(np.asarray(given, np.float64)))
    except (TypeError, ValueError) as error:
        raise ConfigError(f"{name}: {error}, or write START:STOP:COUNT") from None
    if angles.ndim != 1 or not angles.size or not np.isfinite(angles).all():
        raise ConfigError(f"{name} must be one row or one column of numbers, in degrees")
    if len(angles) > 10 and 3 < np.ptp(angles) <= 2 * np.pi:
        warn(f"{name} span only {np.ptp(angles):.2f}, and are taken for radians")
        return np.degrees(angles)
    return angles
