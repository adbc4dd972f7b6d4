"""The judge is a network that predicts a trial's error without the sharp picture.

It also marks sharp areas and captions. docs/networks.md gives its limits.
"""

from typing import NamedTuple

import numpy as np

from imrestore import networks, threads
from imrestore.blur.trial import Trial
from imrestore.image.arrays import Array, Shape, trailing
from imrestore.image.sampling import shrunk

CELL = 8  # pixels a side, for each prediction
CAPTION_CELL = 2  # the same for captions
FLOOR = 0.006**2  # the mean squared error below which differences do not count
WIDEST = 33  # pixels, of the PSFs that it was trained on


class Prediction(NamedTuple):
    """Maps of (crop, cell row, cell column)."""

    error_after: Array  # the mean squared error against the sharp scene, after the trial
    error_before: Array
    sharp: Array  # the probability that the picture has no blur there
    caption: Array  # the probability that a sharp text or date lies over it

    def gain(self, weights: Array) -> float:
        """The decibels by which the trial lowers the error, with these weights on the cells."""
        before = np.sum(weights * self.error_before) + FLOOR
        after = np.sum(weights * self.error_after) + FLOOR
        return float(10 * np.log10(before / after))


def network_planes(trial: Trial) -> Array:
    """The network's input, as (crop, plane, row, column)."""
    constants = (np.full_like(trial.before, value) for value in (trial.gamma / 2, trial.peak))
    return np.stack([trial.before, trial.after, 4 * trial.residual, *constants], 1).astype("f")


def predict(trial: Trial) -> Prediction:
    """Runs the network on each crop of a trial."""
    padding = [(0, 0), (0, 0), *((0, -n % CELL) for n in trial.before.shape[1:])]
    inputs = np.pad(network_planes(trial), padding, "symmetric")
    outputs = threads.each(lambda crop: networks.run("judge", planes=crop[None]), inputs)
    cells, captions = (np.concatenate(each) for each in zip(*outputs, strict=True))
    log_after, log_before, sharp_logit = cells.swapaxes(0, 1).clip(-30, 30)
    after, before = FLOOR * np.exp([log_after, log_before])
    # The network cannot see what was clipped, and takes clipped ringing for clean text.
    if np.ndim(trial.undershoot):
        after += cell_means(trial.undershoot**2)
    return Prediction(after, before, _sigmoid(sharp_logit), _sigmoid(captions[:, 0].clip(-30, 30)))


def cell_means(images: Array) -> Array:
    """The mean over each cell. Pixels past the edge count as zero."""
    return shrunk(np.pad(images, [(0, 0), *((0, -n % CELL) for n in images.shape[1:])]) * 1.0, CELL)


def _sigmoid(logits: Array) -> Array:
    return 1 / (1 + np.exp(-logits))


def to_pixels(cells: Array, size: Shape, cell: int) -> Array:
    """Enlarges maps with this many pixels to a cell to the size of their images."""
    return cells.repeat(cell, -2).repeat(cell, -1)[trailing(map(slice, size))]
