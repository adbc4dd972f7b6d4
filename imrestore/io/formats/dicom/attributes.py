"""Finds an attribute wherever a DICOM data set keeps it."""

from collections.abc import Iterator
from typing import Any

PIXELS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
GROUPS = ("SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence")


def holders(dataset: Any, key: str) -> Iterator[Any]:
    """Where an attribute is set: at the top or, in an enhanced file, among its frames' groups."""
    groups = (group for name in GROUPS for group in dataset.get(name) or ())
    nested = (item for group in groups for each in group if each.VR == "SQ" for item in each.value)
    return (holder for holder in (dataset, *nested) if holder.get(key) not in (None, ""))


def first(dataset: Any, key: str) -> Any:
    return next((holder.get(key) for holder in holders(dataset, key)), None)


def line_of(holder: Any) -> tuple[float, float]:
    return float(holder.RescaleSlope) or 1.0, float(holder.get("RescaleIntercept") or 0)


def decimal(value: float) -> str:
    from pydicom.valuerep import format_number_as_ds

    return format_number_as_ds(float(value))
