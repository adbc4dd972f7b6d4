"""The [0, 1] scale: integers span it by their type's range, and floats are taken as they are.

int64 is also taken as it is, since 0 and 255 would be the same float within its range.
"""

from typing import Any

import numpy as np

from imrestore.errors import RestoreError
from imrestore.image.arrays import Array


def native(array: Array, dtype: Any = None) -> Array:
    """Returns the array as compiled code needs it: C-contiguous, aligned, and in the machine's
    byte order. It is copied only if it has to be.
    """
    dtype = np.dtype(np.dtype(dtype or array.dtype).type)
    array = np.require(array, dtype, ["C_CONTIGUOUS", "ALIGNED", "ENSUREARRAY"])
    # A type that spells out the machine's byte order, as nibabel's "<f4" does, equals the plain
    # one, so NumPy converts nothing. Its buffer format differs, though, and its results inherit it.
    return array if array.dtype is dtype else array.view(dtype)


def to_unit(pixels: Array, dtype: Any = None) -> Array:
    """Converts to `native` floats on the [0, 1] scale. It copies only if something changes."""
    if pixels.dtype.kind not in "biuf":
        raise RestoreError(
            f"its pixels are {pixels.dtype}, not real numbers; convert them to float"
        )
    if not dtype:  # float32, if that holds every value
        most_bytes = 4 if pixels.dtype.kind == "f" else 2
        dtype = np.float32 if pixels.dtype.itemsize <= most_bytes else np.float64
    if pixels.dtype.kind in "bf" or pixels.dtype.name == "int64":
        return native(pixels, dtype)
    info = np.iinfo(pixels.dtype)
    unit = native(pixels, dtype)
    if info.min:
        unit -= float(info.min)
    unit /= float(info.max - info.min)
    return unit


def widened(pixels: Array, bits: int) -> Array:
    """Scales integers that use only this many bits to the whole range of their type."""
    pixels = pixels.astype(np.uint8) if pixels.dtype.kind == "b" else pixels
    if bits >= 8 * pixels.dtype.itemsize:
        return pixels
    codes = pixels.astype(np.int64)
    if pixels.dtype.kind == "i":  # with or without the sign extended
        codes = (codes + 2 ** (bits - 1)) % 2**bits
    return from_unit(codes / (2**bits - 1), pixels.dtype.newbyteorder("="))


def narrowed(pixels: Array, bits: int) -> Array:
    """Undoes `widened`, for unsigned integers."""
    return np.rint(pixels * ((2**bits - 1) / np.iinfo(pixels.dtype).max)).astype(pixels.dtype)


def to_values(image: Array, dtype: Any, rescale: tuple[float, float] | None = None) -> Array:
    """From the [0, 1] scale to the values of a file of this type, neither rounded nor clipped."""
    if np.dtype(dtype).kind not in "iu" or np.dtype(dtype).name == "int64":
        return image
    info = np.iinfo(dtype)
    slope, intercept = rescale or (1, 0)
    # The last bits are dropped, so that a whole number comes back whole.
    grid = 2.0 ** max(48 - info.bits, 0)
    counts = np.rint(np.multiply(image, (info.max - info.min) * grid, dtype="d")) / grid
    return (counts + info.min) * slope + intercept


def from_unit(image: Array, dtype: Any) -> Array:
    """Converts from the [0, 1] scale to this type. Integers are rounded and clipped."""
    if np.dtype(dtype).kind in "fc":
        return image.astype(dtype, copy=False)
    info = np.iinfo(dtype)
    scaled = np.multiply(image, float(info.max - info.min), dtype="d" if info.bits > 16 else None)
    if info.min:
        scaled += float(info.min)
    top = np.nextafter(float(info.max), 0) if info.bits == 64 else info.max
    return np.rint(scaled, out=scaled).clip(info.min, top, out=scaled).astype(dtype)


def srgb(light: Array) -> Array:
    """Encodes linear RGB with sRGB's tone curve."""
    encoded = 1.055 * np.maximum(light, 0.0031308) ** (1 / 2.4) - 0.055
    return np.where(light > 0.0031308, encoded, 12.92 * light)


def linear(values: Array) -> Array:
    """Decodes sRGB values to linear RGB."""
    light = ((np.maximum(values, 0.04045) + 0.055) / 1.055) ** 2.4
    return np.where(values > 0.04045, light, values / 12.92)
