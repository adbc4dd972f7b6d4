"""Point sources, such as stars and beads: peaks that stand alone, well above the noise."""

import numpy as np

from imrestore.images.arrays import Array
from imrestore.noise.profile import NoiseProfile

SIGMAS = 5  # the usual threshold of detection, which noise passes once in 3 million pixels
APERTURE, REACH = 4, 6  # the radii within which a source has its light, and of the sky around it
PROMINENCE = 2  # how many times higher a source is than the unevenness of that sky
TURNS = np.linspace(0, 2 * np.pi, 20, endpoint=False)
RING = np.rint(REACH * np.stack([np.sin(TURNS), np.cos(TURNS)])).astype(int)
DISK = np.argwhere(np.hypot(*np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1]) <= APERTURE) - REACH


def apertures(grey: Array, profile: NoiseProfile) -> Array:
    """Returns which pixels of a noisy plane lie within the aperture of a point source."""
    padded = np.pad(grey, REACH + 1, "reflect")
    for _ in "yx":  # a binomial filter matches most sources well enough
        padded = (padded[2:] + padded[:-2] + 2 * padded[1:-1]).T / 4
    smooth, rows = padded[REACH:-REACH, REACH:-REACH], len(grey)
    response = np.cos(np.pi * np.arange(8) / 16) ** 4  # its power, in the DCT of a patch
    variance = np.mean(profile.by_frequency(0)[0] * np.outer(response, response))
    sigma = (variance / len(profile.spectrum)) ** 0.5

    # A source passes one of any two opposite points of its ring by its height.
    up, down = (padded[i : i + rows, REACH:-REACH] for i in (0, 2 * REACH))
    least = SIGMAS * sigma * float(profile.gains.min()) ** 0.5
    peaks = (smooth > np.minimum(up, down) + least) & (smooth > np.roll(smooth, 1, 0))
    peaks &= (smooth >= np.roll(smooth, -1, 0)) & (smooth > np.roll(smooth, 1, 1))
    places = np.array(np.nonzero(peaks & (smooth >= np.roll(smooth, -1, 1))))

    ring = np.sort(padded[*(places[..., None] + REACH + RING[:, None])])
    sky = ring[:, len(TURNS) // 2]
    heights, unevenness = smooth[*places] - sky, np.maximum(ring[:, -4] - sky, sky - ring[:, 3])
    found = heights > np.maximum(
        SIGMAS * sigma * profile.level(sky) ** 0.5, PROMINENCE * unevenness
    )
    marked = np.zeros(padded.shape, bool)
    marked[*(places[:, found, None] + REACH + DISK.T[:, None])] = True
    return marked[REACH:-REACH, REACH:-REACH]
