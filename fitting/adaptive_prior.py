"""Fits the constants of the adaptive prior, of the weighting of colours and bands, and of JPEG."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import simulation as sim
from tuning import Constant, decibels, fit

from imrestore.image.arrays import spread
from imrestore.noise import profile, recognised
from imrestore.noise.models import MODELS
from imrestore.operators import Identity
from imrestore.priors import Adaptive, Evidence, adaptive, weighting
from imrestore.priors.observation import Observation
from imrestore.solvers.driver import Watch
from imrestore.solvers.method import Method

LAWS = {
    "camera": 24,
    "phone": 8,
    "developed": 6,
    "white": 24,
    "photons": 18,
    "grain": 8,
    "none": 12,
}


def cases(folder, count, side, laws=LAWS):
    """Shots, each with the noise that is found in it."""
    scenes, rng, found = sim.Scenes(sim.pictures_in(folder)), np.random.default_rng(1), []
    while len(found) < count:
        if (shot := sim.shot(scenes, side, rng, laws)).law == "none":
            z, tables = sim.jpeg(shot.clean, int(sim.between(rng, 8, 101)), subsampling=2)
            shot = shot._replace(z=z, tables=tables, subsampling=2)
        noise = recognised(shot.z[None])
        if not noise.has_outliers and (noise.sigma or shot.law == "none"):
            found.append((shot, noise))
    return found


def evidence_in(case):
    shot, noise = case[:2]
    if shot.tables is not None:
        noise = noise.compressed(shot.tables, shot.subsampling, len(shot.z))
    return Evidence(shot.z[None], MODELS["rof"], noise, spread(shot.z), True, True, None, 1.0)


def error(prior, evidence, clean):
    noise, z = evidence.noise, evidence.sample[0] - evidence.noise.black
    seen = Observation(
        z, Identity(z.shape), z, model=evidence.model, noise=noise, noise_weighted=True
    )
    seen = replace(seen, scale=evidence.scale)
    x = prior.measured(z).minimise(seen, Method(max_iter=30), Watch(30)).x
    return decibels(prior.image(x, seen) + noise.black, clean)


def candidate_error(case):
    evidence = evidence_in(case)
    return error(Adaptive().candidates(evidence)[case[2]], evidence, case[0].clean)


def with_better_candidate(case):
    """The product chooses by its estimate of the error. Here the true one stands in."""
    choices = (0, 1) if evidence_in(case).has_risk else (0,)
    return min(((*case, which) for which in choices), key=candidate_error)


def constants():
    for i, step in enumerate((0.2, 0.15, 0.1, 0.15, 0.05)):
        yield Constant(f"LAMBDA[{i}]", adaptive.LAMBDA, i, step, False)
    yield from (Constant(f"FITTED {key}", adaptive.FITTED, key, 0.3) for key in adaptive.FITTED)
    yield from (
        Constant(f"BAND_WEIGHTS[{i}]", profile.BAND_WEIGHTS, i, 0.4)
        for i in range(len(profile.BAND_WEIGHTS))
    )
    yield from (Constant(f"COLOUR {key}", weighting.COLOUR, key, 0.25) for key in weighting.COLOUR)
    yield from (
        Constant(f"JPEG {key}", profile.JPEG, key, 0.3)
        for key in ("brightness", "colour", "removable")
    )
    yield Constant("JPEG power", profile.JPEG, "power", 0.12, False)
    yield Constant("JPEG fall", profile.JPEG, "fall", 0.3, False)
    yield Constant("LEVEL_WIDTH", vars(weighting), "LEVEL_WIDTH", 0.3)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, help="a folder of clean pictures")
    parser.add_argument("--steps", type=int, default=250)
    arguments = parser.parse_args()
    shots = list(map(with_better_candidate, cases(arguments.pictures, 700, 128)))
    fit(list(constants()), shots, candidate_error, arguments.steps, 24)
