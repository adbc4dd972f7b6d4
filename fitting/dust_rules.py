"""Fits the RULES by which the dust finder's marks are kept, on the pictures that it was not trained
on. Each mark counts by how much filling it would change the picture.
"""

import numpy as np
import simulation as sim
from dust_finder import HELD_OUT, case
from PIL import Image
from scipy import ndimage, optimize
from simulation.lookalikes import Lookalikes
from simulation.marks import Marks
from training import arguments

from imrestore.steps.dust import finder as dust

SIDE, UNSEEN = 416, 1e-3  # the squared error that is put up with by whoever asks for dust to go
# What a mark that is left costs over a false one, and the power of its width by which a false one
# costs more. A wide blot on a portrait may be an ear.
COSTS = {"dust": (0.5, 0), "grey": (1.5, 2), "cracks": (600, 7.5)}
WIDTH = 4  # the column of its logarithm


def scenes_of(scenes, count, rng):
    """Whole pictures, as they are or reversed, and smaller scenes of what looks like dust."""
    pictures = scenes.pictures[::HELD_OUT]
    lookalikes = Lookalikes(scenes, pictures, 256, rng, 25)
    for _ in range(count):
        picture = pictures[rng.integers(len(pictures))]
        factor = sim.between(rng, 1, min(picture.size) / SIDE)
        picture = picture.resize([round(n / factor) for n in picture.size], Image.LANCZOS)
        scene = sim.cut([picture], SIDE, rng)[rng.permutation(3)] ** sim.between(rng, 0.7, 1.4)
        yield 1 - scene if rng.random() < 0.25 else scene
        if rng.random() < 0.4:
            yield lookalikes.drawn(rng)


def worth(z, wanted):
    """Yields the facts of each kind of mark, and what filling each one gains."""
    kinds = dust.evidence(dust.odds_in(z, 1, (0, 1), "grey" in dust.rules_for(z)))
    for (labels, facts), own in zip(kinds, wanted, strict=True):
        known = ((labels == 0) & (own < 0.5)).astype("f")
        near = ndimage.gaussian_filter([*(known * z), known], (0, 2, 2)) + 1e-9
        changes = np.mean((near[:3] / near[3] - z) ** 2, axis=0) * (1 - known)
        gains = changes * np.where(wanted.max(axis=0) > 0.5, 1, -1)
        gains = np.bincount(labels.ravel(), gains.ravel(), len(facts) + 1)[1:] / changes.size
        gains /= np.mean(changes * own) + UNSEEN
        yield facts, np.sign(gains) * np.log1p(abs(gains))


def fitted(facts, gains, missed, power):
    def loss(rule):
        errors = np.logaddexp(0, -np.sign(gains) * (facts @ rule))
        weights = np.maximum(missed * gains, -gains * np.exp(power * facts[:, WIDTH]))
        return np.average(errors, weights=weights) + 0.01 * rule[1:] @ rule[1:]

    return tuple(optimize.minimize(loss, np.zeros(facts.shape[1])).x.round(2).tolist())


if __name__ == "__main__":
    given, scenes = arguments(__doc__, 300)
    marks, rows = Marks(rng := np.random.default_rng(1), 1500), {name: [] for name in COSTS}
    for clean in scenes_of(scenes, given.steps, rng):
        z, wanted, _ = case(clean, marks, rng, rng.choice([0.1, 0.25, 0.4, 0.8]))
        for name, row in zip(dust.rules_for(z), worth(z, wanted), strict=True):
            rows[name].append(row)
    columns = {name: map(np.concatenate, zip(*rows[name], strict=True)) for name in rows}
    print("RULES =", {name: fitted(*columns[name], *COSTS[name]) for name in rows})
