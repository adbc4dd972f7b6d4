"""Finds dates and titles that were printed over a picture after it was blurred."""

import itertools
import math

import numpy as np

from imrestore import threads
from imrestore.blur import judge
from imrestore.blur.crops import Crops
from imrestore.blur.extent import TILE
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.scoring import Hypothesis
from imrestore.blur.support import reduced
from imrestore.blur.trial import deconvolved, unchanged
from imrestore.image.arrays import Array

LETTER_GAP = 9  # pixels of the overview, across which marks belong to one word
BATCH = 4  # tiles or words
UNEXPLAINED = 3  # times the noise: a residual that shows a word to have escaped the blur


def captions_in(overview: Crops) -> Array:
    """Marks the pixels that the judge takes for sharp text.

    Little in a blurred picture is crisper than a caption. So the judge gets the crispest tiles
    first, and the search ends with the first batch that has none.
    """
    from scipy.ndimage import maximum_filter, minimum_filter

    corners = np.diff(np.diff(overview.values[0], axis=1), axis=2)
    crispness = np.square(corners**2)  # the fourth power, so that a few letters outweigh a texture
    spans = (
        [slice(max(min(at, n - TILE), 0), at + TILE) for at in range(0, n, TILE)]
        for n in overview.size
    )
    windows = list(itertools.product(*spans))
    by_channel = np.array([crispness[:, *each].sum(axis=(1, 2)) for each in windows])
    ranking = np.argsort(-by_channel.max(axis=1))
    chance = np.zeros(overview.size, "f")
    for batch in _batches(ranking):
        tiles = overview.at([(0, windows[n]) for n in batch])
        chances = judge.predict(unchanged(_in_channels(tiles, by_channel[batch]))).caption
        if chances.max() <= 0.5:
            break
        found = judge.to_pixels(chances, tiles.size, judge.CAPTION_CELL)
        for n, pixels in zip(batch, found, strict=True):
            chance[windows[n]] = np.maximum(chance[windows[n]], pixels)
    # A missed letter would ring, so beside others a slight chance is enough, and gaps are closed.
    marked = (chance > 0.1) & maximum_filter(chance > 0.5, 2 * LETTER_GAP + 1)
    return minimum_filter(maximum_filter(marked, LETTER_GAP), LETTER_GAP - 2)


def _batches(numbers: Array) -> list[Array]:
    return np.array_split(numbers, math.ceil(len(numbers) / BATCH))


def _in_channels(crops: Crops, clearness: Array) -> Crops:
    """Each crop's clearest channel, since an orange date may be no brighter than its ground."""
    clearest = crops.values[range(len(clearness)), clearness.argmax(axis=1), None]
    return Crops(clearest, crops.masked, crops.clipped)


def confirmed(marked: Array, pyramid: Pyramid, hypothesis: Hypothesis) -> Array:
    """Keeps those of the `marked` pixels of the overview that this deconvolution would harm.

    Under a slight blur, as on a large picture's overview, feathers or spokes pass for sharp
    text. Deconvolving tells them apart: it harms sharp text and cannot explain it.
    """
    from scipy import ndimage

    if not marked.any():
        return marked
    words, count = ndimage.label(ndimage.maximum_filter(marked, LETTER_GAP))
    # Each word is checked around its strongest edge.
    edges = np.hypot(*np.gradient(pyramid.overview.values[0], axis=(1, 2)))[:, marked]
    strongest = np.ravel(ndimage.maximum_position(edges.max(0), words[marked], range(1, count + 1)))
    side = min(round(TILE * hypothesis.factor / pyramid.reduction), *marked.shape)
    corners = (np.argwhere(marked)[strongest] - side // 2).clip(0, np.subtract(marked.shape, side))
    psf = reduced(hypothesis.candidate.psf, hypothesis.factor)

    def are_harmed(batch: Array) -> Array:
        windows = [tuple(slice(at, at + side) for at in corner) for corner in corners[batch]]
        crops = pyramid.at([(0, window) for window in windows])
        crops = _in_channels(crops, edges[:, strongest[batch]].T)
        crops = crops.with_gamma(hypothesis.gamma).reduced(hypothesis.factor)
        trial = deconvolved(crops, psf, np.hypot(crops.sigma, hypothesis.model_error))
        misfit = judge.cell_means(trial.residual**2 - (UNEXPLAINED * crops.sigma) ** 2)
        prediction = judge.predict(trial)
        harm = prediction.error_after - prediction.error_before
        own = [ndimage.zoom(marked[w], np.divide(harm.shape[1:], side), order=0) for w in windows]
        return (np.sum(np.array([harm, misfit]) * own, axis=(2, 3)) >= 0).all(axis=0)

    batches = _batches(np.arange(count))
    is_caption = np.concatenate([[False], *threads.each(are_harmed, batches)])  # 0 labels no word
    return marked & is_caption[words]
