"""Finds dust, hairs, scratches and creases. docs/networks.md has the network's card."""

import itertools
import math
from typing import Any

import numpy as np

from imrestore import networks
from imrestore.image.arrays import Array
from imrestore.image.missing import filled, missing_in
from imrestore.image.resizing import CUBIC, resized
from imrestore.image.sampling import blocks, shrunk
from imrestore.networks import parts
from imrestore.steps.dust.faces import features_in

# Those are looked at several times, each turned anew: at this exposure, and so much enlarged.
VIEWS = ((1.0, 1), (0.8, 1.5), (0.6, 1), (0.55, 1.5))
SMALLEST = 500  # pixels a side, down to which a scan is also searched at half and half again
STRIP, MARGIN = 640, 32
RIM, SURE = -0.5, 4.0  # the log-odds at a mark's outline, and at the peak of one beyond doubt
AROUND = 49  # pixels, across which other marks make a crowd
# fitting/dust_rules.py fits these. With the `evidence`, they give the log-odds of each mark.
RULES = {
    "dust": (-0.97, 0.21, 0.6, 0.0, -0.25, -0.25, -0.32, -0.0, 0.53, -0.65, -0.54, 0.04),
    "grey": (-3.78, 0.1, 0.4, 0.09, 0.08, -0.24, -0.26, 0.49, 0.91, 0.22, -0.32, -0.36),
    "cracks": (-4.17, 0.12, -0.03, 0.03, -1.57, 0.24, -1.44, 1.35, 0.42, 0.38, 0.29, -0.37),
}
BROWN = 0.06  # by which red exceeds blue in a toned print, as a share of the brightness
SLENDER = 11  # a crack is at least so many times as long as it is wide
IS_SLENDER = 7  # the column of the evidence that says so
BLOT = 400  # pixels of the largest that the network knows. Larger ones are for a smaller copy.
EAGERNESS = 3.0  # log-odds for each factor e of the strength
ON_A_FACE = 3.0  # more log-odds that a mark needs on a face's features. It is set by hand.


