"""How a result's values are stored as integers, and the attributes that say what those mean."""

from typing import Any

import numpy as np

from imrestore.errors import warn
from imrestore.image.arrays import Array
from imrestore.io.formats.dicom.attributes import decimal, first, holders, line_of

Line = tuple[float, float]  # the slope and the intercept, from stored integers to values
MAPPINGS = "RealWorldValueMappingSequence"
PADDING = ("PixelPaddingValue", "PixelPaddingRangeLimit")
# Philips's own factors from stored values to PET's SUV and activity.
PRIVATE_FACTORS = (0x70531000, 0x70531009)


def stated_line(dataset: Any) -> Line:
    lines = map(line_of, holders(dataset, "RescaleSlope"))
    return next(lines, (float(dataset.get("DoseGridScaling") or 1), 0.0))


def as_colour(values: Array) -> Array:
    warn("DICOM colour is written with 8 bits; write .tif to keep more")
    values = np.nan_to_num(values.astype(np.float64))
    white = values.max() if values.max() > 2 else 1
    return np.rint(values * 255 / white).clip(0, 255).astype(np.uint8)


def quantised(values: Array, from_zero: bool) -> tuple[Array, Line]:
    """Returns unsigned 16-bit integers, and the line that turns them back into these values. If
    some are missing, 0 is kept for those.
    """
    known = np.isfinite(values)
    present = values[known] if known.any() else np.zeros(1)
    low = min(float(present.min()), 0 if from_zero else np.inf)
    span = float(present.max()) - low
    lowest = 0 if known.all() else 1
    slope = 1.0
    if span > 65535 - lowest or (present % 1).any():
        warn("DICOM holds integers, so its values are rounded to 16 bits; write .nii to keep them")
        slope = span / (65535 - lowest) or 1.0
    intercept = low - lowest * slope
    stored = np.where(known, np.rint((values - intercept) / slope), 0)
    return stored.astype(np.uint16), (slope, intercept)


def stored_like(source: Any, values: Array) -> tuple[Array, Line]:
    """Returns 16-bit integers with the sign and the intercept of the source, as PET must have them.
    The slope is the source's too, unless the values have outgrown it.
    """
    slope, intercept = stated_line(source)
    limits = np.iinfo(np.int16 if source.PixelRepresentation else np.uint16)
    stored = (values.astype(np.float64) - intercept) / slope
    known = np.nan_to_num(stored)
    growth = max(1, known.max() / limits.max, known.min() / limits.min if limits.min else 0)
    integers = np.rint(known / growth).clip(limits.min, limits.max).astype(limits.dtype)
    integers[np.isnan(stored)] = np.array(source.get(PADDING[0]) or 0).astype(limits.dtype)
    return integers, (float(slope * growth), intercept)


def unsigned(dataset: Any, stored: Array, line: Line) -> tuple[Array, Line]:
    """Shifts signed integers, and the data set's padding with them, so that none is negative."""
    marks = {key: dataset[key].value for key in PADDING if isinstance(dataset.get(key), int)}
    marks = {key: int(np.array(mark).astype(stored.dtype)) for key, mark in marks.items()}
    lowest = min(0, int(stored.min()), *marks.values())
    for key, mark in marks.items():
        dataset.add_new(key, "US", mark - lowest)
    slope, intercept = line
    return (stored.astype(np.int32) - lowest).astype(np.uint16), (slope, intercept + slope * lowest)


def put_line(dataset: Any, line: Line, stored: Array) -> None:
    """States the line, and rewrites whatever else gives a meaning to the stored integers."""
    slope, intercept = line
    old_slope, old_intercept = stated_line(dataset)
    if line != (old_slope, old_intercept):
        _remap(dataset, slope / old_slope, (intercept - old_intercept) / old_slope, stored)
    found = list(holders(dataset, "RescaleSlope"))
    if not found and "DoseGridScaling" in dataset and not intercept:
        dataset.DoseGridScaling = decimal(slope)
        return
    for holder in found or [dataset]:
        if not found or line_of(holder) != line:
            holder.RescaleSlope = decimal(slope)
            holder.RescaleIntercept = decimal(intercept)
    if not found:
        put_unit(dataset)


def put_unit(dataset: Any) -> None:
    """CT leaves its unit unsaid. Other kinds of image must name one, if only as unspecified."""
    if not first(dataset, "RescaleType"):
        is_ct = dataset.get("Modality") == "CT" and "LOCALIZER" not in dataset.get("ImageType", "")
        dataset.RescaleType = "HU" if is_ct else "US"


def _remap(dataset: Any, factor: float, shift: float, stored: Array) -> None:
    """The old stored value is `factor` times the new one, plus `shift`."""
    limits = np.iinfo(np.int16 if stored.dtype.kind == "i" else np.uint16)
    groups = [*dataset.get("SharedFunctionalGroupsSequence", ())]
    groups += dataset.get("PerFrameFunctionalGroupsSequence", ())
    for holder in (dataset, *groups):
        if any("RealWorldValueSlope" not in mapping for mapping in holder.get(MAPPINGS, ())):
            warn("its table of real-world values no longer fits, and is left out")
            del holder[MAPPINGS]
        for mapping in holder.get(MAPPINGS, ()):
            slope = mapping.RealWorldValueSlope
            intercept = mapping.get("RealWorldValueIntercept") or 0
            mapping.RealWorldValueSlope = slope * factor
            mapping.RealWorldValueIntercept = intercept + slope * shift
            keys = [f"RealWorldValue{end}ValueMapped" for end in ("First", "Last")]
            if all(isinstance(mapping.get(key), int) for key in keys):
                ends = np.sort([(mapping[key].value - shift) / factor for key in keys])
                ends = np.clip([np.floor(ends[0]), np.ceil(ends[1])], limits.min, limits.max)
                for key, end in zip(keys, ends, strict=True):
                    mapping.add_new(key, "SS" if limits.min else "US", int(end))
    for tag in PRIVATE_FACTORS:
        if tag in dataset and dataset[tag].VR == "DS" and dataset[tag].value and not shift:
            dataset[tag].value = decimal(dataset[tag].value * factor)
        elif tag in dataset:
            del dataset[tag]
