"""Whether the PSF that was found for a picture should be used.

Each window with enough contrast votes on whether its spectrum is that of a blurred scene or of a
sharp one. fitting/blind_rules.py fits the limits.
"""

from enum import Enum

import numpy as np

from imrestore.blurs.spectra import Spectra
from imrestore.images.arrays import Array
from imrestore.operators.convolution import gaussian_taps

SHARP = 0.9  # the `width` up to which PSFs are found in most sharp pictures
SOFT = 2.5  # the width of a blur that is plain to see
TOLERANCE = 0.03  # the PSF's relative error, which fills the gaps in its spectrum
CLEAR = 0.12  # a lead that is no accident
DISSENT = 0.1  # the share of the windows that may be clearly sharper than the PSF allows


class Verdict(Enum):
    BLURRED, SHARP, UNEVEN = range(3)


def width(psf: Array) -> float:
    """The σ of the Gaussian whose taps are as concentrated."""
    return float(4 * np.pi * np.sum(psf**2)) ** -0.5


def judged(psf: Array, images: Array, sigma: float) -> Verdict:
    if width(psf) > SHARP:
        lead = leads(psf, images, sigma)
        # A repeated pattern can pass for a double image, but then even a slight blur fits badly.
        crisp = np.median(leads(_gaussian(SHARP), images, sigma)) < -2 * CLEAR
        if np.median(lead) > (CLEAR if crisp else 0):
            return Verdict.BLURRED if np.quantile(lead, DISSENT) > -CLEAR else Verdict.UNEVEN
    partly_soft = np.quantile(leads(_gaussian(SOFT), images, sigma), 0.85) > CLEAR
    return Verdict.UNEVEN if partly_soft or width(psf) > 1.5 * SHARP else Verdict.SHARP


def leads(psf: Array, images: Array, sigma: float) -> Array:
    """By how much this blur explains each window better than no blur does."""
    spectra = Spectra(images, psf.shape)
    sharp = spectra.surprise(spectra.passed(_gaussian(SHARP / 2)), sigma)
    lead = sharp - spectra.surprise(spectra.passed(psf) + TOLERANCE**2, sigma)
    contrast = spectra.power @ (1 / (spectra.laplacian + 0.2))
    return lead[contrast >= np.median(contrast)]


def _gaussian(sigma: float) -> Array:
    taps = gaussian_taps(np.array([sigma]), 2 * int(3 * sigma) + 3)
    return taps * taps.T
