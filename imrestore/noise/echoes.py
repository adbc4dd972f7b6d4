"""Which pixels of a speckled picture are echo. The others are to stay as they are."""

import numpy as np

from imrestore.image.arrays import Array

REACH = 24  # pixels, within which a pixel's being echo depends on others
EVEN, LETTER = (
    5,
    15,
)  # the sides of the smallest even patch of a surround, and of the largest letter
SIGMAS = 5  # by which a drawn line outshines the speckle beside it
CHROMA = 0.04  # from which a colour is not the tint of the echoes
CHANCE = 1e-8  # that speckle passes for a point target


def in_ultrasound(z: Array, deviation: float, tint: Array) -> Array:
    """Marks the echoes in a (channel, row, column) plane: all but surround, text, calipers and
    colour Doppler. `tint` is the colour of an echo whose grey is 1.
    """
    from scipy import ndimage

    grey, most, least = z.mean(axis=0), ndimage.maximum_filter, ndimage.minimum_filter
    surround = most(most(grey, EVEN) == least(grey, EVEN), EVEN)
    surround = least(most(surround, LETTER), LETTER)
    # No beam makes a step as sharp as that of a drawn line.
    ground = np.maximum(least(grey, 3), ndimage.gaussian_filter(grey, 3) - deviation)
    drawn = (grey - ground > SIGMAS * deviation) & (
        grey - least(grey, 3) > (SIGMAS + 1) * deviation
    )
    drawn |= abs(z - tint[:, None, None] * grey).max(axis=0) > CHROMA
    return ~(surround | most(drawn, 3) | (grey == 1))


def in_radar(intensity: Array, looks: float) -> Array:
    """Marks the pixels of a plane that are neither empty nor a point target, such as a ship."""
    from scipy import ndimage, special

    seen = intensity > 0
    logs = np.log(intensity, where=seen, out=np.zeros_like(intensity))
    share = ndimage.gaussian_filter(seen.astype(logs.dtype), 4)
    clutter = np.exp(ndimage.gaussian_filter(logs, 4) / share.clip(1e-6) - special.digamma(looks))
    return seen & (intensity < special.gammainccinv(looks, CHANCE) * clutter)
