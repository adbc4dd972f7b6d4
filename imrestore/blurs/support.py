"""Which taps of a PSF count, and how large an array holds them."""

import numpy as np

from imrestore.images.arrays import Array

NEGLIGIBLE = 1.2e-3  # of a PSF's weight: about what a Gaussian has past 3.25σ


def trimmed(psf: Array) -> Array:
    """Without the outer rows and columns that hold next to nothing. The centre stays."""
    whole = psf.sum()
    for axis in range(psf.ndim):
        lines = np.moveaxis(psf, axis, 0)
        weights = abs(lines).reshape(len(lines), -1).sum(axis=1)
        outer = (weights + weights[::-1])[: (len(lines) - 1) // 2].cumsum()
        # The lines of a wide PSF are all light, so they must also be faint against its heaviest.
        cut = int(np.count_nonzero(outer < NEGLIGIBLE * min(whole, 6 * weights.max())))
        psf = np.moveaxis(lines[cut : len(lines) - cut], 0, axis)
    return psf * (whole / psf.sum())


def pruned(psf: Array, faint: float, stray: float) -> Array:
    """Without the taps whose surroundings are `faint` against the peak's, and without islands that
    have less than a `stray` share of the weight.
    """
    from scipy import ndimage

    if not psf.max() > 0:
        return np.ones((1, 1), psf.dtype)
    around = ndimage.gaussian_filter(psf, 1, mode="constant")
    psf = psf * (around > faint * around.max())
    islands, _ = ndimage.label(psf > faint * psf.max() / 2, np.ones((3, 3)))
    weights = np.bincount(islands.ravel(), psf.ravel() * (islands.ravel() > 0))
    kept = (weights >= min(stray * psf.sum(), weights.max()))[islands]
    psf = psf * ndimage.maximum_filter(kept, 3)
    return psf / psf.sum()


def centred(psf: Array, margin: int = 0, reach: int = 1 << 30) -> Array:
    """With its centre of mass in the middle, and `margin` zeros around it as far as `reach`."""
    taps = np.argwhere(psf > 0)
    centre = np.rint(np.average(taps, axis=0, weights=psf[psf > 0])).astype(int)
    half = np.minimum(abs(taps - centre).max(axis=0) + margin, reach)
    psf = np.pad(psf, [(n, n) for n in half])[*map(slice, centre, centre + 2 * half + 1)]
    return psf / psf.sum() if psf.any() else np.ones((1, 1), psf.dtype)


def resampled(psf: Array, ratio: float) -> Array:
    """This many times wider, and with its centre of mass exactly on the middle tap, so that the
    picture stays where it is.
    """
    from scipy.ndimage import center_of_mass, map_coordinates

    halves, centre = [int(n * ratio / 2) + 1 for n in psf.shape], center_of_mass(psf)
    places = (np.arange(-h, h + 1) / ratio + at for h, at in zip(halves, centre, strict=True))
    grid = np.meshgrid(*places, indexing="ij")
    psf = map_coordinates(psf, grid, order=1 if ratio > 1 else 3, mode="grid-constant")
    psf *= psf > 1e-3 * psf.max()
    return psf / psf.sum()
