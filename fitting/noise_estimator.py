"""Fits imrestore/noise/estimator.npz on simulated shots. It needs PyTorch.

The cases and the state are kept in the work folder, and a second run carries on from there.
"""

import argparse
from pathlib import Path

import numpy as np
import simulation as sim
import torch
from estimator_cases import PACKING, WINDOWS, cases
from torch.nn import functional
from training import ROUND, quickly, train

from imrestore.noise import network

HELD_OUT = 11  # every so many pictures judge the fit, and take no part in it
SIZE, SHOWN = 48, 6  # cases in a batch, and windows of each
SEEN, NARROW, WIDE = 64, 96, 160  # the widths of the layers
BANDS = torch.outer(torch.tensor([2, 0.7, 0.7]), torch.tensor([0.7, 1, 1.3, 1.3, 0.8, 0.5]))


def initial_weights(features):
    shapes = {
        "look1": (24, 4, 4, 4), "look2": (32, 24, 3, 3), "look3": (32, 32, 3, 3),
        "look4": (SEEN, 32, 2, 2), "window": (SEEN, SEEN), "window_features": (SEEN, 4),
        "window_own": (SEEN, SEEN), "others": (SEEN, SEEN), "say": (SEEN, SEEN),
        "first": (NARROW, features), "second": (NARROW, NARROW), "hint": (NARROW, SEEN),
        "mean": (WIDE, NARROW), "most": (WIDE, NARROW), "seen": (WIDE, SEEN), "third": (WIDE, WIDE),
        "own": (48, NARROW), "shared": (48, WIDE),
        "gains": (2, 48), "spectrum": (18, WIDE), "odds": (8, WIDE),
    }  # fmt: skip
    weights = torch.nn.ParameterDict()
    for name, shape in shapes.items():
        gain = 1.4 if name in (*network.STRIDES, "window", "seen") else 0.5
        weights[name] = gain * torch.randn(shape) / np.prod(shape[1:]) ** 0.5
        weights[f"{name}_bias"] = torch.zeros(shape[0])
    return weights


def convolve(images, *rest):
    with quickly():
        return functional.conv2d(
            images.contiguous(memory_format=torch.channels_last), *rest
        ).float()


def errors(reading, floor, truth):
    """In the logarithm of each variance. Noise far below the floor of texture counts as none."""
    found = (reading.spectrum[:, None] + reading.gains[..., None, None]).clip(max=30).exp()
    slack = 0.04 * floor + 0.01 * floor[:, :, :1].mean(-1)[..., None].clip(max=1)
    return (found + slack).log() - (truth + slack).log()


def loss_of(reading, floor, truth, labels, unit):
    # A mistake costs more the rougher the picture is, and harming a clean one costs most.
    noisy, roughness = labels[:, 0], (255 * unit**0.5).clip(0.3, 12)
    cost = torch.where(noisy > 0, roughness.clip(min=1) ** 0.5, 1.5 * roughness**0.5)
    sizes = (BANDS * (errors(reading, floor, truth) ** 2 + 0.002).sqrt()).mean((1, 2, 3))
    odds = torch.stack(reading[2:], 1)
    wrong = functional.binary_cross_entropy_with_logits(odds, labels, reduction="none")
    stake = torch.where(noisy > 0, 1, 0.4 + roughness / 2)
    kinds = 0.15 * noisy * wrong[:, 1:4].sum(1) + 0.5 * wrong[:, 4:].sum(1)
    return (cost * sizes + 0.6 * stake * wrong[:, 0] + kinds).mean()


def report(w, title, data):
    floor, features, windows, more, truth, labels, _, laws = (
        torch.from_numpy(a[:1500]) for a in data
    )
    with torch.no_grad():
        reading = network.reading_of(floor, features, windows / PACKING, more, w, torch, convolve)
    error = errors(reading, floor, truth)[:, :, 0, 1:4].mean((1, 2)).abs() / 2
    for number, law in enumerate(sim.LAWS):
        middle, worst = np.expm1(np.quantile(error[own := laws == number], [0.5, 0.95]))
        missed = ((reading.noisy > 0) != labels[:, 0])[own].float().mean()
        print(
            f"{title}, {law}: σ is off by {middle:.0%}, and in 1 of 20 by {worst:.0%}; "
            f"whether there is noise is misjudged in {missed:.1%}"
        )


def fit(fitting, steps, state):
    torch.manual_seed(0)
    data = [torch.from_numpy(column) for column in fitting[:-1]]
    weights = initial_weights(data[1].shape[-1])
    fixed = {"centre": data[1].mean((0, 1)), "spread": data[1].std((0, 1)) + 1e-3}

    def losses(done):
        torch.manual_seed(done)
        for _ in range(ROUND):
            part, shown = torch.randint(len(data[0]), (SIZE,)), torch.randperm(WINDOWS)[:SHOWN]
            floor, features, windows, more, *truths = (column[part] for column in data)
            features = features + 0.04 * fixed["spread"] * torch.randn(features.shape)
            # The same windows again, turned and with red and blue swapped.
            turns = torch.randint(2, (4,)).tolist()
            windows = windows[:, shown].flip([3 + i for i in (0, 1) if turns[i]]) / PACKING
            windows = windows.swapaxes(3, 3 + turns[2])
            windows[:, :, 1] *= 1 - 2 * turns[3]
            shown = (floor, features, windows, more[:, shown])
            yield loss_of(
                network.reading_of(*shown, {**weights, **fixed}, torch, convolve), floor, *truths
            )

    train(weights, ("gains", "spectrum", "odds", "features"), losses, steps, state)
    return {**weights, **fixed}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, help="a folder of clean pictures")
    parser.add_argument("work", type=Path)
    parser.add_argument("--batches", type=int, default=80, help="of a thousand cases")
    parser.add_argument("--steps", type=int, default=28000)
    parser.add_argument(
        "--output", type=Path, default=Path(network.__file__).parent / "estimator.npz"
    )
    arguments = parser.parse_args()
    work, everything = arguments.work, sim.pictures_in(arguments.pictures)
    own = [picture for i, picture in enumerate(everything) if i % HELD_OUT]
    others = sim.Scenes.kept_in(work / "held-out.pickle", everything[::HELD_OUT], seed=1)
    held_out = cases(others, work, "held-out", 1)
    scenes = sim.Scenes.kept_in(work / "fitting.pickle", own)
    fitting = cases(scenes, work, "fitting", arguments.batches)
    weights = fit(fitting, arguments.steps, work / "estimator.pt")
    np.savez(arguments.output, **{n: w.detach().half().numpy() for n, w in weights.items()})
    report(weights, "fitting", fitting)
    report(weights, "held out", held_out)
