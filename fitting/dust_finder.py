"""Trains the network that finds dust, hairs, scratches and creases. It needs PyTorch."""

import numpy as np
import simulation as sim
import torch
from layers import Residual, detail
from PIL import Image
from simulation import blurs, drawings
from simulation.marks import Marks
from simulation.scenes import sky
from torch import nn
from torch.nn import functional
from training import ROUND, arguments, exported, quickly, train

from imrestore.diagnosis import dust

SIDE, BATCH = 64, 14
KINDS = {"photograph": 30, "texture": 40, "soft": 7, "woven": 1, drawings.heap: 4}
KINDS |= {drawings.listing: 5, drawings.graphic: 4, drawings.drawing: 2, drawings.cells: 1}


class Network(nn.Module):
    """Returns the log-odds that a light mark covers each pixel, and that a dark one does."""

    def __init__(self, widths=(16, 48, 64, 64)):
        super().__init__()
        a, b, c, d = widths
        self.first, self.levels = nn.Parameter(torch.randn(a, 8, 3, 3) / 6), nn.Conv2d(8, a, 1)
        self.wide = nn.Conv2d(8, b, 6, 2, 2)
        self.blocks = nn.ModuleList(map(Residual, (b, c, d, d, c, b)))
        self.down = nn.ModuleList(nn.Conv2d(m, n, 2, 2) for m, n in ((a, b), (b, c), (c, d)))
        self.up = nn.ModuleList(nn.Conv2d(m, 4 * n, 1) for m, n in ((d, c), (c, b), (b, a)))
        self.last = nn.Conv2d(a, 2, 3, 1, 1)

    def forward(self, image):
        def joined(number, coarse, fine):
            return fine + functional.pixel_shuffle(self.up[number](coarse), 2)

        # A mark that lets some light through shifts these logarithms alike in all colours.
        logs = torch.cat([torch.log(image + 0.04), torch.log(1.04 - image)], 1) + 1
        spread = image.amax(1, keepdim=True) - image.amin(1, keepdim=True)
        planes = torch.cat([logs, 4 * spread, 4 * image.mean(1, keepdim=True) - 2], 1)
        planes = planes.contiguous(memory_format=torch.channels_last)
        full = self.levels(planes)
        full = functional.relu(full + (2 * detail(planes, self.first)).to(full.dtype))
        around = functional.avg_pool2d(planes, 8)
        around = functional.interpolate(around, scale_factor=8, mode="bilinear")
        half = self.blocks[0](self.down[0](full) + self.wide(3 * (planes - around)))
        quarter = self.blocks[1](self.down[1](half))
        eighth = self.blocks[3](self.blocks[2](self.down[2](quarter)))
        quarter = self.blocks[4](joined(0, eighth, quarter))
        half = self.blocks[5](joined(1, quarter, half))
        return self.last(functional.relu(joined(2, half, full))).float() - 4


def clean_scene(scenes, copies, rng):
    """It has much that is small and is not dust: stars, lights and lettering."""
    if rng.random() < 0.6:  # a busy part of a whole picture, which is where mistakes are made
        parts = [
            sim.cut(copies[rng.integers(len(copies))], SIDE, rng) for _ in range(rng.integers(1, 5))
        ]
        scene = max(parts, key=lambda part: abs(np.diff(part[1, ::2, ::2])).mean())
        scene = scene[rng.permutation(3)] ** sim.between(rng, 0.6, 1.6)
        scene = scene.mean(axis=0) + sim.between(rng, 0.4, 1.4) * (scene - scene.mean(axis=0))
        scene = rng.uniform(0, 0.12) * (rng.random() < 0.5) + rng.uniform(0.7, 1.1) * scene
    else:
        scene = scenes.drawn(SIDE, rng, KINDS)
    if (extra := rng.random()) < 0.06:
        tint = np.exp(sim.blurred(rng.standard_normal((3, SIDE, SIDE), "f"), 3))
        stars = (stars := sky(SIDE, rng)) - np.median(stars)
        stars = (stars / (stars.max() or 1)).clip(0) ** rng.uniform(0.4, 1)
        scene = sim.between(rng, 0.02, 0.4) * scene + sim.between(rng, 0.8, 6) * tint * stars
    elif extra < 0.12:
        scene = blurs.night(scene, rng)
    elif extra < 0.24:
        cover = sim.blurred(blurs.caption(SIDE, rng)[None], rng.uniform(0, 0.8))
        scene = scene + cover * (rng.choice([0.03, 0.97, rng.random()]) - scene)
    return scene.clip(0, 1)


