"""Trains the network that finds dust, hairs, scratches and creases. It needs PyTorch."""

from collections import deque

import numpy as np
import simulation as sim
import torch
from layers import Residual, detail
from scipy import ndimage
from simulation.faces import faces
from simulation.lookalikes import Lookalikes
from simulation.marks import Marks
from torch import nn
from torch.nn import functional
from training import ROUND, arguments, exported, halved, quickly, start_from, train

from imrestore import networks
from imrestore.image.sampling import shrunk

SIDE, BATCH = 120, 6
HELD_OUT = 6  # one picture in so many is left for dust_rules.py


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


def case(clean, marks, rng, density=1, prints=False):
    """The picture, where light and dark marks cover it, and what each pixel counts."""
    side = clean.shape[-1]
    wanted, old = np.zeros((2, side, side), "f"), rng.random() < (0.85 if prints else 0.3)
    if old or prints or rng.random() < 0.35:
        clean = np.repeat(clean.mean(axis=0, keepdims=True), 3, 0)
    toning = 1 + np.array([-0.3, 0, rng.uniform(0.4, 2)])[:, None, None] * sim.between(
        rng, 0.08, 1.2
    )
    toning = toning if old and rng.random() < 0.7 else 1
    if old:  # prints are faded, and softer than what lies on them
        clean = sim.blurred(clean, rng.uniform(0, 1.3)).clip(0) ** sim.between(rng, 0.5, 1.7)
        black = rng.uniform(0.03, 0.3)
        clean = black + (rng.uniform(0.55, 0.98) - black) * clean
    if rng.random() < 0.5:  # the marks bare the paper, which has no tone
        clean, toning = clean.clip(0) ** toning, 1
    z, shares = clean, [0.1, 0.7, 0.15, 0.05] if old else [0.12, 0.45, 0.4, 0.03]
    sharpening = sim.between(rng, 0.3, 3 if old else 1.5) * (rng.random() < 0.06 + 0.5 * old)
    for dark in [(), (0,), (1,), (0, 1)][rng.choice(4, p=shares)]:
        creased = not dark and rng.random() < (0.7 if old else 0.08)
        cover = marks.cover(side, rng, creased, density)
        if old and rng.random() < 0.5:  # a worn print has many marks that are finer than a pixel
            times = int(rng.integers(2, 4))
            finer = marks.cover(times * side, rng, rng.random() < 0.3, 1.2 / times * density)
            cover = shrunk(finer, times) * rng.uniform(0.35, 1) + cover * rng.integers(2)
            cover = cover.clip(0, 1)
        ink = rng.uniform(0, 0.1) if dark else rng.uniform(0.75 if old else 0.88, 1)
        change = cover * (ink + rng.choice([0, 0, 0, 0.03]) * rng.standard_normal((3, 1, 1)) - z)
        if creased and rng.random() < 0.4:  # the lifted emulsion casts a shadow
            shadow = (np.roll(cover, rng.integers(-2, 3, 2), (0, 1)) - cover).clip(0)
            change, cover = change - rng.uniform(0.3, 0.9) * shadow * z, cover + shadow
        z = z + change
        wanted[dark] = (abs(change).max(axis=0) / 0.02 - 0.5).clip(0, 1) * (cover > 0.06)
        halo = ndimage.binary_dilation(sharpening * abs(change).max(axis=0) > 0.3)
        wanted[dark] = np.maximum(wanted[dark], halo)
    # A pixel counts by how wrong it is if a mark is missed, or if it is filled for nothing.
    weights = 0.3 + 6 * np.maximum(abs(z - clean), abs(z - sim.blurred(z, 2))).mean(axis=0)
    z = z.clip(0) ** toning * (rng.uniform(0.8, 1.05) if old else 1)
    if rng.random() < 0.22 + 0.4 * old:
        grain = rng.standard_normal((rng.choice([1, 3]), side, side), "f")
        z = z + sim.between(rng, 0.004, 0.05 / (1 + sharpening)) * sim.blurred(
            grain, rng.uniform(0, 0.8)
        )
    if old and not sharpening:  # a reduced scan is as soft in its cracks as in its scene
        z = sim.blurred(z, rng.uniform(0, 0.8))
    if sharpening:
        z = z + sharpening * (z - sim.blurred(z, rng.uniform(0.6, 1.5)))
    if rng.random() < 0.12 + 0.3 * old:
        z = sim.jpeg(z, int(rng.integers(65, 97)), 2)[0]
    return z.clip(0, 1).astype("f"), wanted, weights[None].astype("f")


if __name__ == "__main__":
    given, scenes = arguments(__doc__, 3000, prints="train the one for grey and toned prints")
    weights = networks.FOLDER / ("prints.onnx" if given.prints else "dust.onnx")
    start_from(network := Network(), weights)
    network.to(memory_format=torch.channels_last)
    seen = [picture for number, picture in enumerate(scenes.pictures) if number % HELD_OUT]
    marks, hard = Marks(rng := np.random.default_rng(0)), deque(maxlen=500)
    lookalikes = Lookalikes(scenes, seen, SIDE, rng)

    def losses(done):
        rng = np.random.default_rng([1, done])
        for _ in range(ROUND):
            # Scenes that have misled it come again, turned and with other marks.
            again = rng.integers(len(hard), size=BATCH // 3) if hard else []
            cleans = [np.rot90(hard[i][::-1], rng.integers(1, 4), (1, 2)) for i in again]
            if given.prints:  # many are portraits
                cleans += [lookalikes.part(rng, 0).clip(0, 1) for _ in range(2)]
                cleans += [faces(cleans[-1], rng).clip(0, 1)]
            cleans += [lookalikes.drawn(rng) for _ in range(BATCH + given.prints - len(cleans))]
            cases = [case(clean, marks, rng, prints=given.prints) for clean in cleans]
            z, wanted, weights = (torch.from_numpy(np.stack(p)) for p in zip(*cases, strict=True))
            with quickly():
                odds = network(z.contiguous(memory_format=torch.channels_last))
            false = (odds.detach().sigmoid() * weights * (wanted == 0)).sum((1, 2, 3))
            hard.append(cleans[false.argmax()])
            yield 50 * functional.binary_cross_entropy_with_logits(odds, wanted, weights)

    state = given.work / f"{weights.stem}.pt"
    train(network, ("first", "levels", "last"), losses, given.steps, state, (15e-4, 4e-4))
    exported(network, {"image": torch.ones(1, 3, 32, 32)}, given.output or weights)
    halved(given.output or weights)
