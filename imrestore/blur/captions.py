"""Finds dates and titles that were printed over a picture after it was blurred."""

import math

import numpy as np

from imrestore import threads
from imrestore.blur import judge
from imrestore.blur.crops import Crops
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.scoring import Hypothesis
from imrestore.blur.support import reduced
from imrestore.blur.trial import deconvolved, unchanged
from imrestore.image.arrays import Array

LETTER_GAP = 9  # pixels of the overview, across which marks belong to one word
SIDE = 96  # of the crop on which a word is checked, at the judge's scale
BATCH = 32  # words


def captions_in(overview: Crops) -> Array:
    """Marks the pixels that the judge takes for sharp text."""
    from scipy.ndimage import maximum_filter

    planes = [overview]
    if overview.values.shape[1] == 3:  # an orange date may be no brighter than its background
        red_less_blue = (1 + overview.values[:, :1] - overview.values[:, 2:]) / 2
        planes.append(Crops(red_less_blue, overview.masked, overview.clipped))
    odds = threads.each(lambda plane: judge.predict(unchanged(plane)).caption[0], planes)
    marked = judge.to_pixels(np.max(odds, axis=0) > 0.5, overview.size, judge.CAPTION_CELL)
    return maximum_filter(marked, 3)


def confirmed(marked: Array, pyramid: Pyramid, hypothesis: Hypothesis) -> Array:
    """Keeps those of the `marked` pixels of the overview that this deconvolution would harm.

    A blur is slight on a large picture's overview, where feathers or spokes then pass for sharp
    text. Deconvolving tells them apart: it harms sharp text, and improves the rest.
    """
    from scipy import ndimage

    if pyramid.reduction == 1 or not marked.any():
        return marked
    words, count = ndimage.label(ndimage.maximum_filter(marked, LETTER_GAP))
    # Each word is checked around its strongest edge.
    edges = np.hypot(*np.gradient(pyramid.overview.values[0], axis=(1, 2)))[:, marked]
    strongest = np.ravel(ndimage.maximum_position(edges.max(0), words[marked], range(1, count + 1)))
    side = min(round(SIDE * hypothesis.factor / pyramid.reduction), *marked.shape)
    corners = (np.argwhere(marked)[strongest] - side // 2).clip(0, np.subtract(marked.shape, side))
    psf = reduced(hypothesis.candidate.psf, hypothesis.factor)

    def are_harmed(batch: Array) -> Array:
        windows = [tuple(slice(at, at + side) for at in corner) for corner in corners[batch]]
        crops = pyramid.at([(0, window) for window in windows])
        # An orange date may be no brighter than its background, so the clearest channel is taken.
        clearest = crops.values[range(len(batch)), edges[:, strongest[batch]].argmax(0), None]
        crops = Crops(clearest, crops.masked, crops.clipped)
        crops = crops.with_gamma(hypothesis.gamma).reduced(hypothesis.factor)
        trial = deconvolved(crops, psf, np.hypot(crops.sigma, hypothesis.model_error))
        prediction = judge.predict(trial)
        harm = prediction.error_after - prediction.error_before
        own = [ndimage.zoom(marked[w], np.divide(harm.shape[1:], side), order=0) for w in windows]
        return np.sum(harm * own, axis=(1, 2)) >= 0

    batches = np.array_split(np.arange(count), math.ceil(count / BATCH))
    is_caption = np.concatenate([[False], *threads.each(are_harmed, batches)])  # 0 labels no word
    return marked & is_caption[words]
