"""Fits imrestore/networks/check.onnx, which says how much of what a denoiser removed to give back.

It needs PyTorch, and the noise estimator and the learned prior as they are to be shipped.
"""

import argparse
import pickle
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import simulation as sim
import torch
from perceptron import Perceptron, export
from training import DEVICE, ROUND, train

from imrestore import networks
from imrestore.image.origin import Origin
from imrestore.image.sampling import shrunk
from imrestore.image.shot import Shot
from imrestore.noise import estimate, residual
from imrestore.run import configs
from imrestore.run.chain import Chain
from imrestore.run.stages import Stage
from imrestore.solvers.driver import Watch
from imrestore.steps.denoise.check import Check
from imrestore.threads import using_threads

SIDE, WIDTH = 96, 24
LAWS = {law: share for law, share in sim.LAWS.items() if law not in sim.shots.WAVES} | {"none": 70}
BOLDER = 2.5  # log-odds, added to the estimator's so that its rare mistakes are common here
GROSS = 0.1  # the share of the cases whose noise is far overestimated
STEEP = 0.07  # the share of the cases that are smooth fields
PRICE = 0.6  # dB that falling back must gain, since a result that passes is an energy's minimiser


def steep(rng):
    """Total variation leaves noise on a steep slope, which then looks as if texture had gone."""
    clean = sim.scenes.relief(SIDE, rng)[: rng.choice([1, 1, 3])] * np.float32(rng.uniform(0.8, 2))
    noise = sim.between(rng, 0.002, 0.03) * rng.standard_normal(clean.shape, "f")
    return sim.Shot(clean + noise, clean, noise, "white")


def case(scenes, rng, reading_of=estimate.reading_of):
    """Returns the features of each block, and the terms of its squared error by the share."""

    doubt = rng.normal(0, 3)  # it is surer of the pictures that it was fitted on than of others

    def bolder(*arguments):
        reading = reading_of(*arguments)
        reading.kinds[estimate.KINDS.index("clean")] -= BOLDER + doubt
        return reading

    shot = steep(rng) if rng.random() < STEEP else sim.shot(scenes, SIDE, rng, LAWS)
    origin = Origin(quantisation=shot.tables, subsampling=shot.subsampling)
    stage = Stage("denoise", configs.load("denoise", "best" if rng.random() < 0.4 else None))
    step, shots = stage.step(), [Shot(shot.z, origin)]
    with mock.patch.object(estimate, "reading_of", bolder):
        found = step.diagnose(shots)
    if rng.random() < GROSS:
        noise = replace(found.noise, sigma=found.noise.sigma * sim.between(rng, 1.5, 6))
        found = replace(found, noise=noise)
    plans = tuple(step.plans(shots, found))
    check = next((plan for plan in plans if isinstance(plan, Check)), None)
    if not check or (shot.law == "none" and check.profile.jpeg_share > 0.99 > 5 * rng.random()):
        return case(scenes, rng)
    before = Chain(plans[: plans.index(check)])
    x, z = before.run(shot.z, Watch()).image, before.repaired(shot.z)
    sure = check.profile.confidence
    profile = replace(check.profile, confidence=sure / (sure + (1 - sure) * np.exp(BOLDER)))
    removed, error = z - x, x - shot.clean
    terms = error**2, 2 * error * removed, removed**2
    terms = np.stack([shrunk(term.mean(axis=0), residual.BLOCK) for term in terms], axis=-1)
    return residual.residual_features(z, x, removed, profile, check.learned), terms


def decibels(shares, terms):
    """Of the squared error. Past 42 dB, less of it hardly counts."""
    errors = terms[..., 0] + shares * (terms[..., 1] + shares * terms[..., 2])
    return 10 * (errors.mean((1, 2)) + 10**-4.2).log10()


def fit(features, terms, steps, state):
    torch.manual_seed(0)
    w = Perceptron(features, (WIDTH, WIDTH), 1)
    torch.nn.init.constant_(w.last.bias, 0.2)
    features, terms = features.to(DEVICE), terms.to(DEVICE)
    given = decibels(1, terms)

    def losses(done):
        torch.manual_seed(done)
        for part in torch.randint(len(terms), (ROUND, 64)):
            shaken = features[part] + 0.1 * w.spread * torch.randn_like(features[part, :1, :1])
            raw = w(shaken)[..., 0]
            shares = (torch.nn.functional.softplus(raw, 20)).clip(max=1)
            errors = decibels(shares, terms[part])
            harm = (errors - given[part]).clip(min=0)
            yield (errors + 2 * harm + PRICE * (shares + 0.01).sqrt().mean((1, 2))).mean()

    train(w, ("last",), losses, steps, state)
    return w


def report(title, w, features, terms):
    shares = w(features)[..., 0].detach().clip(0, 1)
    for name, own in (("unchecked", 0), ("checked", shares)):
        gains = decibels(1, terms) - decibels(own, terms)
        print(f"{title}, {name}: {gains.mean():.2f} dB, {(gains < -0.5).float().mean():.1%} harmed")
    print(f"{title}: {(shares.amax((1, 2)) > 0).float().mean():.0%} of the results are changed")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, help="a folder of clean pictures")
    parser.add_argument("work", type=Path)
    parser.add_argument("--cases", type=int, default=3400)
    parser.add_argument("--output", type=Path, default=networks.FOLDER / "check.onnx")
    parser.add_argument("--steps", type=int, default=2000)
    arguments = parser.parse_args()
    work, rng = arguments.work, np.random.default_rng(0)
    if not (kept := work / "check.pickle").exists():
        scenes = sim.Scenes.kept_in(work / "scenes.pickle", sim.pictures_in(arguments.pictures))
        with using_threads(1):
            kept.write_bytes(pickle.dumps([case(scenes, rng) for _ in range(arguments.cases)]))
    data = [torch.tensor(np.float32(c)) for c in zip(*pickle.loads(kept.read_bytes()), strict=True)]
    others, own = zip(*(column.tensor_split([len(column) // 8]) for column in data), strict=True)
    weights = fit(*own, arguments.steps, work / "check.pt")
    export(weights, {"features": own[0][0]}, ["share"], arguments.output, (0, 1))
    report("fitting", weights, *own)
    report("held out", weights, *others)
