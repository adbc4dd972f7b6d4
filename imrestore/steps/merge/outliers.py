"""What is in a frame and not in the scene: hot pixels, cosmic rays and satellite trails."""

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imrestore.image.arrays import Array, thinned
from imrestore.steps.merge.filters import blurred, deviation, dilated
from imrestore.steps.merge.stars import Patches

OUTLIER = 4.5  # deviations
HOT = 2.5  # deviations by which a hot pixel stands over its neighbours
SEEING = 0.3  # the share of a star's peak by which its pixels differ from frame to frame
SHARP = 0.25  # a median filter leaves more than this share of a star's peak
TRAIL = 24  # pixels, the least length of one


def spikes_in(grey: Array) -> Array:
    """Marks the pixels that are clearly brighter than all their neighbours but one."""
    above = grey - cv2.medianBlur(grey, 3)
    least = HOT * 1.25 * abs(thinned(above)).mean()  # that mean is 0.8 σ
    spikes = above > least
    windows = sliding_window_view(np.pad(grey, 1, "reflect"), (3, 3))[spikes].reshape(-1, 9)
    spikes[spikes] = grey[spikes] - np.sort(windows)[:, -3] > least
    return spikes


def mend(light: Array, hot: Array) -> None:
    """Replaces these pixels, in place, by the median around them."""
    for channel in light:
        channel[hot] = cv2.medianBlur(channel, 3)[hot]


def leeway_for_stars(grey: Array) -> Array:
    """Gives the deviation that the air adds around each star, from one frame to the next."""
    plain = cv2.medianBlur(grey, 3)
    above = blurred(plain, 1) - blurred(plain, 6)
    above -= OUTLIER * deviation(above)
    return SEEING * dilated(np.maximum(above, 0), 2)


def transients(base: Array, others: Array) -> Array:
    """Marks the hits and trails in a star field, given the mean of the `others`. Both are grey.

    A hit is sharper than any star, and a trail is long and thin. Whatever else the base alone
    shows is real, and has moved or flared.
    """
    # Resampling leaves a dark ring around a hit in another frame.
    excess = base - np.maximum(others, cv2.medianBlur(others, 5))
    leeway = OUTLIER * leeway_for_stars(others)
    found = np.zeros(base.shape, bool)
    for blur in (0, 1.5):  # a faint trail shows only over several pixels
        found |= blurred(excess, blur) > OUTLIER * deviation(blurred(base - others, blur)) + leeway
    patches = Patches.of(found)
    labels = patches.labels[found]
    peak, soft_peak = np.zeros((2, len(patches.areas)), np.float32)
    np.maximum.at(peak, labels, excess[found])
    np.maximum.at(soft_peak, labels, cv2.medianBlur(excess, 3)[found])
    is_hit = soft_peak < SHARP * peak
    is_trail = patches.are_thin & (patches.lengths >= TRAIL)
    return dilated(found & (is_hit | is_trail)[patches.labels], 1)
