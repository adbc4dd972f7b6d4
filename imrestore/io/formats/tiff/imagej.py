"""ImageJ's description: its calibration, and how it shows a stack."""

import re
from typing import Any

from imrestore.errors import warn
from imrestore.io.metadata import ome
from imrestore.io.picture import Picture

AXES = "TZCYXS"
TYPES = ("uint8", "uint16", "int16", "float32")
# What tifffile works out from the pixels, or would take for an order to itself.
DERIVED = "imagej images channels slices frames order axes shape rgb colormapped colormaped"
BINARY = ("Info", "Labels", "Ranges", "LUTs", "Plot", "ROI", "Overlays", "Properties")
OF_VALUES = re.compile(r"min|max|Ranges|cf|c\d+|vunit|zeroclip")


def read(picture: Picture, described: dict[str, Any], per_unit: tuple[float, float]) -> None:
    picture.native["imagej"] = {
        k: v for k, v in described.items() if k.lower() not in DERIVED.split()
    }
    if "unit" not in described and "spacing" not in described:
        return
    # ImageJ leaves out a spacing of 1, and keeps the sign of a stack that was taken downwards.
    depth = ome.positive(str(described.get("spacing", 1)).removeprefix("-"))
    sizes = {"Z": depth, "Y": 1 / per_unit[1], "X": 1 / per_unit[0]}
    units = {a: _unescaped(described.get(f"{a.lower()}unit", described.get("unit"))) for a in sizes}
    for axis, size in sizes.items():
        if axis != "Z" or "spacing" in described or not set(picture.axes) <= set("TCYXS"):
            picture.voxel |= ome.voxel_of({axis: size}, units[axis])
    if depth and len(set(units.values())) == 1:
        picture.proportions = (depth, 1 / per_unit[1], 1 / per_unit[0])


def _unescaped(text: Any) -> str:
    return re.sub(r"\\u([0-9a-fA-F]{4})", lambda m: chr(int(m[1], 16)), str(text))


def _escaped(text: str) -> str:
    """As ImageJ writes what is not ASCII."""
    return re.sub(r"[^ -~]", lambda m: f"\\u{ord(m[0]):04X}", text)


def can_hold(picture: Picture, axes: str) -> bool:
    dtype, known = picture.pixels.dtype.name, len(set(axes) & set(AXES)) == len(axes)
    rgb = dtype == "uint8" and picture.size("S") in (3, 4) and not picture.cmyk
    return known and {"Y", "X"} <= set(axes) and dtype in TYPES and ("S" not in axes or rgb)


def described(picture: Picture) -> dict[str, Any]:
    """For the pixels as they now are."""
    entries, lost = dict(picture.native["imagej"]), []
    if picture.pixels.dtype.name != picture.native["stored"]:
        lost += [key for key in entries if OF_VALUES.fullmatch(key)]
    if picture.zoom != 1 or picture.sideways:
        lost += [key for key in entries if key in ("ROI", "Overlays")]
        for key in {"xorigin", "yorigin"} & entries.keys():
            if isinstance(entries[key], int | float):
                entries[key] *= picture.zoom
    if lost:
        warn(f"ImageJ's {', '.join(lost)} would no longer be true, and are left out")
    return {
        _escaped(key): _escaped(value) if isinstance(value, str) and key not in BINARY else value
        for key, value in entries.items()
        if key not in lost
    }
