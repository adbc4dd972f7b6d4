"""A network that looks at a picture, or at a trial of a PSF. docs/networks.md has its card."""

from typing import NamedTuple

import numpy as np

from imrestore import networks
from imrestore.blur.trial import Trial
from imrestore.image.arrays import Array
from imrestore.image.sampling import shrunk

CELL = 8  # pixels a side, for each finding
FINE = 4  # the captions are marked in cells this many times smaller
FLOOR = 0.006**2  # under which errors do not count
WIDEST = 33  # pixels, of the PSFs that it has seen


class Verdict(NamedTuple):
    """For each cell of each block. The errors are mean squares, against the scene itself."""

    error_after: Array
    error_before: Array
    sharp: Array  # the probability that the picture has no blur there
    caption: Array  # the probability that a sharp text or date lies over it

    def gain(self, counted: Array) -> float:
        """Returns the decibels that the trial gains in these cells."""
        before, after = (np.sum(counted * e) + FLOOR for e in (self.error_before, self.error_after))
        return float(10 * np.log10(before / after))

    def best_share(self, counted: Array, change: Array) -> float:
        """Returns how much of the trial's `change` to take, for the least error. Along the way
        from before to after, the error is a parabola whose curvature is the squared change.
        """
        lessened = np.sum(counted * (self.error_before - self.error_after))
        moved = np.sum(counted * in_cells(change**2)) + 1e-12
        return float(np.clip(0.5 + lessened / (2 * moved), 0, 1))


def network_planes(trial: Trial) -> Array:
    """Returns (block, plane, row, column)."""
    facts = (np.full_like(trial.before, fact) for fact in (trial.gamma / 2, trial.top))
    return np.stack([trial.before, trial.after, 4 * trial.residual, *facts], 1).astype("f")


def judged(trial: Trial) -> Verdict:
    size = trial.before.shape[1:]
    rims = [(0, 0), (0, 0), *((0, -n % CELL) for n in size)]
    blocks = np.pad(network_planes(trial), rims, "symmetric")
    outputs = [networks.run("judge", planes=block[None]) for block in blocks]
    cells, fine = (np.concatenate(each) for each in zip(*outputs, strict=True))
    after, before, sharp = cells.swapaxes(0, 1).clip(-30, 30)
    chances = [1 / (1 + np.exp(-odds)) for odds in (sharp, fine[:, 0].clip(-30, 30))]
    errors = FLOOR * np.exp([after, before])
    if np.ndim(trial.sunk):  # the network cannot see it, and takes clipped ripples for clean print
        errors[0] += in_cells(trial.sunk**2)
    return Verdict(errors[0], errors[1], chances[0], chances[1])


def in_cells(marked: Array) -> Array:
    """Returns the share of each cell that is marked."""
    return shrunk(np.pad(marked, [(0, 0), *((0, -n % CELL) for n in marked.shape[1:])]) * 1.0, CELL)
