"""The stored values that say "this value is missing", in any format."""

import math
from typing import NamedTuple

import numpy as np

from imrestore.image.arrays import Array


class NoData(NamedTuple):
    marks: tuple[tuple[float, float], ...] = ()  # ranges, with their ends
    valid: tuple[float, float] = (-math.inf, math.inf)

    @classmethod
    def of(cls, *values: float | None) -> "NoData | None":
        """Returns None if no value is a mark. NaN needs no mention."""
        marks = tuple((v, v) for v in values if v is not None and not math.isnan(v))
        return cls(marks) if marks else None

    @property
    def value(self) -> float | None:
        """The one value that is a mark, if it is that simple."""
        low, high = self.marks[0] if len(self.marks) == 1 else (0, 1)
        return low if low == high and self.valid == NoData().valid else None

    def within(self, stored: Array) -> Array:
        """Returns where these stored values are missing."""
        # A mark is written with more digits than a narrow float has, and means the nearest one.
        like = stored.dtype.type if stored.dtype.kind == "f" else float
        with np.errstate(over="ignore"):
            found = (stored < like(self.valid[0])) | (stored > like(self.valid[1]))
            for low, high in self.marks:
                found |= (stored >= like(low)) & (stored <= like(high))
        return np.asarray(found)
