"""Fits imrestore/noise/estimator.npz on simulated noise. Fitting needs PyTorch.

The simulated cases are kept in the work folder, so a second run only fits.
"""

import argparse
from pathlib import Path

import numpy as np
import simulation as sim

from imrestore.noise import network
from imrestore.noise import survey as s

LAWS = {None: 0.27, sim.camera: 0.29, sim.white: 0.15, sim.photons: 0.17, sim.profile: 0.12}
DIM_LAWS = {None: 0.1, sim.photons: 0.65, sim.warm: 0.25}
DRAWN_LAWS = {None: 0.55, sim.white: 0.3, sim.photons: 0.08, sim.camera: 0.07}
SIDES = {24: 0.01, 48: 0.04, 96: 0.13, 128: 0.27, 192: 0.27, 256: 0.22, 384: 0.06}
BATCH = 1000
HELD_OUT = 8  # every so many pictures judge the fit, and take no part in it


def band_variances(noise, found):
    """Of the noise, in the patches that the survey looked at: (bin, 3, band)."""
    energies = []
    for size, level in zip(s.levels_of(noise[None]), found.levels, strict=False):
        rings = s.ring_energies(s.coefficients(size, level.corners)[1]).reshape(-1, s.ENERGIES)
        bins = np.column_stack([level.starts[:, 0], [*level.starts[1:, 0], len(rings)]])
        energies.append(s.group_means(rings, bins).reshape(len(bins), 3, -1))
    return s.bands(energies)


