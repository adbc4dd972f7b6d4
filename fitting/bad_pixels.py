"""Fits imrestore/networks/defects.onnx on simulated pictures. Fitting needs PyTorch.

Each picture is a photograph, glitter, a graphic or a field of stars, under some noise, and often
with bad pixels. The network learns the cause of each candidate that the screen finds in it. The
priors are then set on further pictures, which have no bad pixels.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from perceptron import Perceptron, export
from PIL import Image
from scipy import special
from simulation import pictures_in
from simulation.points import case
from training import ROUND, tensor, train

from imrestore import networks
from imrestore.image.arrays import Array
from imrestore.noise import defects
from imrestore.noise.defects import CAUSES, IS_FAULT

HELD_OUT = 8  # every so many photographs judge the network, and take no part in fitting it
MOST = 48  # candidates of one cause from one picture, so that crowded pictures do not dominate
HIDDEN = 96, 48
# The shares of flawless pictures that may seem to have many bad pixels, and that may lose a pixel
# to each fault.
SEEMING, LOSING = 0.05, 0.01


class Causes(Perceptron):
    """Gives each candidate's log-likelihood under each cause, and the priors of `fitted_counts`."""

    def __init__(self, examples):
        super().__init__(examples, HIDDEN, len(CAUSES))
        self.register_buffer("confusion", torch.rand(len(CAUSES)))
        self.register_buffer("floor", torch.rand(len(CAUSES)))

    def forward(self, features):
        return super().forward(features), self.confusion, self.floor

    def log_likelihoods(self, features: Array) -> Array:
        return self(torch.from_numpy(features))[0].detach().numpy()

    def save(self, path: Path) -> None:
        outputs = ("log_likelihoods", "cause_confusion", "count_floor")
        export(self, {"features": self.centre[None]}, outputs, path)


def examples(photographs: list[Image.Image], count: int, rng: Generator) -> tuple[Array, Array]:
    """Returns the features and the causes of candidates from so many pictures."""
    features, causes = [], []
    for _ in range(count):
        z, truth, profile = case(photographs, 0.7, rng)
        if found := list(defects.candidates(z, profile)):
            own = np.concatenate([truth[*batch.places] for batch in found])
            kept = np.concatenate(
                [rng.permutation(np.flatnonzero(own == cause))[:MOST] for cause in np.unique(own)]
            )
            features.append(np.vstack([batch.features() for batch in found])[kept])
            causes.append(own[kept])
    return np.vstack(features), np.concatenate(causes)


def log_frequencies(causes: Array) -> Array:
    """Returns the logarithm of each cause's count."""
    return np.log(np.bincount(causes, minlength=len(CAUSES)) + 1, dtype=np.float32)


def fit(features: Array, causes: Array, steps: int, state: Path) -> Causes:
    """Returns the network. The causes' frequencies are added to the network's output in the loss,
    so that it learns likelihoods, and not posteriors.
    """
    torch.manual_seed(0)
    x, y, prior = map(tensor, (features, causes, log_frequencies(causes)))
    network = Causes(x)

    def losses(done):
        torch.manual_seed(done)
        for part in torch.randint(len(x), (ROUND, 1024)):
            logs = network(x[part])[0] + prior
            yield torch.nn.functional.cross_entropy(logs, y[part])

    train(network, ("last",), losses, steps, state, (0.02, 0.003))
    return network


def flawless(
    photographs: list[Image.Image], network: Causes, count: int, rng: Generator
) -> list[Array]:
    """Returns the candidates' likelihoods in each of so many pictures that have no bad pixels."""
    pictures = []
    for _ in range(count):
        z, _, profile = case(photographs, 0, rng)
        if features := [batch.features() for batch in defects.candidates(z, profile)]:
            pictures.append(special.softmax(network.log_likelihoods(np.vstack(features)), axis=1))
    return pictures


def priors(pictures: list[Array]) -> dict[str, Array]:
    """Returns the share of each cause that can pass for a fault, and the floor of its count, from
    the likelihoods in flawless pictures.
    """
    w = {"confusion": np.zeros(len(CAUSES)), "floor": np.where(IS_FAULT, 0.0, 1)}
    counts = np.array([defects.fitted_counts(each, **w) for each in pictures])
    commonest = counts[:, ~IS_FAULT].argmax(axis=1)
    for cause in np.unique(commonest):
        own = counts[commonest == cause]
        ratios = own[:, IS_FAULT].max(axis=1) / own[:, cause]
        w["confusion"][cause] = np.quantile(ratios, 1 - SEEMING)
    odds = []
    for each in pictures:
        scene = each @ (defects.fitted_counts(each, **w) * ~IS_FAULT)
        odds.append((each[:, IS_FAULT] / (scene[:, None] + 1e-30)).max(axis=0))
    w["floor"][IS_FAULT] = np.minimum(1 / np.quantile(odds, 1 - LOSING, axis=0), 1)
    return {name: value.astype(np.float32) for name, value in w.items()}


def report(network: Causes, features: Array, causes: Array) -> None:
    """Prints how often each cause is taken for a fault, before any fit to the picture."""
    logs = network.log_likelihoods(features) + log_frequencies(causes)
    bad = special.softmax(logs, axis=1) @ IS_FAULT > 0.5
    for index, name in enumerate(CAUSES):
        own = causes == index
        if own.any():
            print(f"{name}: {bad[own].mean():.1%} of {own.sum()} are taken for faults")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, help="a folder of clean photographs")
    parser.add_argument("work", type=Path)
    parser.add_argument("--cases", type=int, default=12_000)
    parser.add_argument("--steps", type=int, default=12_000)
    parser.add_argument("--output", type=Path, default=networks.FOLDER / "defects.onnx")
    arguments = parser.parse_args()
    arguments.work.mkdir(exist_ok=True)
    everything = pictures_in(arguments.pictures)
    own = [picture for i, picture in enumerate(everything) if i % HELD_OUT]
    rng = np.random.default_rng(0)
    network = fit(
        *examples(own, arguments.cases, rng), arguments.steps, arguments.work / "defects.pt"
    )
    others = np.random.default_rng(1)
    found = priors(flawless(everything, network, arguments.cases // 6, others))
    for name, values in found.items():
        setattr(network, name, torch.from_numpy(values))
    network.save(arguments.output)
    report(network, *examples(everything[::HELD_OUT], arguments.cases // 20, rng))
