"""Fits how the network and the nonlocal filter are mixed. Run it after training the network."""

import argparse
from pathlib import Path

import adaptive_prior
import numpy as np
import simulation as sim
from tuning import Constant, decibels, fit

from imrestore.noise.profile import NoiseProfile
from imrestore.priors import Learned, combined, learned

SIDE = 160


def cases(folder, count):
    pictures, rng = sim.pictures_in(folder), np.random.default_rng(2)
    for number in range(count):
        clean = sim.crop(pictures, SIDE, rng, textured=number % 3 == 0)
        clean = clean.mean(axis=0, keepdims=True) if number % 2 else clean
        clean = sim.woven(clean, rng) if number % 7 == 0 else clean
        sigma = sim.between(rng, 10, 55) / 255
        z = clean + sigma * rng.standard_normal(clean.shape, "f")
        profile = NoiseProfile.white(sigma, len(z))
        yield clean, (z, Learned().plane(z, profile, None, False), profile, None)


def loss(case):
    clean, arguments = case
    return decibels(combined.with_filter(*arguments), clean)


def real_loss(case):
    """With the noise as it is estimated, and not as the network was told it in training."""
    evidence = adaptive_prior.evidence_in(case)
    return adaptive_prior.error(Learned().tuned(evidence), evidence, case[0].clean)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, help="a folder of clean pictures")
    folder = parser.parse_args().pictures
    constants = [Constant(key, combined.FITTED, key, 0.3) for key in combined.FITTED]
    fit(constants, list(cases(folder, 72)), loss, 30, 8, rate=0.5)
    shots = adaptive_prior.cases(folder, 200, SIDE, {sim.camera: 0.8, sim.profile: 0.2})
    fit([Constant("coarse", learned.FITTED, "coarse", 0.2)], shots, real_loss, 20, 16, rate=0.4)
