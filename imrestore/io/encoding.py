"""How an output's samples stand for the input's values: their type, and their scale."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from imrestore.errors import warn
from imrestore.image.arrays import Array
from imrestore.image.pixels import to_unit, to_values
from imrestore.io.base.format import Format
from imrestore.io.conversion import sample_type
from imrestore.io.lazy import bands
from imrestore.io.nodata import NoData
from imrestore.io.picture import Picture

FEWEST_LEVELS = 4  # that an image may be rounded to


@dataclass(frozen=True)
class Encoding:
    """With no `span`, the output is on the [0, 1] scale, like the input."""

    dtype: np.dtype
    span: tuple[float, float] | None = None  # the input's own values that become 0 and 1
    rescale: tuple[float, float] | None = None  # for the output's header

    def applied(self, image: Array, source: Picture) -> Array:
        if not self.span:
            return image
        low, high = self.span
        return (to_values(image, source.pixels.dtype, source.rescale) - low) / (high - low)


def encoding_for(
    picture: Picture, format: Format, depth: str | None, keep_scale: bool, factor: int = 1
) -> Encoding:
    """Returns the output's type and scale, and warns if the values have to be stretched."""
    own, dtype = picture.pixels.dtype, sample_type(picture, format, depth, factor)
    if dtype.name == own.name and (not picture.rescale or picture.format == format):
        return Encoding(dtype, rescale=picture.rescale)
    measured = keep_scale or picture.physical
    if dtype.kind in "fc":
        # Beside the 0.5 that their zero becomes, wide integers are too small for a narrow float.
        too_wide = own.kind == "i" and own.itemsize >= dtype.itemsize
        if too_wide and not measured:
            warn(f"{dtype.name} cannot hold {own.name} scaled to [0, 1], so its values are kept")
        return Encoding(dtype, (0, 1) if own.kind in "iu" and (measured or too_wide) else None)

    narrowed = own.kind in "iu" and own.itemsize > dtype.itemsize
    if not (measured or narrowed or (format.physical and not depth)):
        return Encoding(dtype)
    (low, high), info = _extremes(picture), np.iinfo(dtype)
    levels = (high - low) / 256.0 ** (own.itemsize - dtype.itemsize)
    if narrowed and not measured and not 0 < levels < FEWEST_LEVELS:
        return Encoding(dtype)
    whole = own.kind != "f" and not np.any(np.mod(picture.rescale or 0, 1))
    if info.min <= low and high <= info.max and (whole or high - low >= 255):
        if narrowed and not measured:
            warn(f"its values span too little of {own.name} to be scaled, so they are kept")
        return Encoding(dtype, (float(info.min), float(info.max)))
    if own.kind == "f" and low >= 0 and 0.1 < high <= 1 and not format.physical:
        return Encoding(dtype)
    warn(
        f"its values, {low:.6g} to {high:.6g}, are stretched over the range of {dtype.name}; "
        "write .tif with --depth 32 --keep-scale to keep them"
    )
    return Encoding(dtype, (low, high if high > low else low + 1))


def ends(picture: Picture) -> Array:
    """Returns the picture's own values that 0 and 1 stand for."""
    return to_values(np.array([0.0, 1.0]), picture.pixels.dtype, picture.rescale)


def on_scale_of(picture: Picture, other: Picture) -> tuple[Callable[[Array], Array], float]:
    """Returns a function that puts the other's pixels on the picture's [0, 1] scale, so that equal
    values meet, and the length of that scale in those values.
    """
    low, high = ends(picture)

    def scaled(pixels: Array) -> Array:
        values = to_values(to_unit(pixels, np.float64), pixels.dtype, other.rescale)
        return (values - low) / (high - low)

    if _on_unit_scale(picture, other):
        return to_unit, float(np.ptp(ends(other)))
    return to_unit if _on_unit_scale(other, picture) else scaled, float(high - low)


def _on_unit_scale(floats: Picture, integers: Picture) -> bool:
    """Returns whether the floats lie nearer to the integers on [0, 1] than to their values."""
    if floats.pixels.dtype.kind != "f" or integers.pixels.dtype.kind not in "iu":
        return False
    ours, theirs = (p.pixels[next(bands(p.pixels.shape, 8))] for p in (floats, integers))
    mean, unit = np.nanmean(ours), np.array(to_unit(theirs, np.float64).mean())
    return bool(abs(mean - unit) < abs(mean - to_values(unit, theirs.dtype, integers.rescale)))


def _extremes(picture: Picture) -> tuple[float, float]:
    pixels, (slope, intercept) = picture.pixels, picture.rescale or (1, 0)
    parts = (pixels[band] for band in bands(pixels.shape, pixels.dtype.itemsize))
    nodata = picture.nodata or NoData()
    finite = (part[np.isfinite(part) & ~nodata.within(part)] for part in parts)
    found = [float(end(part)) for part in finite if part.size for end in (np.min, np.max)] or [0]
    return slope * min(found) + intercept, slope * max(found) + intercept
