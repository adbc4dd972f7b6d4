"""The attributes of the CF conventions and netCDF that say what stored numbers mean."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from imrestore.image.arrays import Array
from imrestore.io.base.format import Source
from imrestore.io.base.scientific import Converted, Stored, calibrated
from imrestore.io.nodata import NoData
from imrestore.io.picture import Picture

PACKING = ("scale_factor", "add_offset")
MARKS = ("_FillValue", "missing_value")
MISSING = (*MARKS, "valid_range", "valid_min", "valid_max")
UNSIGNED = "_Unsigned"


def _is_unsigned(attributes: Mapping[str, Any], dtype: np.dtype) -> bool:
    return dtype.kind == "i" and "true" in str(attributes.get(UNSIGNED)).lower()


def decoded(array: Any, attributes: Mapping[str, Any], source: Source) -> Stored:
    unsigned = _is_unsigned(attributes, array.dtype)

    def numbers(key: str) -> list[float]:
        values = np.ravel(attributes[key] if attributes.get(key) is not None else [])
        return values.tolist() if values.dtype.kind in "iuf" else []

    def stored(key: str) -> list[float]:
        return [v % 256**array.dtype.itemsize if unsigned else v for v in numbers(key)]

    low, high = stored("valid_range") or [
        *(stored("valid_min") or [-math.inf]),
        *(stored("valid_max") or [math.inf]),
    ]
    slope, offset = (numbers(key) or [usual] for key, usual in zip(PACKING, (1, 0), strict=True))
    kinds = {np.asarray(attributes[key]).dtype.kind for key in MISSING[2:] if key in attributes}
    if array.dtype.kind in "iu" and kinds == {"f"} and slope[0]:  # then it is of unpacked values
        low, high = sorted((end - offset[0]) / slope[0] for end in (low, high))
    marks = NoData.of(*(value for key in MARKS for value in stored(key))) or NoData()
    nodata = marks._replace(valid=(low, high))
    store = Converted(array, lambda part: part.view(part.dtype.str.replace("i", "u")))
    opened = (lambda: store) if unsigned else (lambda: array)
    return calibrated(
        opened, source, slope[0] or 1, offset[0], None if nodata == NoData() else nodata
    )


def encoding(
    picture: Picture, old: np.dtype, attributes: Mapping[str, Any]
) -> tuple[Callable[[Array], Array], list[str]]:
    """Returns what turns its pixels into stored numbers, and the attributes that no longer hold."""
    signed = _is_unsigned(attributes, old) and picture.pixels.dtype.name == f"u{old.name}"
    stale = [] if picture.rescale else list(PACKING)
    if not signed:
        stale.append(UNSIGNED)
    if not picture.nodata:
        stale += [key for key in MISSING if str(attributes.get(key)).strip("[]") != "nan"]
    return (
        lambda part: part.view(old.name) if signed else part,
        [key for key in stale if key in attributes],
    )
