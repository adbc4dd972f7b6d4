"""Refines a PSF on a picture of text.

Text has too many edges for the L0 gradient prior, but most of its pixels are even paper. After Pan
et al., "Deblurring text images via L0-regularized intensity and gradient prior".
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imrestore.blur.crops import Crops
from imrestore.blur.latent import CONTRAST, LatentImage
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.support import centred, reduced, resampled
from imrestore.blur.tracing import ROUGH_SIDE
from imrestore.blur.trial import deconvolved
from imrestore.image.arrays import Array
from imrestore.image.resizing import CUBIC, resized

LEAST_SKEWNESS = 0.8  # of the values about the paper's, from which a picture may be text
ROUNDS = 10


def fitted_to_text(pyramid: Pyramid, psf: Array) -> Array | None:
    """Refines the PSF on the picture's letters. Gives None if the picture is not text."""
    factor = max(max(psf.shape) / ROUGH_SIDE, 1)
    found = _fitted(pyramid.crops(factor), reduced(psf, factor))
    return None if found is None else centred(resampled(found, factor))


def _fitted(crops: Crops, psf: Array) -> Array | None:
    """In turn deconvolves, keeps only the strongest ink, and fits the PSF to that."""
    latent = LatentImage(crops, psf.shape, CONTRAST)
    psf = psf**2 / np.sum(psf**2)
    for turn, faintest in enumerate(np.linspace(0.45, 0.2, ROUNDS).tolist()):
        trial = deconvolved(crops, psf.astype("f"), crops.sigma + 0.03 * 0.6**turn)
        linear = crops.curve.to_linear(trial.after * trial.peak)
        ink = linear - _paper(linear)
        skewness = float(np.mean(ink**3) / (np.mean(ink**2) ** 1.5 or np.inf))
        if abs(skewness) < LEAST_SKEWNESS:
            return None
        strength = ink if skewness > LEAST_SKEWNESS else -ink  # light text, or dark
        letters = ink * (strength > faintest * np.quantile(strength, 0.99))
        psf = latent.psf_from(letters, centred(psf, 2, min(crops.size) // 4).astype("f"))
        psf = centred(psf * (psf > (0.18 if turn < ROUNDS - 1 else 0.1) * psf.max()))
    return psf


def _paper(images: Array) -> Array:
    """The brightness of the paper: a median over about 45 pixels a side."""
    thinned = np.pad(images[:, ::3, ::3], [(0, 0), (7, 7), (7, 7)], "symmetric")
    windows = sliding_window_view(thinned, (15, 15), (1, 2))[:, ::5, ::5]
    return resized(np.median(windows, axis=(3, 4)), images.shape[1:], CUBIC)
