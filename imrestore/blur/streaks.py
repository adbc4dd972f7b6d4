"""At night, each small light draws the PSF as a streak.

After Hu et al., "Deblurring low-light images with light streaks".
"""

import numpy as np

from imrestore.blur.crops import Crops
from imrestore.blur.support import centred
from imrestore.image.arrays import Array

THICKEST = 7  # pixels, of a streak's line
LEAST_CONTRAST = 0.15  # of a streak against its background, over the brightest value
LEAST_CORRELATION = 0.85  # between two streaks of one shake
LIGHT = 0.7  # of the brightest value, from which a pixel counts as a light
MOST_STREAKS = 40


def mean_streak(crops: Crops, widest: int) -> Array | None:
    """Aligns and averages the streaks of the first crop that are most like each other.

    Gives None unless at least two agree.
    """
    from scipy import fft

    streaks = _brightest_streaks(crops, widest)
    if len(streaks) < 2:
        return None
    grid = [fft.next_fast_len(2 * int(n)) for n in np.max([s.shape for s in streaks], axis=0)]
    spectra = np.array([fft.rfft2(s / np.linalg.norm(s), grid) for s in streaks], "F")
    correlations = np.empty((len(spectra), len(spectra)), "f")
    for n, spectrum in enumerate(spectra):  # the matrix is symmetric
        peaks = fft.irfft2(spectrum * spectra[n:].conj(), grid).max(axis=(1, 2))
        correlations[n, n:] = correlations[n:, n] = peaks
    # A blob is like many others, but few are as alike as the streaks of one shake.
    votes = correlations**6 * np.sqrt([streak.size for streak in streaks])
    template = int(votes.sum(axis=1).argmax())
    if np.sort(correlations[template])[-2] < LEAST_CORRELATION:
        return None
    mean = np.zeros(grid)
    for spectrum, correlation in zip(spectra, correlations[template], strict=True):
        match = fft.irfft2(spectra[template] * spectrum.conj(), grid)
        shift = np.add(np.unravel_index(match.argmax(), grid), np.array(grid) // 4)
        mean += correlation**12 * np.roll(fft.irfft2(spectrum, grid), shift, (0, 1))
    return centred(mean * (mean > 0.05 * mean.max()), 0, (widest - 1) // 2)


def _brightest_streaks(crops: Crops, widest: int) -> list[Array]:
    """Cuts out thin, isolated lights, in linear values above their background."""
    from scipy import ndimage

    linear = crops.grey[0]
    background = ndimage.grey_opening(linear, THICKEST)
    contrast = crops.curve.to_stored(linear) - crops.curve.to_stored(background)
    contrast = np.where((linear > 3 * background) & ~crops.masked[0], contrast, 0)
    least = LEAST_CONTRAST * float(crops.values.max())
    labels, _ = ndimage.label(ndimage.maximum_filter(contrast > least, 2), np.ones((3, 3)))
    streaks = []
    for label, window in enumerate(ndimage.find_objects(labels), 1):
        streak = np.where(labels[window] == label, (linear - background)[window], 0)
        if THICKEST <= max(streak.shape) <= widest and contrast[window].max() > 2 * least:
            streaks.append(streak)
    return sorted(streaks, key=np.sum)[-MOST_STREAKS:]


def around_lights(crops: Crops, width: int) -> Array:
    """Marks the pixels of the first crop that are near a light or a streak of this width."""
    from scipy.ndimage import grey_opening, maximum_filter

    brightest = crops.values[0].max(axis=0)
    streaks = brightest - grey_opening(brightest, THICKEST) > 1.5 * LEAST_CONTRAST * brightest.max()
    return maximum_filter(streaks | (brightest > LIGHT * brightest.max()), width // 2 + 1)
