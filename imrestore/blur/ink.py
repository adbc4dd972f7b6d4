"""Print has too many edges for a sketch, but most of it is one even ground. After Pan et al.,
"Deblurring text images via L0-regularized intensity and gradient prior".
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imrestore.blur.regions import Regions
from imrestore.blur.scene import CONTRAST, Scene
from imrestore.blur.support import centred, resampled
from imrestore.blur.trial import tried
from imrestore.image.arrays import Array
from imrestore.image.resizing import CUBIC, resized

LOPSIDED = 0.8  # the skewness of the values, from which a picture may be print
ROUNDS = 10


def from_print(regions: Regions, psf: Array, patient: bool) -> Array | None:
    """Returns the PSF refined by taking all but the ink for paper, unless this is no print. From a
    poor start, print looks like print only to the `patient`.
    """
    scene, psf = Scene(regions, psf.shape, CONTRAST), psf**2 / np.sum(psf**2)
    for turn, faintest in enumerate(np.linspace(0.45, 0.2, ROUNDS).tolist()):
        trial = tried(regions, psf.astype("f"), regions.sigma + 0.03 * 0.6**turn)
        light = regions.curve.light(trial.after * trial.top)
        ink = light - _paper(light)
        skewness = float(np.mean(ink**3) / (np.mean(ink**2) ** 1.5 or np.inf))
        if abs(skewness) < LOPSIDED and not (patient and turn < ROUNDS - 3):
            return None
        depth = ink if skewness > LOPSIDED else -ink
        sketch = ink * (depth > faintest * np.quantile(depth, 0.99))
        psf = scene.psf_from(sketch, centred(psf, 2, min(regions.size) // 4).astype("f"))
        psf = centred(psf * (psf > (0.18 if turn < ROUNDS - 1 else 0.1) * psf.max()))
    return centred(resampled(psf, 1))


def _paper(light: Array) -> Array:
    """Returns the median of about 45 pixels a side."""
    thinned = np.pad(light[:, ::3, ::3], [(0, 0), (7, 7), (7, 7)], "symmetric")
    windows = sliding_window_view(thinned, (15, 15), (1, 2))[:, ::5, ::5]
    return resized(np.median(windows, axis=(3, 4)), light.shape[1:], CUBIC)
