"""Fits imrestore/networks/estimator.onnx on simulated shots. It needs PyTorch.

The cases and the state are kept in the work folder, and a second run carries on from there.
"""

import argparse
from pathlib import Path

import numpy as np
import simulation as sim
import torch
from estimator_cases import PACKING, WINDOWS, cases
from perceptron import export
from torch.nn import functional
from training import ROUND, train

from imrestore import networks
from imrestore.noise import network

STRIDES = {"look1": 2, "look2": 2, "look3": 1, "look4": 1}  # of the convolutions, by name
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
        gain = 1.4 if name in (*STRIDES, "window", "seen") else 0.5
        weights[name] = gain * torch.randn(shape) / np.prod(shape[1:]) ** 0.5
        weights[f"{name}_bias"] = torch.zeros(shape[0])
    return weights


class Estimator(torch.nn.Module):
    def __init__(self, features):
        super().__init__()
        self.weights = initial_weights(features.shape[-1])
        self.register_buffer("centre", features.mean((0, 1)))
        self.register_buffer("spread", features.std((0, 1)) + 1e-3)

    def forward(self, floor, features, windows, window_features):
        w = self.weights

        def layer(x, name):
            return x @ w[name].T + w[f"{name}_bias"]

        def soft(x):
            return x * (1 + torch.tanh(x)) / 2

        seen = windows.reshape(-1, *windows.shape[-3:])
        for name, stride in STRIDES.items():
            seen = functional.conv2d(seen, w[name], w[f"{name}_bias"], stride).clip(0)
        seen = seen.mean((2, 3)).reshape(*windows.shape[:-3], -1)
        seen = soft(layer(seen, "window") + layer(window_features, "window_features"))
        seen = seen + soft(layer(seen, "window_own") + layer(seen.mean(-2), "others")[..., None, :])
        # Each window has its own say in each finding, so an odd one can drop out.
        say = torch.exp(4 * torch.tanh(layer(seen, "say") / 4))
        seen = (say * seen).sum(-2) / say.sum(-2)

        each = soft(layer((features - self.centre) / self.spread, "first"))
        each = each + soft(layer(each, "second") + layer(seen, "hint")[..., None, :])
        pooled = (
            layer(each.mean(-2), "mean") + layer(torch.amax(each, -2), "most") + layer(seen, "seen")
        )
        pooled = soft(pooled) + soft(layer(soft(pooled), "third"))
        each = soft(layer(each, "own") + layer(pooled, "shared")[..., None, :])
        # Where a bin's flattest patches hold only noise, its gain can simply follow their energy.
        typical, finest = torch.log(floor).mean(-3), torch.log(floor[..., 0, :2].mean(-1))
        own, follows = layer(each, "gains").unbind(-1)
        gains = own + follows * (finest - finest.mean(-1)[..., None])
        spectrum = typical + layer(pooled, "spectrum").reshape(typical.shape)
        odds = 2 * layer(pooled, "odds")
        return spectrum, gains - gains.mean(-1)[..., None], odds


def reading_by(estimator, *survey):
    spectrum, gains, odds = estimator(*survey)
    return network.Reading(spectrum, gains, *odds.unbind(-1))


def save(estimator, survey, path):
    names = ("floor", "features", "windows", "window_features")
    export(estimator, dict(zip(names, survey, strict=True)), ("spectrum", "gains", "odds"), path)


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
        reading = reading_by(w, floor, features, windows / PACKING, more)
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
    weights = Estimator(data[1])

    def losses(done):
        torch.manual_seed(done)
        for _ in range(ROUND):
            part, shown = torch.randint(len(data[0]), (SIZE,)), torch.randperm(WINDOWS)[:SHOWN]
            floor, features, windows, more, *truths = (column[part] for column in data)
            features = features + 0.04 * weights.spread * torch.randn(features.shape)
            # The same windows again, turned and with red and blue swapped.
            turns = torch.randint(2, (4,)).tolist()
            windows = windows[:, shown].flip([3 + i for i in (0, 1) if turns[i]]) / PACKING
            windows = windows.swapaxes(3, 3 + turns[2])
            windows[:, :, 1] *= 1 - 2 * turns[3]
            shown = (floor, features, windows, more[:, shown])
            yield loss_of(reading_by(weights, *shown), floor, *truths)

    train(weights, ("gains", "spectrum", "odds", "features"), losses, steps, state)
    return weights


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, help="a folder of clean pictures")
    parser.add_argument("work", type=Path)
    parser.add_argument("--batches", type=int, default=80, help="of a thousand cases")
    parser.add_argument("--steps", type=int, default=28000)
    parser.add_argument("--output", type=Path, default=networks.FOLDER / "estimator.onnx")
    arguments = parser.parse_args()
    work, everything = arguments.work, sim.pictures_in(arguments.pictures)
    own = [picture for i, picture in enumerate(everything) if i % HELD_OUT]
    others = sim.Scenes.kept_in(work / "held-out.pickle", everything[::HELD_OUT], seed=1)
    held_out = cases(others, work, "held-out", 1)
    scenes = sim.Scenes.kept_in(work / "fitting.pickle", own)
    fitting = cases(scenes, work, "fitting", arguments.batches)
    weights = fit(fitting, arguments.steps, work / "estimator.pt")
    floor, features, windows, more = (torch.from_numpy(a[0]) for a in held_out[:4])
    save(weights, (floor, features, windows / PACKING, more), arguments.output)
    report(weights, "fitting", fitting)
    report(weights, "held out", held_out)
