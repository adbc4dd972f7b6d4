"""Fits the rules that say when to trust the networks for dust and for compression.

It uses only the pictures that their training held out, and prints the constants.
"""

import argparse
import json
from pathlib import Path

import cv2
import numpy as np
from scipy.optimize import minimize
from simulation import dirt, lookalikes, web
from simulation.album import Album, greyed, in_bytes, split_pictures
from simulation.basics import as_array, between, blurred
from simulation.marks import Marks

from imrestore.noise import recognised
from imrestore.steps import compression
from imrestore.steps.dust import finder

HARM = 2.7  # how many times dearer a loss of the picture is than as much dirt left


def fenced(scene, rng):
    """The scene behind a mesh of wires, twigs or cords."""
    kinds = [lookalikes.wires, lookalikes.twigs, lookalikes.strands, lookalikes.boughs, dirt.cords]
    cover = kinds[rng.integers(len(kinds))](dirt.SIDE, rng)
    cover = np.maximum(cover, rng.integers(2) * np.rot90(cover))
    colour = rng.choice([0.08, 0.2, 0.85]) + rng.normal(0, 0.03, (3, 1, 1))
    scene = blurred(scene, between(rng, 0.3, 3))
    return (scene + cover * (colour - scene)).clip(0, 1).astype("f")


def judged_marks(album, marks, rng):
    """The evidence for each mark in a dusty scene, and the squared error that filling it saves."""
    picture = album.pictures[rng.integers(len(album.pictures))]
    left, top = (int(rng.integers(max(n - dirt.SIDE, 0) + 1)) for n in picture.size)
    clean = as_array(picture.crop((left, top, left + dirt.SIDE, top + dirt.SIDE)))
    clean = fenced(clean, rng) if rng.random() < 0.25 else clean
    is_old = rng.random() < 0.25
    clean = dirt.aged(greyed(clean), rng).astype("f") if is_old else clean
    scan, _ = dirt.marked(clean, marks, is_old, rng)
    labels, evidence = finder.candidates(finder.odds_in(scan, 1, (0, 1)))
    holes = (labels > 0).astype("u1")
    filled = np.stack([cv2.inpaint(c, holes, 2, cv2.INPAINT_NS) for c in in_bytes(scan)]) / 255
    saved = ((scan - clean) ** 2 - (filled - clean) ** 2).mean(axis=0)
    return evidence, np.bincount(labels.ravel(), saved.ravel())[1:]


def logistic_weights(evidence, saved, harm=HARM):
    """A logistic regression in which each mark counts by the root of what is at stake in it, or a
    few long marks would decide.
    """
    stakes = np.where(saved > 0, 1, harm) * np.sqrt(abs(saved))

    def loss(weights):
        return np.average(np.logaddexp(0, -np.sign(saved) * (evidence @ weights)), weights=stakes)

    return minimize(loss, np.zeros(evidence.shape[1])).x


def dust_rule(album, given, rng):
    outlines = [mark["outline"] for mark in json.loads(given.outlines.read_text())]
    marks = Marks(outlines, rng, max(given.cases, 100))
    cases = [judged_marks(album, marks, rng) for _ in range(given.cases)]
    evidence, saved = map(np.concatenate, zip(*cases, strict=True))
    print("dust: WEIGHTS", logistic_weights(evidence, saved).round(2).tolist())
    return evidence, saved


def compression_rule(album, given, rng):
    lossless, mistaken = [], []
    for _ in range(given.cases // 2):
        arrived, truth = (picture.astype("f") / 255 for picture in web.case(album, rng))
        if not compression.is_drawn(truth):
            lossless.append(compression.Artefacts.of(truth).gain)
        artefacts = compression.Artefacts.of(arrived)
        if artefacts.gain > compression.WORTHWHILE and not recognised(truth[None]).sigma:
            mistaken.append(recognised(arrived[None]).sigma / artefacts.sigma)
    print(f"compression: WORTHWHILE {np.quantile(lossless, 0.995):.2f}")
    print(f"compression: MISTAKEN {np.quantile(mistaken or [0], 0.95):.1f}")


RULES = {"dust": dust_rule, "compression": compression_rule}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, nargs="+", help="folders of clean pictures")
    parser.add_argument("--outlines", type=Path, required=True, help="of real dust, as JSON")
    parser.add_argument("--cases", type=int, default=500)
    parser.add_argument("--only", choices=RULES, action="append")
    given = parser.parse_args()
    seen, unseen = split_pictures(given.pictures)
    for name in given.only or RULES:
        RULES[name](Album(unseen or seen), given, np.random.default_rng(0))
