"""The coil sensitivities and the noise of a k-space."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imrestore.errors import RestoreError
from imrestore.image.arrays import Array, Shape, Window, shape_text
from imrestore.operators.coils import centred_ifft

WIDEST_HALF = 16  # of the calibration region: sensitivities are smooth, and more only adds anatomy
RAYLEIGH_MEDIAN = 1.1774  # of the magnitude of complex noise, over σ


def axes_in_order(kspace: Any) -> list[int]:
    """Returns the axes of k-space as (slice, coil, row, column). Energy peaks in the last two."""
    shape = kspace.shape
    usual = list(range(kspace.ndim))
    if len(shape) < 3 or max(shape[:-2]) <= min(shape[-2:]) / 2:
        return usual
    energy = np.nan_to_num(abs(np.asarray(kspace)), posinf=0).astype(float) ** 2
    profiles = [energy.sum(axis=tuple(np.delete(usual, axis))) for axis in usual]
    peaks = [np.sum(each**2) * len(each) / (each.sum() ** 2 or np.inf) for each in profiles]
    plane = sorted(np.argsort(peaks, kind="stable")[-2:].tolist())
    others = [axis for axis in usual if axis not in plane]
    # Arrays that begin with the plane count from fast to slow.
    return [*(others[::-1] if plane[0] == 0 else others), *plane]


def slices_of(volume: Array) -> Array:
    """Parts k-space of (..., coil, readout, row, column) into (slice, coil, row, column), as its
    readout is fully sampled.
    """
    centred = np.fft.ifftshift(volume, -3)
    slices = np.fft.fftshift(np.fft.ifft(centred, axis=-3, norm="ortho"), -3).swapaxes(-3, -4)
    return slices.reshape(-1, *slices.shape[-3:])


def way_to_middle(kspace: Array) -> tuple[int, int]:
    """Returns the shift that puts the peak of k-space in the middle."""
    from scipy.ndimage import gaussian_filter

    energy = (abs(kspace / abs(kspace).max()) ** 2).sum(axis=0)
    size = np.array(energy.shape)
    around = gaussian_filter(energy, 1, mode="wrap")
    way = size // 2 - np.unravel_index(around.argmax(), energy.shape)
    # A phase that winds a little moves the peak by itself, and noise has no peak.
    return (
        tuple(way.tolist()) if abs(way).max() > 1 and around.max() > 8 * around.mean() else (0, 0)
    )


def checked_maps(maps: Array | None, shape: Shape) -> Array | None:
    if maps is None:
        return None
    maps = maps[None] if maps.ndim == 2 else maps
    if maps.ndim == 3 and maps.shape[1:] != maps.shape[:2] == shape[-2:]:
        maps = np.moveaxis(maps, -1, 0)
    if maps.shape[-len(shape) :] != shape or maps.ndim != 3:
        raise RestoreError(
            f"the maps are {shape_text(maps.shape)} but the data are {shape_text(shape)}; "
            "give maps as (coil, row, column), like the k-space"
        )
    if maps.dtype.kind not in "biufc" or not np.isfinite(maps).all() or not maps.any():
        raise RestoreError("the maps are all zero, or not all numbers; set gaps to zero")
    return maps.astype(np.result_type(maps, np.complex64))


def checked_mask(mask: Array | None, size: Shape) -> Array | None:
    if mask is None:
        return None
    try:
        sampled = np.broadcast_to(mask != 0, (len(mask) if mask.ndim == 3 else 1, *size))
    except ValueError:
        raise RestoreError(
            f"the mask is {shape_text(mask.shape)} but k-space is {shape_text(size)}; "
            "give one of that size"
        ) from None
    return np.asarray(sampled.all(axis=0))


def estimate_maps(kspace: Array, sampled: Array) -> Array:
    """Low-resolution coil images from the fully sampled centre, over their root sum of squares."""
    if len(kspace) == 1:
        return np.ones_like(kspace)
    region = calibration_region(sampled)
    centre = kspace[:, *region]
    low = np.zeros_like(kspace)
    low[:, *region] = centre * np.outer(*(np.hanning(n + 2)[1:-1] for n in centre.shape[1:]))
    coils = centred_ifft(low)
    return coils / np.maximum(np.linalg.norm(coils, axis=0), np.finfo(coils.dtype).tiny)


def calibration_region(sampled: Array) -> Window:
    """The fully sampled rectangle round the centre of k-space."""
    centre = np.array(sampled.shape) // 2
    half = np.zeros(2, int)

    def full(half: Array) -> bool:
        inside = (half <= WIDEST_HALF).all() and (centre + half < sampled.shape).all()
        return bool(inside and sampled[*map(slice, centre - half, centre + half + 1)].all())

    for _ in range(WIDEST_HALF):
        for step in np.eye(2, dtype=int):
            if full(half + step):
                half += step
    if half.min() < 1:
        raise RestoreError(
            "the centre of k-space is not fully sampled, so the coils cannot be calibrated; give "
            "--maps, and check that k-space is centred"
        )
    return tuple(map(slice, centre - half, centre + half + 1))


def estimate_sigma(kspace: Array, sampled: Array) -> float:
    """Of the real and of the imaginary part. Each estimate below can only err upwards."""
    radius = np.hypot(*np.ix_(*(np.arange(n) / n - 0.5 for n in sampled.shape)))
    outermost = kspace[:, sampled & (radius >= np.quantile(radius[sampled], 0.9))]
    return min(
        float(np.median(abs(outermost))) / RAYLEIGH_MEDIAN,
        _noise_in_air(kspace, sampled),
        _noise_in_air(kspace.swapaxes(1, 2), sampled.T),
        _noise_floor(kspace, sampled),
    )


def _noise_in_air(kspace: Array, sampled: Array) -> float:
    """A full row, transformed along its length, has only noise where it passes the object by."""
    rows = np.flatnonzero(sampled.all(axis=1))
    outer = rows[np.argsort(abs(rows - len(sampled) // 2))[len(rows) // 2 :]]
    if len(outer) * len(kspace) < 16:
        return np.inf
    power = (abs(np.fft.ifft(kspace[:, outer], norm="ortho")) ** 2).mean(axis=(0, 1))
    return float(np.quantile(power, 0.15) / 2) ** 0.5


def _noise_floor(kspace: Array, sampled: Array) -> float:
    """Smooth coils make the small windows of k-space linearly dependent, so the least eigenvalue
    of their covariance is noise. Marchenko and Pastur's law corrects it for their finite number.
    """
    side = 5 if len(kspace) <= 8 else 3
    if min(sampled.shape) < side:
        return np.inf
    corners = np.argwhere(sliding_window_view(sampled, (side, side)).all(axis=(2, 3)))
    size = len(kspace) * side**2
    if len(corners) < 4 * size:
        return np.inf
    rows, columns = corners[:: max(len(corners) // (40 * size), 1)].T
    windows = sliding_window_view(kspace, (side, side), (1, 2))[:, rows, columns]
    windows = windows.swapaxes(0, 1).reshape(len(rows), size).astype(np.complex128)
    least = max(np.linalg.eigvalsh(windows.conj().T @ windows)[0], 0) / len(rows)
    return float(least / 2) ** 0.5 / (1 - (size / len(rows)) ** 0.5)
