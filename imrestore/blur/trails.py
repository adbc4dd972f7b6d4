"""At night, each small light draws the PSF. After Hu et al., "Deblurring low-light images with
light streaks".
"""

import numpy as np

from imrestore.blur.regions import Regions
from imrestore.blur.support import centred
from imrestore.image.arrays import Array

THIN = 7  # pixels: a trail is narrower
STANDS_OUT = 0.15  # of the brightest value, by which a trail is above its ground
ALIKE = 0.85  # the correlation of two trails of one shake
LIGHT = 0.7  # of the brightest value
MOST = 40


def trail(regions: Regions, widest: int) -> Array | None:
    """Returns the mean of the thin, lone lights that are most like each other, if there are any."""
    from scipy import fft, ndimage

    light = regions.grey[0]
    ground = ndimage.grey_opening(light, THIN)
    above = regions.curve.values(light) - regions.curve.values(ground)
    above = np.where((light > 3 * ground) & ~regions.hidden[0], above, 0)
    least = STANDS_OUT * float(regions.values.max())
    labels, _ = ndimage.label(ndimage.maximum_filter(above > least, 2), np.ones((3, 3)))
    found = []
    for number, window in enumerate(ndimage.find_objects(labels), 1):
        own = np.where(labels[window] == number, (light - ground)[window], 0)
        if THIN <= max(own.shape) <= widest and above[window].max() > 2 * least:
            found.append(own)
    found = sorted(found, key=np.sum)[-MOST:]
    if len(found) < 2:
        return None
    grid = [fft.next_fast_len(2 * int(n)) for n in np.max([own.shape for own in found], axis=0)]
    spectra = np.array([fft.rfft2(own / np.linalg.norm(own), grid) for own in found], "F")
    likeness = np.array([fft.irfft2(s * spectra.conj(), grid).max(axis=(1, 2)) for s in spectra])
    # A blob is like many others, but few are as alike as the trails of one shake.
    votes = likeness**6 * np.sqrt([own.size for own in found])
    model, mean = int(votes.sum(axis=1).argmax()), np.zeros(grid)
    if np.sort(likeness[model])[-2] < ALIKE:
        return None
    for spectrum, alike in zip(spectra, likeness[model], strict=True):
        match = fft.irfft2(spectra[model] * spectrum.conj(), grid)
        shift = np.add(np.unravel_index(match.argmax(), grid), np.array(grid) // 4)
        mean += alike**12 * np.roll(fft.irfft2(spectrum, grid), shift, (0, 1))
    return centred(mean * (mean > 0.05 * mean.max()), 0, (widest - 1) // 2)


def around_lights(regions: Regions, width: int) -> Array:
    """Returns the pixels of the first block that are near a light or its trail."""
    from scipy.ndimage import grey_opening, maximum_filter

    brightest = regions.values[0].max(axis=0)
    trails = brightest - grey_opening(brightest, THIN) > 1.5 * STANDS_OUT * brightest.max()
    return maximum_filter(trails | (brightest > LIGHT * brightest.max()), width // 2 + 1)
