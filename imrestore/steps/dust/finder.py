"""Finds dust, hairs, scratches and creases. docs/networks.md gives the network's limits."""

import itertools
import math
from typing import Any

import numpy as np

from imrestore import networks
from imrestore.image.arrays import Array, Shape
from imrestore.image.missing import filled, missing_in
from imrestore.image.sampling import shrunk
from imrestore.image.tiles import cuts
from imrestore.networks import parts

SMALLEST = 500  # pixels a side, down to which a scan is also searched at half and half again
FINE_SCAN = 16_000_000  # pixels, past which dust is wide enough to be found at half the size
TWICE_UP_TO = 1_000_000  # pixels, of a plane that is also searched transposed
STRIP = 640  # rows that are searched at a time
BAND = 128  # and read
MULTIPLE = 16  # of the sides that the network takes
TOUCHING = np.ones((3, 3))
DOUBTFUL = -2.0  # log-odds
# Of the evidence for a mark, in its own log-odds. fitting/wear_rules.py fits them, on 900 cases.
WEIGHTS = np.array([0.29, 1.36, -0.34, -0.71])
LOG_ODDS_SLOPE = 2.0  # log-odds for each factor e of the strength
# Times the strength, for a grey or sepia print. It was chosen on real ones: with less, tears stay,
# and with more, a crack takes the face beside it along.
ON_OLD_PRINTS = 2.0


def _reduced_rows(z: Any, first: int, last: int, factor: int) -> Array:
    """These rows of the plane reduced by `factor`. A few rows are read at a time."""
    ends = [*range(first, last, max(BAND // factor, 1)), last]
    spans = itertools.pairwise(factor * end for end in ends)
    return np.concatenate([shrunk(z[:, top:bottom], factor) for top, bottom in spans], axis=1)


def odds_in(z: Any, factor: int, levels: tuple[float, float], twice: bool = False) -> Array:
    """The log-odds that each pixel is better filled than left, in a plane reduced by `factor`.

    Searching `twice` takes the mean with the transposed plane, in which the errors differ.
    """
    black, white = levels
    odds = np.empty((z.shape[1] // factor, z.shape[2] // factor), np.float16)

    def judged(image: Array) -> Array:
        found = networks.run("dust", image=image[None])[0][0]
        if not twice:
            return found
        return (found + networks.run("dust", image=image.mT[None].copy())[0][0].mT) / 2

    for cut in cuts(len(odds), STRIP, parts.MARGIN, MULTIPLE):
        strip = _reduced_rows(z, cut.first, cut.last, factor)
        strip = (filled(strip, missing_in(strip)) - black) / (white - black)
        if len(strip) != 3:
            strip = strip.mean(axis=0, keepdims=True).repeat(3, 0)
        found = parts.in_parts(judged, [strip.clip(0, 1).astype("f")], MULTIPLE)
        odds[cut.own] = found[0, cut.inner].clip(-30, 30)
    return odds


def candidates(odds: Array, rim: float = 0) -> tuple[Array, Array]:
    """Labels the connected marks whose log-odds pass `rim`, and gives a row of evidence for each.

    Dust ends sharply. A piece of a twig or a fence lies in a wider halo of doubt, which is the
    rest of that twig or fence.
    """
    from scipy import ndimage

    labels, count = ndimage.label(inside := odds > rim, TOUCHING)
    mark = labels[inside] - 1
    area = np.bincount(mark, minlength=count)
    mean = np.bincount(mark, odds[inside], count) / area - rim
    halos = ndimage.label(doubtful := odds > rim + DOUBTFUL, TOUCHING)[0]
    halo = np.zeros(count, int)
    halo[mark] = halos[inside]
    spread = np.bincount(halos[doubtful])[halo] / np.bincount(halo[mark])[halo]
    return labels, np.column_stack([np.ones(count), mean, np.log(area), np.log(spread)])


def marks_from(odds: Array, strength: float) -> Array:
    """The whole of each mark that is more likely to be worth filling than not."""
    from scipy.ndimage import maximum_filter

    eagerness = LOG_ODDS_SLOPE * math.log(strength)
    # Less strength takes fewer marks, and never less of one, which would leave its rim.
    labels, evidence = candidates(odds, max(min(-eagerness / 2, 0), DOUBTFUL))
    marks = np.append(False, evidence @ WEIGHTS + eagerness > 0)[labels]
    if strength <= 1:
        return marks
    # More strength also takes the doubtful pixels beside a mark, whose halo the fill would copy.
    return marks | (maximum_filter(marks, 3) & (odds > -2 * eagerness))


def marks_in(z: Any, levels: tuple[float, float], strength: float) -> Array:
    """The pixels of a plane that dust covers. `levels` are its black and white."""
    marks = np.zeros(z.shape[1:], bool)
    factors = [1, *(factor for factor in (2, 4, 8) if min(marks.shape) >= factor * SMALLEST)]
    if marks.size > FINE_SCAN and len(factors) > 1:
        del factors[0]
    for factor in factors:
        twice = marks.size <= factor**2 * TWICE_UP_TO
        found = marks_from(odds_in(z, factor, levels, twice), strength)
        found = found.repeat(factor, 0).repeat(factor, 1)
        marks[: found.shape[0], : found.shape[1]] |= found
    return marks


def bytes_for(shape: Shape) -> float:
    """The most that a search holds: the odds and two sets of labels, a strip, and the network."""
    pixels, strip = math.prod(shape[1:]), min(shape[-2], STRIP + 2 * parts.MARGIN) * shape[-1]
    return 16 * pixels + 60 * strip + parts.PIXEL_BYTES * min(pixels, parts.LARGEST**2)
