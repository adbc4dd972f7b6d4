"""Fits how the adaptive prior differs for speckle, on simulated ultrasound and radar."""

import argparse
from pathlib import Path

import numpy as np
import simulation as sim
from tuning import Constant, fit

from imrestore.image.shot import Shot
from imrestore.priors import adaptive
from imrestore.run import configs
from imrestore.run.stages import Stage
from imrestore.steps.plan import Tile

STAGE = Stage("denoise", configs.load("denoise", None, {"noise": "speckle", "max_iter": 40}))


def case(scenes, rng):
    shot = sim.shot(scenes, 128, rng, {"ultrasound": 6, "amplitude": 3, "intensity": 1})
    return shot, STAGE.step().diagnose([Shot(shot.z)])


def loss(case):
    """Radar is judged by its logarithm, and at the best gain, since its truth has another mean."""
    shot, diagnosis = case
    plan = STAGE.step().plan([Shot(shot.z)], diagnosis)
    pair = plan.run(Tile(shot.z)).image, shot.clean
    errors = np.subtract(*(pair if shot.law == "ultrasound" else np.log(np.clip(pair, 1e-3, None))))
    return 10 * np.log10(errors.var() + 1e-7)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, help="a folder of clean pictures")
    everything, rng = (
        sim.Scenes(sim.pictures_in(parser.parse_args().pictures)),
        np.random.default_rng(0),
    )
    constants = [Constant(key, adaptive.SPECKLE, key, 0.4) for key in adaptive.SPECKLE]
    fit(constants, [case(everything, rng) for _ in range(120)], loss, 30, 12, rate=0.6)
