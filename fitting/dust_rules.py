"""Fits the RULE by which the dust finder's marks are kept: python dust_rules.py PICTURES

The network knows these pictures too well to err on them as it does on others. So they are turned,
and their tones or colours reversed. Each mark counts by the dB that filling it would win or lose.
"""

import sys
from pathlib import Path

import numpy as np
import simulation as sim
from scipy import ndimage, optimize
from simulation.marks import Marks

from imrestore.diagnosis import dust

SIDE, UNSEEN = 384, 1e-4  # the squared error that goes unnoticed
HARM = 1.5  # how many times more a loss counts than a gain


def cases(pictures, rng):
    marks = Marks(rng)
    for picture in pictures:
        small = picture.reduce(min(picture.size) // SIDE)
        scene = np.moveaxis(np.asarray(small, "f")[:SIDE, :SIDE] / 255, -1, 0)
        for clean in (1 - scene, scene[::-1].swapaxes(1, 2) ** 1.5):
            light = rng.random() < 0.55
            cover = marks.cover(SIDE, rng, light and rng.random() < 0.3)
            labels, count = ndimage.label(cover > 0)
            cover *= (rng.random(count + 1) < rng.uniform(0.2, 1))[labels] * (rng.random() < 0.7)
            yield clean, clean + cover * ((0.95 if light else 0.05) - clean)
        # An old print is faded, and its scan softens the cracks too.
        old = 0.1 + 0.6 * scene[:, ::-1].mean(axis=0, keepdims=True).repeat(3, 0)
        cover = marks.cover(SIDE, rng, True) * rng.uniform(0.4, 1) * (rng.random() < 0.75)
        softness = rng.uniform(0.4, 1.2)
        yield [sim.blurred(each, softness) for each in (old, old + cover * (0.9 - old))]


def worth(clean, z):
    """Yields the facts of each kind of mark, and what filling each one gains."""
    error = np.mean((z - clean) ** 2, axis=0)
    for labels, facts in dust.evidence(dust.odds_in(z, 1, (0, 1)), dust.is_monochrome(z)):
        known = (labels == 0).astype("f")
        near = ndimage.gaussian_filter([*(known * z), known], (0, 1.5, 1.5)) + 1e-9
        gain = error - np.mean((near[:3] / near[3] - clean) ** 2, axis=0)
        gains = (
            np.bincount(labels.ravel(), gain.ravel(), len(facts) + 1)[1:]
            / gain.size
            / (error.mean() + UNSEEN)
        )
        yield facts, np.sign(gains) * np.log1p(abs(gains))


if __name__ == "__main__":
    pictures = [p for p in sim.pictures_in(Path(sys.argv[1])) if min(p.size) >= SIDE]
    rows = [row for case in cases(pictures, np.random.default_rng(1)) for row in worth(*case)]
    facts, gains = map(np.concatenate, zip(*rows, strict=True))

    def loss(rule):
        missed = np.logaddexp(0, -np.sign(gains) * (facts @ rule))
        return (
            np.average(missed, weights=np.maximum(gains, -HARM * gains))
            + 1e-3 * rule[1:] @ rule[1:]
        )

    print("RULE =", tuple(optimize.minimize(loss, np.zeros(facts.shape[1])).x.round(2).tolist()))
