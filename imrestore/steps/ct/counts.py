"""From the counts of an X-ray detector to line integrals."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from imrestore.config import Limits
from imrestore.errors import ConfigError, RestoreError, warn
from imrestore.image.arrays import Array, Shape, shape_text
from imrestore.io import images
from imrestore.io.formats import sniff
from imrestore.io.tables import read_table
from imrestore.parsing import number

DARKEST = 1e-4  # transmission, which stands for any count at or below the dark one


def require_flat(flat: Any) -> None:
    if flat is None:
        raise ConfigError("--dark needs the counts without an object too; give --flat")


@dataclass(frozen=True)
class Fields:
    """The mean counts with the beam on and off, and no object: (row, detector)."""

    flat: Array
    dark: Array

    @classmethod
    def of(cls, flat: Any, dark: Any, detector: Shape) -> "Fields":
        """Takes a flat and a dark that are each a number, or one or more shots of the detector."""
        require_flat(flat)
        fields = cls(
            _mean(flat, "flat", detector), _mean(0 if dark is None else dark, "dark", detector)
        )
        dead = np.count_nonzero(~(fields.flat > fields.dark))
        if dead > fields.flat.size / 2:
            raise RestoreError("the flat is no brighter than the dark; check --flat and --dark")
        if dead:
            warn(f"{dead} detector cell(s) see no beam, and are treated as missing data")
        return fields

    def line_integrals(self, counts: Array, row: int) -> Array:
        """Returns the line integrals of one row's counts, which end in (detector, angle)."""
        flat, dark = self.flat[row, :, None], self.dark[row, :, None]
        transmission = (counts - dark) / np.where(flat > dark, flat - dark, np.nan)
        return attenuation(transmission)


def attenuation(transmission: Array) -> Array:
    return -np.log(np.maximum(transmission, DARKEST)).astype(np.float32)


def field(given: Any, what: str, limits: Limits) -> Any:
    """Returns the counts that a setting stands for: a file, a number or an array."""
    if not isinstance(given, str):
        return None if given is None else np.asarray(given)
    try:
        if not Path(given).exists():
            return np.asarray(number(given, what))
    except ConfigError:
        raise ConfigError(f"--{what} {given}: no such file; give one, or a number") from None
    try:
        if not sniff(Path(given)):
            return read_table(Path(given), limits)
        picture = images.read(Path(given), limits)
    except RestoreError as error:
        raise RestoreError(f"the {what} {given}: {error}") from None
    slope, intercept = picture.rescale or (1, 0)
    return (
        np.multiply(picture.pixels, float(slope)) + intercept if picture.rescale else picture.pixels
    )


def _mean(shots: Any, what: str, detector: Shape) -> Array:
    shape, (rows, cells) = np.shape(shots), detector
    if np.prod(shape) == 1 or shape == (cells,):
        return np.broadcast_to(np.asarray(shots, np.float64).ravel(), detector)
    if rows == 1 and len(shape) == 2 and cells in shape:  # laid out like a sinogram, or not
        return np.asarray(shots, np.float64).mean(int(shape[0] == cells)).reshape(detector)
    if shape == detector:
        return np.asarray(shots, np.float64)
    if shape[1:] == detector:
        return sum((shots[i] / shape[0] for i in range(shape[0])), np.zeros(detector))
    raise RestoreError(
        f"the {what} is {shape_text(shape)} but the detector is "
        f"{shape_text(detector[rows == 1 :])}; give one of that size, or a stack of them"
    )
