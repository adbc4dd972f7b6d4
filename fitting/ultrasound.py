"""Fits imrestore/networks/tissue.onnx, which tells ultrasound from other grey pictures.

It needs PyTorch. Both kinds go through the same random filters, so that it cannot rely on what a
real scanner's own filters would change.
"""

import argparse
import pickle
from pathlib import Path

import numpy as np
import simulation as sim
import torch
from perceptron import export
from scipy import ndimage
from simulation.basics import resized
from training import ROUND, train

from imrestore import networks
from imrestore.noise import tissue

SIDE = 128
OTHERS = {
    "none": 60,
    "white": 4,
    "camera": 12,
    "developed": 5,
    "grain": 5,
    "photons": 6,
    "phone": 3,
}


def filtered(z, rng):
    if rng.random() < 0.35:
        z = ndimage.median_filter(z, (1, rng.choice([1, 3]), rng.choice([3, 5])))
    if rng.random() < 0.4:
        side = int(z.shape[-1] / rng.uniform(0.7, 2))
        z = resized(z, side, rng.choice([0, 2, 3]))
    z = z.clip(0, 1) ** sim.between(rng, 0.6, 1.7)
    return (
        sim.jpeg(z, int(rng.integers(60, 98)), 1)[0]
        if rng.random() < 0.3
        else np.rint(255 * z) / 255
    )


def case(scenes, rng):
    if is_ultrasound := rng.random() < 0.4:
        shot = sim.shot(scenes, SIDE, rng, {"ultrasound": 1})
        z = shot.clean + min(rng.uniform(0.3, 1.6), 1) * (shot.z - shot.clean)  # partly despeckled
    else:
        z = sim.shot(scenes, SIDE, rng, OTHERS).z.mean(axis=0, keepdims=True)
        if rng.random() < 0.15:  # shaken along the rows
            z = ndimage.uniform_filter1d(z, rng.integers(3, 16)) + rng.normal(0, 0.003, z.shape)
    return np.float16(tissue.bright_windows(filtered(z, rng)[None])), is_ultrasound


class Tissue(torch.nn.Module):
    """Gives the log-odds that each window is ultrasound."""

    def __init__(self):
        super().__init__()
        sizes = (1, 24, 4, 2), (24, 32, 3, 2), (32, 32, 3, 1), (32, 48, 3, 1)
        self.layers = torch.nn.ModuleList(torch.nn.Conv2d(*size) for size in sizes)
        self.last = torch.nn.Linear(48, 1)

    def forward(self, windows):
        for layer in self.layers:
            windows = layer(windows).relu()
        return self.last(windows.mean((2, 3)))[:, 0]


def fit(windows, labels, steps, state):
    torch.manual_seed(0)
    w = Tissue()

    def losses(done):
        torch.manual_seed(done)
        for part in torch.randint(len(labels), (ROUND, 256)):
            shown = windows[part].float().flip([2 + i for i in (0, 1) if torch.rand(()) < 0.5])
            odds = w(shown)
            yield torch.nn.functional.binary_cross_entropy_with_logits(odds, labels[part])

    train(w, ("last",), losses, steps, state)
    return w


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, help="a folder of clean pictures")
    parser.add_argument("work", type=Path)
    parser.add_argument("--cases", type=int, default=8000)
    parser.add_argument("--steps", type=int, default=2500)
    arguments = parser.parse_args()
    work, rng = arguments.work, np.random.default_rng(0)
    if not (kept := work / "tissue.pickle").exists():
        scenes = sim.Scenes.kept_in(work / "scenes.pickle", sim.pictures_in(arguments.pictures))
        kept.write_bytes(pickle.dumps([case(scenes, rng) for _ in range(arguments.cases)]))
    windows, labels = zip(*pickle.loads(kept.read_bytes()), strict=True)
    data = np.concatenate(windows), np.repeat(np.float32(labels), [*map(len, windows)])
    weights = fit(*map(torch.from_numpy, data), arguments.steps, work / "tissue.pt")
    example = {"windows": torch.zeros(2, 1, 32, 32)}
    export(weights, example, ["odds"], networks.FOLDER / "tissue.onnx")