def case(scenes, copies, marks, rng):
    """The picture, where light and dark marks cover it, and what each pixel counts."""
    z = clean = clean_scene(scenes, copies, rng)
    wanted, old = np.zeros((2, SIDE, SIDE), "f"), rng.random() < 0.22
    if old or rng.random() < 0.1:
        z = clean = np.repeat(clean.mean(axis=0, keepdims=True), 3, 0)
    if old:  # prints are faded, and softer than what lies on them
        z = clean = sim.blurred(clean, rng.uniform(0, 1.2)) * rng.uniform(0.5, 0.9) + 0.05
    for dark in [(), (0,), (1,), (0, 1)][rng.choice(4, p=[0.15, 0.42, 0.38, 0.05])]:
        cover = marks.cover(SIDE, rng, creased=not dark and rng.random() < (0.7 if old else 0.1))
        ink = rng.uniform(0, 0.12) if dark else rng.uniform(0.85, 1)
        change = cover * (ink + rng.choice([0, 0, 0.03]) * rng.standard_normal((3, 1, 1)) - z)
        z, wanted[dark] = (
            z + change,
            (abs(change).max(axis=0) / 0.02 - 0.5).clip(0, 1) * (cover > 0.06),
        )
    weights = (
        0.4 + 4 * abs(z - clean).mean(axis=0) + 8 * abs(clean - sim.blurred(clean, 2)).mean(axis=0)
    )
    if old and rng.random() < 0.7:
        toning = np.array([-0.3, 0, 0.6])[:, None, None] * rng.uniform(0, 1.2)
        z = z.clip(0) ** (1 + toning) * rng.uniform(0.6, 1.1)
    if rng.random() < 0.3:
        grain = rng.standard_normal((rng.choice([1, 3]), SIDE, SIDE), "f")
        z = z + sim.between(rng, 0.004, 0.06) * sim.blurred(grain, rng.uniform(0, 0.8))
    if rng.random() < 0.12:
        z = z + rng.uniform(0.3, 1.5) * (z - sim.blurred(z, 1.2))
    z = sim.jpeg(z, int(rng.integers(60, 97)), 2)[0] if rng.random() < 0.2 else z.clip(0, 1)
    return z.astype("f"), wanted, weights[None].astype("f")


if __name__ == "__main__":
    given, scenes = arguments(__doc__, 17000)
    network, marks = (
        Network().to(memory_format=torch.channels_last),
        Marks(np.random.default_rng(0)),
    )

    copies = [
        [
            picture.resize([int(n / factor) for n in picture.size], Image.LANCZOS)
            for picture in scenes.pictures
        ]
        for factor in (1, 1.4, 2, 3)
    ]

    def losses(done):
        rng = np.random.default_rng(done)
        for _ in range(ROUND):
            cases = [case(scenes, copies, marks, rng) for _ in range(BATCH)]
            z, wanted, weights = (torch.from_numpy(np.stack(p)) for p in zip(*cases, strict=True))
            with quickly():
                odds = network(z.contiguous(memory_format=torch.channels_last))
            yield 50 * functional.binary_cross_entropy_with_logits(odds, wanted, weights)

    train(network, ("first", "levels", "last"), losses, given.steps, given.work / "dust.pt")
    exported(network, {"image": torch.ones(1, 3, 32, 32)}, given.output or dust.WEIGHTS)
