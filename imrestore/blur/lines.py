"""Fits a straight motion to a picture's power spectrum."""

from functools import cache

import numpy as np

from imrestore.blur.candidate import Candidate
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.shapes import line
from imrestore.blur.spectra import Spectra

LONGEST = 24  # pixels: a longer line is fitted in a smaller copy


def straight_line(pyramid: Pyramid, near: Candidate) -> Candidate:
    """Finds the most likely length and angle by a pattern search, from those of a `near` PSF."""
    length, degrees = near.as_line()
    factor = max(length / LONGEST, 1)
    crops = pyramid.crops(factor)
    spectra = Spectra(np.where(crops.masked, np.nan, crops.grey), (int(length / factor),))

    @cache
    def loss(point: tuple[float, float]) -> float:
        return spectra.fit(line(*point), quick=True).loss if point[0] > 1 else np.inf

    best = length / factor, degrees
    for step in (1, 1, 1, 0.5, 0.25):
        moves = [(0, 0), (step, 0), (-step, 0), (0, 3 * step), (0, -3 * step)]
        best = min(((best[0] + longer, best[1] + turn) for longer, turn in moves), key=loss)
    return Candidate.named("motion", best[0] * factor, best[1] % 180)
