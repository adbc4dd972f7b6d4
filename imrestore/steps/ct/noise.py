"""The noise of a sinogram, which is (detector, angle)."""

import numpy as np
from scipy import ndimage

from imrestore.image.arrays import Array

HALF_NORMAL_QUARTILE = 0.3186
ORDER = 6  # of the difference that removes the object
GAIN = 924**0.5  # of that difference, on white noise
BLUR = 4  # cells, over which a scintillator may spread a photon
MOST_GROWTH = 3.0  # of σ behind the object. What seems to be more is the object's own detail.


def noise_level(views: Array) -> float:
    """Returns the σ of white noise. Projections are smooth even where the angles are far apart."""
    return _level(np.diff(views, ORDER, axis=0))


def effective_noise(views: Array) -> float:
    """Returns the σ of the white noise that would disturb the slice as much as this noise does.

    Fewer photons arrive behind the object, and neighbouring cells share their noise.
    """
    sigma = noise_level(views)
    if not sigma or min(views.shape) < BLUR * ORDER or not np.isfinite(views).all():
        return sigma
    attenuation = ndimage.uniform_filter1d(views, 2 * ORDER + 1, axis=0)
    differences = np.diff(views, ORDER, axis=0)
    inner = attenuation[ORDER // 2 : -ORDER // 2]
    behind = _level(differences[inner >= inner.mean()])

    # Sharing shows in sums of cells, and is measured where the object is least in the way.
    clearest = attenuation <= np.quantile(attenuation, 0.2)
    sums = ndimage.uniform_filter1d(views, BLUR, axis=0) * BLUR**0.5
    alone = _level(differences[clearest[ORDER // 2 : -ORDER // 2]])
    together = _level(np.diff(sums, ORDER, axis=1)[clearest[:, ORDER // 2 : -ORDER // 2]])
    shared = together / alone if alone and together < BLUR**0.5 * MOST_GROWTH * alone else 1
    return float(np.clip(behind, sigma, MOST_GROWTH * sigma) * np.clip(shared, 1, BLUR**0.5))


def _level(differences: Array) -> float:
    sizes = abs(differences[np.isfinite(differences) & (differences != 0)])
    return float(np.quantile(sizes, 0.25)) / GAIN / HALF_NORMAL_QUARTILE if sizes.size else 0.0
