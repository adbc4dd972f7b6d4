"""Fits the constants with which inpaint fills specks, lines and scattered pixels."""

import argparse
from pathlib import Path

import numpy as np
import simulation as sim
from PIL import Image, ImageDraw
from tuning import Constant, decibels, fit

import imrestore
from imrestore.steps.inpaint import Inpaint, kriging

SIDE = 72
CASES = 48


def holes_of(kind, rng):
    if kind == "pixels":
        return rng.random((SIDE, SIDE)) < rng.uniform(0.1, 0.8)
    canvas = Image.new("L", (SIDE, SIDE))
    pen = ImageDraw.Draw(canvas)
    for _ in range(8 if kind == "specks" else 3):
        if kind == "specks":
            corner = rng.integers(0, SIDE - 8, 2)
            pen.ellipse([*corner, *(corner + rng.integers(2, 12, 2))], 1)
        else:
            pen.line(rng.integers(0, SIDE, 4).tolist(), 1, int(rng.integers(1, 7)))
    return np.asarray(canvas) > 0


def case_from(pictures, rng):
    clean = max((sim.crop(pictures, SIDE, rng) for _ in range(2)), key=np.std)
    if rng.random() < 0.4:
        clean = clean.mean(axis=0, keepdims=True)
    sigma = sim.between(rng, 0.01, 0.08) if rng.random() < 0.4 else 0
    holes = holes_of(rng.choice(["specks", "lines", "pixels"], p=[0.4, 0.4, 0.2]), rng)
    return clean + rng.normal(0, sigma, clean.shape).astype("f"), holes, clean


def loss(case):
    z, holes, clean = case
    return decibels(imrestore.inpaint(z, holes, channel_axis=0).image[:, holes], clean[:, holes])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, help="a folder of clean pictures")
    pictures = sim.pictures_in(parser.parse_args().pictures)
    generator = np.random.default_rng(0)
    cases = [case_from(pictures, generator) for _ in range(CASES)]
    Inpaint.grain_in = lambda *_: None  # random grain would hide the fill's own error
    steps = {"smoothness": 0.08, "taper": 0.15}
    constants = [Constant(key, kriging.FITTED, key, steps.get(key, 0.5)) for key in kriging.FITTED]
    fit(constants, cases, loss, 20, 8, rate=0.4)
