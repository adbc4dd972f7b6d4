"""Fits the constants of the nonlocal prior, on simulated noise of every kind."""

import argparse
from pathlib import Path

from adaptive_prior import cases, error, evidence_in
from tuning import Constant, fit

from imrestore.priors import Nonlocal, collaborative

OTHER_LAWS = {"camera": 40, "photons": 22, "grain": 13, "none": 25}
STEPS = {"threshold": 0.07, "wiener": 0.2, "hard_jpeg": 0.5, "soft_jpeg": 0.5}


def loss(case):
    evidence = evidence_in(case)
    return error(Nonlocal().tuned(evidence), evidence, case[0].clean)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, help="a folder of clean pictures")
    arguments = parser.parse_args()
    home = collaborative.FITTED
    # White noise decides the first three, which the others then adapt to every other noise.
    for keys, laws in ((list(home)[:3], {"white": 1}), (list(home)[3:], OTHER_LAWS)):
        constants = [Constant(key, home, key, STEPS.get(key, 0.3)) for key in keys]
        shots = cases(arguments.pictures, 16 * len(keys), 128, laws)
        fit(constants, shots, loss, 7 * len(keys), 8, rate=0.4)
