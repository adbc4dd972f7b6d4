"""Crops, centres and resamples PSFs."""

import numpy as np

from imrestore.image.arrays import Array

NEGLIGIBLE = 1.2e-3  # of a PSF's weight: about what a Gaussian has past 3.25σ
ALIKE = 0.96  # the `likeness` from which two PSFs count as one


def trimmed(psf: Array) -> Array:
    """Drops the outer rows and columns that hold next to nothing. The centre and the sum stay."""
    whole = psf.sum()
    for axis in range(psf.ndim):
        lines = np.moveaxis(psf, axis, 0)
        weights = abs(lines).reshape(len(lines), -1).sum(axis=1)
        outer = (weights + weights[::-1])[: (len(lines) - 1) // 2].cumsum()
        # The lines of a wide PSF are all light, so they must also be faint against its heaviest.
        cut = int(np.count_nonzero(outer < NEGLIGIBLE * min(whole, 6 * weights.max())))
        psf = np.moveaxis(lines[cut : len(lines) - cut], 0, axis)
    return psf * (whole / psf.sum())


def reduced(psf: Array, factor: float) -> Array:
    """The PSF that the picture has once it is downscaled by this factor."""

    def area_weights(n: int) -> Array:
        half = int(n / 2 / factor + 1)
        distance = np.arange(-half, half + 1)[:, None] - (np.arange(n) - n // 2) / factor
        return np.maximum(np.minimum((0.5 - abs(distance)) * factor + 0.5, 1), 0)

    psf = psf if factor == 1 else area_weights(psf.shape[0]) @ psf @ area_weights(psf.shape[1]).T
    return (psf / psf.sum()).astype("f")


def centred(psf: Array, margin: int = 0, reach: int = 1 << 30) -> Array:
    """Crops or pads a PSF to put its centre of mass in the middle, with `margin` zeros around it.

    It extends at most `reach` pixels from the middle, and sums to 1.
    """
    taps = np.argwhere(psf > 0)
    centre = np.rint(np.average(taps, axis=0, weights=psf[psf > 0])).astype(int)
    half = np.minimum(abs(taps - centre).max(axis=0) + margin, reach)
    psf = np.pad(psf, [(n, n) for n in half])[*map(slice, centre, centre + 2 * half + 1)]
    return psf / psf.sum() if psf.any() else np.ones((1, 1), psf.dtype)


def resampled(psf: Array, ratio: float) -> Array:
    """Scales a PSF's size by this ratio. Its centre of mass lands exactly on the middle tap, so
    that deconvolving does not shift the picture.
    """
    from scipy.ndimage import center_of_mass, map_coordinates

    if ratio < 1:
        return resampled(reduced(psf, 1 / ratio), 1)
    halves = [int(n * ratio / 2) + 1 for n in psf.shape]
    centre = center_of_mass(psf)
    places = (np.arange(-h, h + 1) / ratio + at for h, at in zip(halves, centre, strict=True))
    grid = np.meshgrid(*places, indexing="ij")
    psf = map_coordinates(psf, grid, order=1 if ratio > 1 else 3, mode="grid-constant")
    psf *= psf > 1e-3 * psf.max()
    return psf / psf.sum()


def aligned(psf: Array, other: Array) -> Array:
    """Shifts a PSF to correlate best with the other, so that both leave the scene in one place."""
    from scipy import ndimage

    match = ndimage.gaussian_filter(_overlaps(psf, other), 1, mode="constant")
    peak = np.array(np.unravel_index(match.argmax(), match.shape))
    near = peak[:, None] + np.mgrid[-4:5, -4:5].reshape(2, -1) / 8
    shift = near[:, ndimage.map_coordinates(match, near).argmax()] - np.array(match.shape) // 2
    moved = ndimage.shift(np.pad(psf, int(abs(shift).max()) + 2), shift, mode="grid-constant")
    kept = moved > 1e-3 * moved.max()
    return trimmed(moved * kept) / moved[kept].sum()


def likeness(psf: Array, other: Array) -> float:
    """The correlation of two PSFs at their best shift, to within a pixel: 1 if they are equal."""
    from scipy.ndimage import gaussian_filter

    a, b = (gaussian_filter(np.pad(each, 2), 1) for each in (psf, other))
    return float(_overlaps(a, b).max() / np.linalg.norm(a) / np.linalg.norm(b))


def _overlaps(psf: Array, other: Array) -> Array:
    """The inner product of two PSFs at every shift."""
    from scipy import fft  # and not its signal, which is slow to import

    lags = np.add(psf.shape, other.shape) - 1
    return fft.irfft2(fft.rfft2(other, lags) * fft.rfft2(psf[::-1, ::-1], lags), lags)
