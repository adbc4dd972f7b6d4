"""What OME-XML says of a microscope: the size of its voxels, and its optics."""

import math
from typing import Any
from xml.etree import ElementTree

from imrestore.image.origin import Optics

# Each prefix of the metre that OME knows: its symbol, its name and its power of ten.
PREFIXES = (
    "Y yotta 24, Z zetta 21, E exa 18, P peta 15, T tera 12, G giga 9, M mega 6, k kilo 3, "
    "h hecto 2, da deca 1, d deci -1, c centi -2, m milli -3, µ micro -6, μ micro -6, u micro -6, "
    "n nano -9, p pico -12, f femto -15, a atto -18, z zepto -21, y yocto -24"
)
MICROMETRES = {
    name: 10.0 ** (int(power) + 6)
    for symbol, word, power in map(str.split, PREFIXES.split(", "))
    for name in (f"{symbol}m", f"{word}meter", f"{word}metre")
} | {
    name: size
    for size, names in {
        1e-4: "å a angstrom ångström",
        1.0: "micron",
        25.4: "thou mil",
        25400 / 72: "pt point",
        25400 / 12: "li line",
        25400.0: "in inch inches",
        304800.0: "ft foot feet",
        914400.0: "yd yard",
        1e6: "m meter metre",
        1609344e3: "mi mile",
        149597870700e6: "ua",
        9460730472580800e6: "ly",
        3.0856775814913673e22: "pc",
    }.items()
    for name in names.split()
}
IMMERSIONS = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47, "Oil": 1.515}


def positive(text: Any) -> float | None:
    try:
        return float(text) if 0 < float(text) < math.inf else None
    except (TypeError, ValueError):
        return None


def micrometres(size: Any, unit: Any) -> float | None:
    name = str(unit).strip()
    spellings = (
        name,
        name.lower(),
        name.lower().removesuffix("s") if len(name) > 3 else "",
    )  # Mm is not mm
    length, factor = positive(size), next(filter(None, map(MICROMETRES.get, spellings)), None)
    return positive(length and factor and length * factor)


def voxel_of(sizes: dict[str, Any], unit: Any) -> dict[str, float]:
    """Converts sizes to micrometres, and leaves out any that is not a length."""
    return {axis: h for axis, size in sizes.items() if (h := micrometres(size, unit))}


def proportions(xml: str) -> tuple[float, ...] | None:
    """Returns a voxel's sides along z, y and x if they share a unit, which need not be a length."""
    pixels: Any = next(iter(ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")), {})
    sizes = [size for axis in "ZYX" if (size := positive(pixels.get(f"PhysicalSize{axis}")))]
    units = {pixels.get(f"PhysicalSize{axis}Unit") for axis in "ZYX"}
    return tuple(sizes) if len(sizes) == 3 and len(units) == 1 else None


def described(xml: str | bytes, number: int = 0) -> tuple[dict[str, float], tuple[Optics, ...]]:
    """Returns the voxel of the image with this number, and the optics of each of its channels."""
    try:
        root = ElementTree.fromstring(xml)
        image = root.findall("{*}Image")[number]
        (pixels,) = image.findall("{*}Pixels")
    except (ElementTree.ParseError, IndexError, ValueError):
        return {}, ()
    voxel: dict[str, float] = {}
    for axis in "ZYX":
        size = f"PhysicalSize{axis}"
        voxel |= voxel_of({axis: pixels.get(size)}, pixels.get(f"{size}Unit", "µm"))
    if len(across := [voxel[axis] for axis in "YX" if axis in voxel]) == 1 and "Z" in voxel:
        voxel |= dict.fromkeys("YX", across[0])  # pixels are square unless it says otherwise

    settings = next((found.attrib for found in image.findall("{*}ObjectiveSettings")), {})
    lenses = [lens.attrib for lens in root.findall("{*}Instrument/{*}Objective")]
    used = [lens for lens in lenses if lens.get("ID") == settings.get("ID")] or lenses
    lens = used[0] if len(used) == 1 else {}
    index = positive(settings.get("RefractiveIndex")) or IMMERSIONS.get(lens.get("Immersion", ""))
    optics = []
    for channel in [found.attrib for found in pixels.findall("{*}Channel")] or [{}]:
        unit = channel.get("EmissionWavelengthUnit", "nm")
        length = micrometres(channel.get("EmissionWavelength"), unit)
        optics.append(
            Optics(positive(lens.get("LensNA")), length and round(1e3 * length, 6), index)
        )
    return voxel, tuple(optics)
