"""Finds dust, hairs, scratches and creases. docs/networks.md has the network's card."""

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np

from imrestore.images.arrays import Array
from imrestore.images.missing import filled, missing_in
from imrestore.images.sampling import shrunk
from imrestore.priors import runtime

WEIGHTS = Path(__file__).with_name("dust.onnx")
SMALLEST = 500  # pixels a side, down to which a scan is also searched at half and half again
STRIP, MARGIN = 640, 32
# fitting/dust_rules.py fits the levels. A mark must reach the `bar`, in log-odds. That is higher by
# `doubt` times the logarithm of how much rarer than `usual` the sure marks of its kind are.
RULE = {"bar": 3.0, "doubt": 2.0, "usual": 100.0, "sure": 3.0, "rim": 1.0}
EAGERNESS = 3.0  # log-odds for each factor e of the strength


def odds_in(z: Any, factor: int, levels: tuple[float, float]) -> Array:
    """Returns the log-odds of a light mark and of a dark one, in a plane that is so reduced."""
    network, (black, white), rows = runtime.session(WEIGHTS), levels, z.shape[1] // factor
    odds = np.empty((2, rows, z.shape[2] // factor), np.float16)
    for top in range(0, rows, STRIP):
        first, last = max(top - MARGIN, 0), min(top + STRIP + MARGIN, rows)
        part = shrunk(z[:, first * factor : last * factor], factor)
        part = (filled(part, missing_in(part)) - black) / (white - black)
        part = part if len(part) == 3 else part.mean(axis=0, keepdims=True).repeat(3, 0)
        found = runtime.in_parts(
            lambda image: network.run(None, {"image": image[None]})[0][0],
            [part.clip(0, 1).astype("f")],
            8,
        )
        odds[:, top : top + STRIP] = found[:, top - first :][:, :STRIP].clip(-30, 30)
    return odds


def marks_from(odds: Array, strength: float) -> Array:
    """Returns the pixels of the marks of one kind. Where few are sure, the rest are doubted."""
    from scipy import ndimage

    labels, count = ndimage.label(
        likely := odds > RULE["rim"] - math.log(strength), np.ones((3, 3))
    )
    peaks = np.full(count + 1, -np.inf)
    np.maximum.at(peaks, labels[likely], odds[likely])
    # A long crease says as much of the picture as many specks do.
    lengths = np.sqrt(np.bincount(labels[likely], minlength=count + 1) / 12).clip(max=10)
    density = (lengths[peaks > RULE["sure"]].sum() + 0.3) / min(odds.size, 1e6) * 1e6
    bar = RULE["bar"] + RULE["doubt"] * math.log1p(RULE["usual"] / density)
    return (peaks > bar - EAGERNESS * math.log(strength))[labels]


def marks_in(z: Any, levels: tuple[float, float], strength: float) -> Array:
    """Returns the pixels of a plane that dust covers. `levels` are its black and white."""
    size, marks = z.shape[1:], np.zeros(z.shape[1:], bool)
    factors = itertools.takewhile(lambda n: n * SMALLEST <= max(min(size), SMALLEST), (1, 2, 4, 8))
    for factor in factors:
        found = np.any([marks_from(each, strength) for each in odds_in(z, factor, levels)], axis=0)
        marks[*(slice(factor * n) for n in found.shape)] |= found.repeat(factor, 0).repeat(
            factor, 1
        )
    return marks
