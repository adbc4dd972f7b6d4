"""The PSFs of simple shapes, and those that come as numbers."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from imrestore.blur.model import BlurModel
from imrestore.blur.syntax import FOUND, parse_blur
from imrestore.config import Limits
from imrestore.errors import ConfigError, RestoreError
from imrestore.image.arrays import Array, Shape, shape_text
from imrestore.operators.convolution import gaussian_taps

WIDEST = 181  # pixels, of a PSF that is found with no size given


def to_find(blur: Any) -> tuple[str, int]:
    """Reads from --blur which shape is to be estimated, and how wide it may be. The width is 0 if
    the blur is given in full.
    """
    blur = "auto" if blur is None else blur
    spec = parse_blur(blur) if isinstance(blur, str) else None
    if not isinstance(spec, tuple) or spec[0] not in FOUND or (spec[1] and spec[0] != "auto"):
        return "", 0
    return spec[0], int(spec[1][0]) if spec[1] else WIDEST


def read_psf(path: Path, limits: Limits) -> tuple[Array, str, dict[str, float]]:
    """Reads a PSF file's values, the names of its axes, and its voxel's size."""
    from imrestore.io.tables import read_described

    try:
        return read_described(path, limits)
    except RestoreError as error:
        raise ConfigError(f"{path}: {error}") from None


def blur_model(blur: str, limits: Limits, spacing: tuple[float, ...] | None = None) -> BlurModel:
    """Builds the blur of a text such as disk:3. `spacing` is in pixels along a row."""
    depth_spacing = spacing[0] if spacing and len(spacing) == 3 else None
    spec = parse_blur(blur)
    assert not isinstance(spec, Path)
    kind, numbers = spec
    if kind == "auto" or not numbers:
        raise ConfigError("only deblur can find the blur by itself; give one, such as disk:3")
    first = numbers[0]
    varying = None
    if kind == "gaussian":
        size = _checked(numbers[1] if numbers[1:] else _support(first), blur, limits)
        psf = _gaussian(first, size)[:, None] * _gaussian(first, size)
        if depth_spacing:
            depth = math.ceil((size - 1) / 2 / depth_spacing) * 2 + 1
            _check_size((depth, size, size), f"blur {blur!r}", limits)
            psf = _gaussian(first / depth_spacing, depth)[:, None, None] * psf
    elif kind == "varying":
        varying = (first, numbers[1], numbers[2] if numbers[2:] else 1.0)
        size = _checked(numbers[3] if numbers[3:] else _support(max(varying)), blur, limits)
        psf = _gaussian(varying[2], size)[:, None] * _gaussian((first + numbers[1]) / 2, size)
    elif kind == "box":
        psf = np.ones((_checked(first, blur, limits),) * 2)
    elif kind == "disk":
        _checked(2 * math.ceil(first - 0.5) + 1, blur, limits)
        psf = disk(first)
    else:
        _checked(2 * math.ceil(first / 2) + 1, blur, limits)
        psf = line(first, numbers[1])
    return BlurModel(psf / psf.sum(), varying)


def _support(sigma: float) -> int:
    return 2 * math.ceil(3 * sigma) + 1


def _checked(size: float, blur: str, limits: Limits) -> int:
    _check_size((int(size),) * 2, f"blur {blur!r}", limits)
    return int(size)


def _check_size(shape: Shape, name: str, limits: Limits) -> None:
    if math.prod(shape) > limits.psf_pixels:
        raise ConfigError(
            f"{name} has {shape_text(shape)} pixels, past the limit of {limits.psf_pixels:,}; "
            "raise that with --set limits.psf_pixels=N"
        )


def _gaussian(sigma: float, size: int) -> Array:
    return gaussian_taps(np.array([sigma]), size)[:, 0]


def disk(radius: float) -> Array:
    """A disk whose taps are the areas that it covers of each pixel. They do not sum to 1."""
    reach = math.ceil(radius - 0.5)
    centres = np.arange(-reach, reach + 1)
    distances = np.hypot(centres[:, None], centres)
    area = (distances < radius).astype(float)
    rim = abs(distances - radius) < 1  # whose pixels are summed over thin vertical strips
    down, across = (centres[at, None] for at in np.nonzero(rim))
    half = np.sqrt(np.maximum(radius**2 - (across + (np.arange(33) - 16) / 33) ** 2, 0))
    area[rim] = (np.clip(down + 0.5, -half, half) - np.clip(down - 0.5, -half, half)).mean(axis=1)
    return area


def line(length: float, degrees: float) -> Array:
    """A line one pixel wide: the weight falls off linearly with the distance from it."""
    reach = math.ceil(length / 2)
    down, across = np.ogrid[-reach : reach + 1, -reach : reach + 1]
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    past_end = np.maximum(abs(across * cos - down * sin) - max(length - 1, 0) / 2, 0)
    taps = 1 - np.hypot(past_end, across * sin + down * cos)
    taps[taps < 1e-9] = 0
    return taps[taps.any(axis=1)][:, taps.any(axis=0)]


def normalised(values: Any, name: str, limits: Limits) -> Array:
    """Checks a user's PSF, which errors call by this `name`, and scales it to a sum of 1."""
    try:
        psf = np.atleast_2d(np.asarray(values).astype(np.float64, casting="same_kind"))
    except (TypeError, ValueError):
        raise ConfigError(f"{name} is not an array of real numbers; give one, or disk:3") from None
    if psf.ndim > 3 or not psf.size:
        raise ConfigError(f"{name} has shape {psf.shape}; it needs two axes, or three for a volume")
    _check_size(psf.shape, name, limits)
    if not np.isfinite(psf).all():
        raise ConfigError(f"{name} has NaN or infinite values; replace them with numbers")
    if abs(psf.sum()) <= 1e-6 * abs(psf).sum():
        raise ConfigError(f"{name} sums to zero; a blur needs weights with a positive sum")
    return psf / psf.sum()
