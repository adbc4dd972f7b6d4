"""Pixels that are missing in the input stay missing in the output, if it can say so."""

import itertools
from typing import Any

import numpy as np

from imrestore.image.arrays import Array
from imrestore.image.resizing import nearest
from imrestore.io.lazy import bands
from imrestore.io.nodata import NoData


def put_back(old: Any, new: Any, nodata: NoData | None, filled: Array, mark: str | None) -> bool:
    """Marks the pixels of a `new` frame that lie over missing ones of the `old`, unless they were
    `filled` on purpose. Returns whether there are any.

    The `mark` is "own" for the value that the old frame has, "nan", or None if there can be none.
    """
    filled = np.broadcast_to(filled, old.shape)
    rows, columns = map(nearest, old.shape[-2:], new.shape[-2:])
    found = False
    for plane, (band,) in itertools.product(
        np.ndindex(old.shape[:-2]), bands(rows.shape, 8 * len(columns))
    ):
        at = (*plane, slice(rows[band][0], rows[band][-1] + 1))
        stored = old[at]
        missing = ~np.isfinite(stored)
        if nodata:
            missing |= nodata.within(stored)
        elif not missing.any():
            continue
        spread = np.ix_(rows[band] - rows[band][0], columns)
        missing = (missing & ~filled[at])[spread]
        found |= bool(missing.any())
        result = new[*plane, band]
        if mark == "own":
            if nodata:  # no result may pass for a mark
                missing |= nodata.within(result)
            new[*plane, band] = np.where(missing, stored[spread], result)
        elif mark == "nan":
            new[*plane, band] = np.where(missing, np.nan, result)
    return found
