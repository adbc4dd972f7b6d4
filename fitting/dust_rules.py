"""Fits the RULE that turns the dust finder's odds into marks: python dust_rules.py PICTURES

A clean picture is scored as if it had the faintest dust that is still seen, so that harm to it
weighs as much as gain on a dusty one.
"""

import sys
from pathlib import Path

import numpy as np
import simulation as sim
from simulation.marks import Marks
from skimage.restoration import inpaint_biharmonic

from imrestore.diagnosis import dust

SIDE, UNSEEN = 384, 1e-4  # the squared error that goes unnoticed
MOVES = {"rim": 0.5, "bar": 1.0, "doubt": 0.5, "sure": 1.0}


def cases(pictures, rng):
    marks, cells = Marks(rng), range(SIDE // 64)
    for picture in pictures:
        small = picture.convert("RGB").reduce(int(rng.integers(1, min(picture.size) // SIDE + 1)))
        clean = np.moveaxis(np.asarray(small, "f")[:SIDE, :SIDE] / 255, -1, 0)
        share = rng.uniform(0.15, 0.8)
        cover = np.block(
            [[marks.cover(64, rng, False) * (rng.random() < share) for _ in cells] for _ in cells]
        )
        for z in (clean, clean + cover * (rng.choice([0.05, 0.95]) - clean)):
            yield clean, z, dust.odds_in(z, 1, (0, 1))


def gain(clean, z, odds):
    mask = np.any([dust.marks_from(each, 1) for each in odds], axis=0)
    filled = inpaint_biharmonic(z, mask, channel_axis=0) if mask.any() else z
    before, after = (np.mean((image - clean) ** 2) + UNSEEN for image in (z, filled))
    return 10 * np.log10(before / after)


if __name__ == "__main__":
    pictures = [p for p in sim.pictures_in(Path(sys.argv[1])) if min(p.size) >= SIDE][::2]
    examples = list(cases(pictures, np.random.default_rng(1)))
    best = np.mean([gain(*example) for example in examples])
    for name, move in MOVES.items():
        for step in (move, -move):
            dust.RULE[name] += step
            while (score := np.mean([gain(*example) for example in examples])) > best + 0.01:
                best, dust.RULE[name] = score, dust.RULE[name] + step
            dust.RULE[name] -= step
        print(f"RULE = {dust.RULE}  # {best:.2f} dB", flush=True)
