"""Checks the captions that the judge has seen on a large picture's overview.

A blur is slight on so small a copy, and feathers or spokes then pass for sharp print. Undoing the
blur tells them apart: it spoils print, and mends the rest.
"""

import numpy as np

from imrestore import threads
from imrestore.blur import judge
from imrestore.blur.contest import Entry
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.regions import Regions
from imrestore.blur.support import reduced
from imrestore.blur.trial import tried
from imrestore.image.arrays import Array

SPACE = 9  # pixels of the overview, across which letters belong to one word
SIDE = 96  # of the square that speaks for a word, as the judge sees it
AT_ONCE = 32  # words


def confirmed(marked: Array, pyramid: Pyramid, entry: Entry) -> Array:
    """Returns those marks of the overview that this way to deblur would spoil."""
    from scipy import ndimage

    if pyramid.reduction == 1 or not marked.any():
        return marked
    words, count = ndimage.label(ndimage.maximum_filter(marked, SPACE))
    slopes = np.hypot(*np.gradient(pyramid.overview.values[0], axis=(1, 2)))[:, marked]
    busiest = np.ravel(ndimage.maximum_position(slopes.max(0), words[marked], range(1, count + 1)))
    side = min(round(SIDE * entry.factor / pyramid.reduction), *marked.shape)
    corners = (np.argwhere(marked)[busiest] - side // 2).clip(0, np.subtract(marked.shape, side))

    def spoilt(numbers: Array) -> Array:
        windows = [tuple(slice(at, at + side) for at in corner) for corner in corners[numbers]]
        seen = pyramid.at([(0, window) for window in windows])
        # An orange date may be no brighter than its ground.
        clearest = seen.values[range(len(numbers)), slopes[:, busiest[numbers]].argmax(0), None]
        regions = Regions(clearest, seen.hidden, seen.clipped).under(entry.gamma)
        regions, psf = regions.reduced(entry.factor), reduced(entry.candidate.psf, entry.factor)
        verdict = judge.judged(tried(regions, psf, np.hypot(regions.sigma, entry.error)))
        loss = verdict.error_after - verdict.error_before
        own = [ndimage.zoom(marked[w], np.divide(loss.shape[1:], side), order=0) for w in windows]
        return np.sum(loss * own, axis=(1, 2)) >= 0

    batches = np.array_split(np.arange(count), -(-count // AT_ONCE))
    return marked & np.concatenate([[False], *threads.each(spoilt, batches)])[words]
