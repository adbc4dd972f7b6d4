"""The coil sensitivities and the noise of a k-space."""

import numpy as np

from imrestore.arrays import Array
from imrestore.errors import RestoreError
from imrestore.operators.coils import centred_ifft

WIDEST_HALF = 16  # of the calibration region: sensitivities are smooth, and more only adds anatomy


def estimate_maps(kspace: Array, sampled: Array) -> Array:
    """Low-resolution coil images from the fully sampled centre, over their root sum of squares."""
    if len(kspace) == 1:
        return np.ones_like(kspace)
    centre, half = np.array(sampled.shape) // 2, np.zeros(2, int)

    def full(half: Array) -> bool:
        inside = (half <= WIDEST_HALF).all() and (centre + half < sampled.shape).all()
        return bool(inside and sampled[*map(slice, centre - half, centre + half + 1)].all())

    for _ in range(WIDEST_HALF):
        for step in np.eye(2, dtype=int):
            half += step * full(half + step)
    if half.min() < 1:
        raise RestoreError(
            "the centre of k-space is not fully sampled, so the coils cannot be calibrated; give "
            "--maps, and check that k-space is centred"
        )
    region, low = tuple(map(slice, centre - half, centre + half + 1)), np.zeros_like(kspace)
    low[:, *region] = kspace[:, *region] * np.outer(*(np.hanning(2 * h + 3)[1:-1] for h in half))
    coils = centred_ifft(low)
    return coils / np.maximum(np.linalg.norm(coils, axis=0), np.finfo(coils.dtype).tiny)


def estimate_sigma(kspace: Array, sampled: Array) -> float:
    """Of the real and of the imaginary part.

    A fully sampled line, transformed along its length, has only noise where it passes the
    object by. Without such lines, the outermost samples have to do.
    """
    for data, mask in ((kspace, sampled), (kspace.swapaxes(1, 2), sampled.T)):
        if len(lines := np.flatnonzero(mask.all(axis=1))) >= 4:
            outer = lines[np.argsort(abs(lines - len(mask) // 2))[len(lines) // 2 :]]
            power = (abs(np.fft.ifft(data[:, outer], norm="ortho")) ** 2).mean(axis=(0, 1))
            return float(np.quantile(power, 0.1) / 2) ** 0.5
    radius = np.hypot(*np.ix_(*(np.arange(n) / n - 0.5 for n in sampled.shape)))
    outermost = kspace[:, sampled & (radius >= np.quantile(radius[sampled], 0.9))]
    return float(np.median(abs(outermost))) / 1.1774