def odds_in(z: Any, factor: int, levels: tuple[float, float], is_print: bool) -> Array:
    """Returns the log-odds of a light mark and of a dark one, in a plane that is so reduced."""
    network, (black, white) = "prints" if is_print else "dust", levels
    odds = np.empty((2, rows := z.shape[1] // factor, z.shape[2] // factor), np.float16)

    def seen(image: Array, turns: int) -> Array:
        (exposure, zoom), size = VIEWS[turns], image.shape[1:]
        view = resized(image, tuple(int(n * zoom) for n in size)).clip(0, 1) if zoom > 1 else image
        view = np.ascontiguousarray(np.rot90(exposure * view, turns, (1, 2)))
        odds = np.rot90(networks.run(network, image=view[None])[0][0], -turns, (1, 2))
        return resized(odds, size, CUBIC) if zoom > 1 else odds

    def averaged(image: Array) -> Array:
        return np.mean([seen(image, n) for n in range(len(VIEWS) if is_print else 1)], axis=0)

    for top in range(0, rows, STRIP):
        first, last = max(top - MARGIN, 0), min(top + STRIP + MARGIN, rows)
        part = shrunk(z[:, first * factor : last * factor], factor)
        part = (filled(part, missing_in(part)) - black) / (white - black)
        part = part if len(part) == 3 else part.mean(axis=0, keepdims=True).repeat(3, 0)
        found = parts.in_parts(averaged, [part.clip(0, 1).astype("f")], 16 if is_print else 8)
        odds[:, top : top + STRIP] = found[:, top - first :][:, :STRIP].clip(-30, 30)
    return odds


def rules_for(z: Any) -> tuple[str, str]:
    """Returns the names of those for light marks and for dark ones. On a grey or a toned print, the
    colours follow from the brightness. A brown one is old, and likely to have cracks.
    """
    colours = blocks(z).swapaxes(0, 1).reshape(z.shape[0], -1)[:, ::3]
    colours = colours[:, np.isfinite(colours).all(axis=0)].astype(float)
    if len(colours) != 3 or colours.size < 30:
        return "grey", "grey"
    powers = np.vander(colours.mean(axis=0), 4)
    tints = colours.T - powers @ np.linalg.lstsq(powers, colours.T)[0]
    if tints.std() >= 0.1 * colours.std():
        return "dust", "dust"
    return "cracks" if np.mean(colours[0] - colours[2]) > BROWN * colours.mean() else "grey", "grey"


def evidence(odds: Array) -> list[tuple[Array, Array]]:
    """Returns the labels of the light marks, with a row of facts on each, and then of the dark.

    Dust comes in numbers, in one kind, and evenly spread. Branches and lights come in crowds, with
    many doubtful marks, and in fur every mark has such a crowd. They are often wider than the
    marks that are sure.
    """
    from scipy import ndimage

    kinds, counts, thickets = [], [], []
    for own in odds:
        labels, count = ndimage.label(likely := own > RIM, np.ones((3, 3)))
        numbers, values = labels[likely] - 1, own[likely].astype("f").clip(max=3 * SURE)
        np.maximum.at(peaks := np.zeros(count), numbers, values)
        areas = np.bincount(numbers, minlength=count)
        doubts = ndimage.uniform_filter((abs(own + 2) < 2).astype("f"), AROUND)
        rims, means, crowds = (
            np.bincount(numbers, each, count) / areas
            for each in (~ndimage.binary_erosion(likely)[likely], values, doubts[likely])
        )
        slender = rims**2 * areas > 4 * SLENDER
        labels[np.r_[False, (areas > BLOT) & ~slender][labels]] = 0
        widths, sure = -np.log(rims), peaks > SURE
        wider = (widths - np.median(widths[sure]) if sure.any() else widths).clip(0)
        facts = 1, peaks, means, np.log(areas), widths, wider, np.log(crowds + 0.003), slender
        kinds.append((labels, np.column_stack(np.broadcast_arrays(*facts))))
        numerous = np.array([sure, peaks < SURE / 2]).sum(axis=1)
        counts.append(np.log1p(numerous * 2e5 / min(own.size, 1e6)))
        thickets.append(10 * np.sum(crowds + 0.003) / max(count, 1))
    rows = zip(kinds, counts, counts[::-1], thickets, strict=True)
    return [
        (labels, np.c_[facts, np.tile([*own, other[0], thicket], (len(facts), 1))])
        for (labels, facts), own, other, thicket in rows
    ]


def marks_from(odds: Array, rules: tuple[str, str], strength: float, features: Array) -> Array:
    """Returns the pixels of the marks that are more likely dust than not, at strength 1."""
    from scipy.ndimage import binary_dilation

    bar, marks = -EAGERNESS * math.log(strength), np.zeros(odds.shape[1:], bool)
    for (labels, facts), rule in zip(evidence(odds), rules, strict=True):
        areas, on = (
            np.bincount(n, minlength=len(facts) + 1)[1:]
            for n in (labels[labels > 0], labels[features])
        )
        kept = facts @ RULES[rule] > bar + ON_A_FACE * (2 * on > areas)
        marks |= np.r_[False, kept][labels]
        if rule == "cracks":  # their edges are ragged, and the network draws only their middles
            marks |= binary_dilation(np.r_[False, kept & (facts[:, IS_SLENDER] > 0)][labels])
    return marks


def marks_in(z: Any, levels: tuple[float, float], strength: float) -> Array:
    """Returns the pixels of a plane that dust covers. `levels` are its black and white."""
    size, marks = z.shape[1:], np.zeros(z.shape[1:], bool)
    rules, features = rules_for(z), features_in(z, levels)
    factors = itertools.takewhile(lambda n: n * SMALLEST <= max(min(size), SMALLEST), (1, 2, 4, 8))
    for factor in factors:
        odds = odds_in(z, factor, levels, "grey" in rules)
        own = features[*(slice(0, factor * n, factor) for n in odds.shape[1:])]
        found = marks_from(odds, rules, strength, own)
        marks[*(slice(factor * n) for n in found.shape)] |= found.repeat(factor, 0).repeat(
            factor, 1
        )
    return marks
