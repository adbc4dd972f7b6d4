"""Banding: each row or column of the sensor adds an offset of its own.

Independent offsets make the step between neighbouring lines the same all along them, and make each
step undo half of the last. A scene's own stripes are wider, or end somewhere.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from imrestore.image.arrays import Array, Shape

STRIPS, WIDTH = 4, 64  # across the lines, in which their steps are measured
FAINTEST, STRONGEST = 0.15, 4.0  # times the noise's deviation. Stronger stripes are the picture's.
GAPS = 0.03  # of the rows, which may lack the banding of the columns
CHUNK = 1024  # rows that are read at a time


class Banding(NamedTuple):
    """The offsets, by channel and line."""

    rows: Array | None
    columns: Array | None

    @classmethod
    def found_in(cls, z: Any, deviation: float) -> Self | None:
        """z is (channel, row, column), and may be larger than memory."""
        if z.ndim != 3 or min(z.shape[1:]) < WIDTH or not deviation:
            return None
        down, across = (_strips(n) for n in z.shape[1:])
        chunks = [slice(top, top + CHUNK) for top in range(0, z.shape[1], CHUNK)]
        upright = [
            np.hstack([z[:, rows, part] for rows in chunks]).swapaxes(1, 2) for part in across
        ]
        found = [_offsets(strips, deviation) for strips in (upright, [z[:, part] for part in down])]
        return None if all(offsets is None for offsets in found) else cls(*found)

    def __str__(self) -> str:
        names = (
            name[:-1] for name, found in zip(self._fields, self, strict=True) if found is not None
        )
        return f"{' and '.join(names)} banding"

    def layers(self, shape: Shape) -> list[Array]:
        """Images of this shape that sum to the banding, and take no memory."""
        return [
            np.broadcast_to(np.expand_dims(offsets, 3 - axis), shape)
            for axis, offsets in enumerate(self, 1)
            if offsets is not None
        ]

    def removed(self, z: Array, corner: Shape) -> Array:
        """From the part of the image that starts at this corner."""
        for axis, offsets in enumerate(self, 1):
            if offsets is not None:
                own = offsets.take(corner[axis - 1] + np.arange(z.shape[axis]), 1, mode="wrap")
                z = z - np.expand_dims(own, 3 - axis).astype(z.dtype)
        return z


def _strips(n: int) -> list[slice]:
    width = min(WIDTH, n // STRIPS)
    return [slice(at, at + width) for at in np.linspace(0, n - width, STRIPS).astype(int).tolist()]


def _offsets(strips: list[Array], deviation: float) -> Array | None:
    """Of the columns of these (channel, row, column) strips."""
    steps = np.diff(np.array(strips) / deviation, axis=-1)
    steps[~np.isfinite(steps)] = 0
    ranked = np.sort(steps[:, :, ::2].swapaxes(2, 3))  # several times quicker than np.median
    middle = (ranked[..., ranked.shape[-1] // 2] + ranked[..., (ranked.shape[-1] - 1) // 2]) / 2
    # The scene's few strong edges are cut down to size.
    limit = 3 * float(np.quantile(abs(middle), 0.6827))
    first, second = np.split(middle.clip(-limit, limit), 2)  # pairs that lie far apart
    products, lagged = first * second, first[..., 1:] * second[..., :-1]
    variance, undone = products.mean(axis=(1, 2)).min() / 2, -lagged.mean()
    chance = 2.5 * lagged.std() / lagged.size**0.5
    if not (FAINTEST**2 < variance < STRONGEST**2 and undone > max(0.6 * variance, chance)):
        return None
    if _is_interrupted(steps, middle.clip(-limit, limit).mean(axis=0)):
        return None
    calm = abs(steps - np.median(middle, axis=0)[:, None]) < 4.5  # where the scene has no edge
    counts = np.count_nonzero(calm, axis=2)
    means = np.where(counts, (steps * calm).sum(axis=2) / np.maximum(counts, 1), middle)
    return deviation * _summed(means * (abs(means.mean(axis=0)) < 6 * variance**0.5), variance)


def _is_interrupted(steps: Array, pattern: Array) -> bool:
    """Whether some rows clearly lack the pattern, as those between like lines of print do. A row
    that is clipped or masked has no steps, and tells nothing.
    """
    unit = (pattern / np.linalg.norm(pattern))[:, None]
    shown = (steps * unit).sum(axis=(1, 3))
    error = np.sqrt((steps**2 * unit**2).sum(axis=(1, 3)))
    lacking = shown + 3 * error < 0.7 * np.linalg.norm(pattern)
    return bool(np.mean(lacking & (error > 0)) > GAPS)


def _summed(steps: Array, variance: float) -> Array:
    """The likeliest offsets of this variance, given their steps in each strip. It is Wiener's
    filter, where the error at each frequency is how far the strips disagree.
    """
    from scipy.fft import dst, idct
    from scipy.ndimage import uniform_filter1d

    waves = dst(steps, 1, norm="ortho")
    mean, count = waves.mean(axis=0), steps.shape[-1] + 1
    response = -2 * np.sin(np.pi * np.arange(1, count) / (2 * count))  # of taking steps
    error = np.maximum(
        uniform_filter1d(waves.var(axis=0, ddof=1), 9) / len(steps),
        uniform_filter1d(mean**2, 9) - 3 * variance * response**2,  # more than offsets explain
    )
    offsets = mean * response / (response**2 + error / variance)
    return idct(np.pad(offsets, [(0, 0), (1, 0)]), norm="ortho")
