"""Point sources, such as stars and beads: peaks that stand alone, well above the noise."""

from typing import NamedTuple

import numpy as np

from imrestore.image.arrays import Array
from imrestore.image.sampling import planes
from imrestore.noise.profile import NoiseProfile

SIGMAS = 5  # the usual threshold of detection, which noise passes once in 3 million pixels
APERTURE, REACH = 4.3, 6  # the radii within which a source has its light, and of the sky around it
SIDE, MOST = 384, 1 << 18  # pixels across the parts that tell a field of points, and in all
TURNS = np.linspace(0, 2 * np.pi, 20, endpoint=False)
RING = np.rint(REACH * np.stack([np.sin(TURNS), np.cos(TURNS)])).astype(int)
DISK = np.argwhere(np.hypot(*np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1]) <= APERTURE) - REACH


class Peaks(NamedTuple):
    places: Array  # rows and columns
    heights: Array  # above the median of the ring around each
    spreads: Array  # of that ring, from its lowest point to its highest


def is_field_of_points(sample: Array, profile: NoiseProfile) -> bool:
    """Returns whether many peaks stand alone. Those of a photograph lie on edges and in texture."""
    greys = planes(sample.mean(axis=1))
    if min(greys.shape[1:]) <= 2 * REACH:
        return False
    greys = greys[:, :SIDE, :SIDE]
    found = [_peaks(grey, profile) for grey in greys[:: -(-greys.size // MOST)]]
    heights, spreads = (np.concatenate([each[k] for each in found]) for k in (1, 2))
    return bool(np.count_nonzero(heights > 1.5 * spreads) > 0.4 * len(heights))


def apertures(grey: Array, profile: NoiseProfile) -> Array:
    """Returns which pixels of a noisy plane lie within the aperture of a peak."""
    marked = np.zeros(np.add(grey.shape, 2 * REACH), bool)
    marked[*(_peaks(grey, profile).places[..., None] + REACH + DISK.T[:, None])] = True
    return marked[REACH:-REACH, REACH:-REACH]


def _peaks(grey: Array, profile: NoiseProfile) -> Peaks:
    padded = np.pad(grey, REACH + 1, "reflect")
    for _ in "yx":  # a binomial filter matches most sources well enough
        padded = (padded[2:] + padded[:-2] + 2 * padded[1:-1]).T / 4
    response = np.cos(np.pi * np.arange(8) / 16) ** 4  # its power, in the DCT of a patch
    variance = np.mean(profile.by_frequency(0)[0] * np.outer(response, response))
    least = SIGMAS * (variance / len(profile.spectrum)) ** 0.5

    def beside(down: int, across: int) -> Array:
        return padded[REACH + down :, REACH + across :][: len(grey), : grey.shape[1]]

    smooth, sky = beside(0, 0), np.minimum(beside(-REACH, 0), beside(REACH, 0))
    peaks = smooth > sky + least * float(profile.gains.min()) ** 0.5
    for step in (1, 0), (0, 1), (1, 1), (1, -1):
        peaks &= (smooth >= beside(*step)) & (smooth > beside(-step[0], -step[1]))
    places = np.array(np.nonzero(peaks))
    ring = np.sort(padded[*(places[..., None] + REACH + RING[:, None])])
    sky = ring[:, len(TURNS) // 2]
    heights = smooth[*places] - sky
    found = heights > least * profile.level(sky + heights / 2) ** 0.5  # or one photon would pass
    return Peaks(places[:, found], heights[found], (ring[:, -1] - ring[:, 0])[found])
