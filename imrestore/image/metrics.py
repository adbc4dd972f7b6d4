"""PSNR and SSIM of channel-first images. Pixels that the reference lacks are left out."""

import math

import numpy as np

from imrestore.image.arrays import Array, total


def peak(reference: Array) -> float:
    """The data range for PSNR and SSIM: 1, or the reference's own if it is far outside [0, 1]."""
    finite = reference[np.isfinite(reference)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0, 1)
    return 1.0 if low > -1 and high < 2 else (high - low) or 1.0


def psnr(image: Array, reference: Array, data_range: float) -> float:
    """The peak signal-to-noise ratio in dB, which is infinite for equal images."""
    difference = np.subtract(image, reference, dtype=np.float64)
    error = total(difference * difference)
    if not math.isfinite(error):
        difference = difference[np.isfinite(difference)]
        error = total(difference * difference)
    return 10 * math.log10(data_range**2 * difference.size / error) if error else math.inf


def ssim(image: Array, reference: Array, data_range: float) -> float | None:
    """scikit-image's structural similarity with its defaults. None if a side is shorter than 3."""
    from skimage.metrics import structural_similarity

    if image.ndim == 4 and image.shape[1] < 7:
        image, reference = (a.reshape(-1, *a.shape[2:]) for a in (image, reference))
    window = min(7, *(n - 1 + n % 2 for n in image.shape[1:]))
    if window < 3:
        return None
    usable = np.isfinite(reference) & np.isfinite(image)
    pair = (np.where(usable, a, 0).astype(np.float64) for a in (image, reference))
    return float(
        structural_similarity(*pair, win_size=window, data_range=data_range, channel_axis=0)
    )