def case(pictures, laws, rng):
    kind = rng.choice(len(laws), p=list(laws.values()))
    law = list(laws)[kind]
    side = int(rng.choice(list(SIDES), p=list(SIDES.values())))
    shot = sim.shot(pictures, side, rng, law, textured=rng.random() < (0.2 if law else 0.6))
    z = shot.z.copy()
    if rng.random() < 0.08:  # a mask
        z[:, : rng.integers(side // 2), : rng.integers(side)] = rng.choice([0, 1, rng.random()])
    if not (found := s.survey(z[None])):
        return case(pictures, laws, rng)
    truth = band_variances(shot.noise, found)
    if shot.quality:  # JPEG removes some of the noise. What it adds is known from its tables.
        truth = np.minimum(truth, band_variances(shot.z - shot.clean, found))
    return found.features, found.floor, truth / found.unit, found.unit, kind


def cases(pictures, work, name, seeds, laws=LAWS):
    for seed in seeds:
        if not (path := work / f"{name}-{seed}.npz").exists():
            rng = np.random.default_rng([seed, len(pictures)])
            columns = zip(*(case(pictures, laws, rng) for _ in range(BATCH)), strict=True)
            np.savez(path, *(np.array(column, "f") for column in columns))
    batches = [np.load(work / f"{name}-{seed}.npz").values() for seed in seeds]
    return [np.concatenate(column) for column in zip(*batches, strict=True)]


def errors(w, features, floor, truth, xp):
    """In the logarithm of each variance. Noise far below the floor of texture counts as none."""
    spectrum, gains = network.predicted(features, floor, w, xp)
    found = xp.exp(spectrum[:, None] + gains[..., None, None])
    slack = 0.04 * floor + 0.01 * floor[:, :, :1].mean(-1)[..., None].clip(max=1)
    return xp.log(found + slack) - xp.log(truth + slack)


def fit(fitting, held_out, epochs):
    import torch

    torch.manual_seed(0)
    torch.set_num_threads(1)
    features, floor, truth, unit, kinds = map(torch.from_numpy, fitting)
    inputs, narrow, wide = features.shape[-1], 96, 160
    shapes = {
        "first": (inputs, narrow), "second": (narrow, narrow), "mean": (narrow, wide),
        "most": (narrow, wide), "third": (wide, wide), "own": (narrow, 48), "shared": (wide, 48),
        "gains": (48, 1), "spectrum": (wide, 18),
    }  # fmt: skip
    w = {name: torch.randn(shape) / (2 * shape[0] ** 0.5) for name, shape in shapes.items()}
    w |= {f"{name}_bias": torch.zeros(shape[1]) for name, shape in shapes.items()}
    optimiser = torch.optim.AdamW([v.requires_grad_() for v in w.values()], weight_decay=0.3)
    w |= {"centre": features.mean((0, 1)), "spread": features.std((0, 1)) + 1e-3}
    size = 128
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 4e-3, epochs * (len(unit) // size))
    # A mistake costs more the rougher the picture is, and most in the brightness's middle bands.
    cost = (255 * unit**0.5).clip(0.3, 12) ** 0.5
    cost = torch.where(kinds == 0, cost, cost.clip(min=1))  # faint noise counts, beside stars
    cost *= torch.where(kinds == 0, 2.5, 1)  # and harming a clean picture is worse than any
    bands = torch.outer(torch.tensor([2, 0.7, 0.7]), torch.tensor([0.7, 1, 1.3, 1.3, 0.8, 0.5]))
    for _ in range(epochs):
        for part in torch.randperm(len(unit))[: len(unit) // size * size].split(size):
            jittered = features[part] + 0.08 * w["spread"] * torch.randn(features[part].shape)
            error = errors(w, jittered, floor[part], truth[part], torch)
            loss = (cost[part, None, None, None] * bands * (error**2 + 0.003).sqrt()).mean()
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            schedule.step()
    w = {name: value.detach().numpy() for name, value in w.items()}
    for title, (*data, kinds) in (("fitting", [a[:4000] for a in fitting]), ("held out", held_out)):
        error = abs(errors(w, *data[:3], np)[:, :, 0, 1:4].mean(axis=(1, 2))) / 2
        for kind, law in enumerate(LAWS):
            middle, worst = np.expm1(np.quantile(error[kinds == kind], [0.5, 0.95]))
            name = law.__name__ if law else "clean"
            print(f"{title}, {name}: σ is off by {middle:.0%}, and in 1 of 20 by {worst:.0%}")
    return w


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, help="a folder of clean pictures")
    parser.add_argument("work", type=Path)
    parser.add_argument("--batches", type=int, default=50, help=f"of {BATCH} cases")
    parser.add_argument("--epochs", type=int, default=50)
    parser.add_argument("--output", type=Path, default=network.WEIGHTS)
    arguments = parser.parse_args()
    arguments.work.mkdir(exist_ok=True)
    everything = sim.pictures_in(arguments.pictures)
    own = [picture for i, picture in enumerate(everything) if i % HELD_OUT]
    held_out = cases(everything[::HELD_OUT], arguments.work, "held-out", [0])
    fitting = cases(own, arguments.work, "fitting", range(arguments.batches))
    rng = np.random.default_rng(0)
    heaps = [sim.heap(192, rng) for _ in range(400)]
    cells = [sim.organelles(256, rng) for _ in range(150)] + own
    graphics = [sim.graphic(192, rng) for _ in range(400)]
    listings = [sim.listing(256, rng) for _ in range(400)]
    parts = [
        cases(pictures, arguments.work, name, range(arguments.batches // share or 1), laws)
        for pictures, name, share, laws in (
            (heaps, "heaps", 5, LAWS),
            (cells, "cells", 8, DIM_LAWS),
            (graphics, "graphics", 12, DRAWN_LAWS),
            (own, "stars", 12, {None: 0, sim.starlight: 1}),
            (own, "prints", 10, {None: 0.15, sim.printed: 0.85}),
            (own, "blown", 16, {None: 0.1, sim.blown: 0.9}),
            (listings, "listings", 12, DRAWN_LAWS),
        )
    ]
    fitting = [np.concatenate(column) for column in zip(fitting, *parts, strict=True)]
    weights = fit(fitting, held_out, arguments.epochs)
    np.savez(arguments.output, **{name: w.astype(np.float16) for name, w in weights.items()})
