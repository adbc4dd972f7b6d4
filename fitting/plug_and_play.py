"""Fits how plug-and-play turns the denoiser down, for deblur, upscale and inpaint."""

import argparse
from pathlib import Path

import numpy as np
import simulation as sim
from tuning import Constant, decibels, fit

import imrestore
from imrestore.steps import inpaint, upscale
from imrestore.steps.deblur.camera import CameraDeblur

BLURS = ("motion:15,30", "gaussian:1.6", "disk:3", "motion:9,70")


def blurred(clean, rng):
    blur, sigma = str(rng.choice(BLURS)), sim.between(rng, 0.004, 0.03)
    z = imrestore.degrade(clean, blur, noise=f"gaussian:{sigma}", channel_axis=0)
    return lambda: imrestore.deblur(z, blur, config="best", channel_axis=0)


def shrunk(clean, rng):
    factor = int(rng.choice([2, 2, 3, 4]))
    return lambda: imrestore.upscale(clean, factor, simulate=True, channel_axis=0)


def holed(clean, rng):
    holes = rng.random(clean.shape[1:]) < rng.uniform(0.3, 0.8)
    holes = (
        holes
        if rng.random() < 0.5
        else sim.as_array(sim.drawings.drawing(len(holes), rng))[0] < 0.4
    )
    return lambda: imrestore.inpaint(clean, holes, "variational", channel_axis=0)


STEPS = {
    "deblur": (CameraDeblur, blurred, ("noise_level", "prior_weight")),
    "upscale": (upscale.STEP, shrunk, ("first", "last", "momentum")),
    "inpaint": (inpaint.STEP, holed, ("first", "last", "momentum")),
}


def tune(name, pictures):
    (step, spoilt, keys), rng, cases = STEPS[name], np.random.default_rng(0), []
    for number in range(16):
        clean = max((sim.crop(pictures, 72, rng) for _ in range(3)), key=np.std)
        clean = clean.mean(axis=0, keepdims=True) if number % 2 else clean.copy()
        cases.append((spoilt(clean, rng), clean))
    home = {key: getattr(step.annealing, key) for key in keys}

    def loss(case):
        step.annealing = step.annealing._replace(**home)
        return decibels(case[0]().image, case[1])

    steps = {"momentum": 0.15}
    constants = [Constant(f"{name} {key}", home, key, steps.get(key, 0.35)) for key in keys]
    fit(constants, cases, loss, 10, 5, rate=0.6)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, help="a folder of clean pictures")
    parser.add_argument("--only", action="append", choices=STEPS)
    arguments = parser.parse_args()
    everything = sim.pictures_in(arguments.pictures)
    for each in arguments.only or STEPS:
        tune(each, everything)
