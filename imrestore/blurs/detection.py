"""Whether the PSF that was found for a picture should be used.

Each window with enough contrast votes on whether its spectrum is that of a blurred scene or of a
sharp one. The limits were set by hand, and fitting/blind_rules.py prints what simulations suggest.
"""

from enum import Enum

import numpy as np

from imrestore.blurs.spectra import Spectra
from imrestore.images.arrays import Array
from imrestore.operators.convolution import gaussian_taps

SHARP = 0.9  # the `width` up to which PSFs are found in most sharp pictures
SOFT = 2.5  # the width of a blur that is plain to see
TOLERANCE = 0.03  # the PSF's relative error, which fills the gaps in its spectrum
CLEAR = 0.12  # a log-likelihood ratio per frequency that is no accident
DISSENT = 0.1  # the share of the windows that may be clearly sharper than the PSF allows


class Extent(Enum):
    """How much of the picture one blur covers."""

    WHOLE, NONE, PART = range(3)


def width(psf: Array) -> float:
    """The σ of the Gaussian whose taps are as concentrated."""
    return float(4 * np.pi * np.sum(psf**2)) ** -0.5


def detected(psf: Array, images: Array, sigma: float) -> tuple[Extent, float]:
    """Returns the extent of this blur, and the windows' median log-likelihood ratio for it."""

    def ratios(blur: Array) -> Array:
        return log_likelihood_ratios(blur, images, sigma)

    median = 0.0
    if width(psf) > SHARP:
        median = float(np.median(own := ratios(psf)))
        # A repeated pattern can pass for a double image, but then even a slight blur fits badly.
        crisp = np.median(ratios(_gaussian(SHARP))) < -2 * CLEAR
        if median > (CLEAR if crisp else 0):
            return Extent.WHOLE if np.quantile(own, DISSENT) > -CLEAR else Extent.PART, median
    partly_soft = np.quantile(ratios(_gaussian(SOFT)), 0.85) > CLEAR
    return Extent.PART if partly_soft or width(psf) > 1.5 * SHARP else Extent.NONE, median


def log_likelihood_ratios(psf: Array, images: Array, sigma: float) -> Array:
    """Returns that of this blur against none, per frequency, in each window that has contrast."""
    spectra = Spectra(images, psf.shape)
    sharp = spectra.negative_log_likelihoods(spectra.passed(_gaussian(SHARP / 2)), sigma)
    blurred = spectra.negative_log_likelihoods(spectra.passed(psf) + TOLERANCE**2, sigma)
    contrast = spectra.power @ (1 / (spectra.laplacian + 0.2))
    return (sharp - blurred)[contrast >= np.median(contrast)]


def _gaussian(sigma: float) -> Array:
    taps = gaussian_taps(np.array([sigma]), 2 * int(3 * sigma) + 3)
    return taps * taps.T
