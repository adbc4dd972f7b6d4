"""Trains the network of `upscale` on a folder of clean pictures. It needs PyTorch."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import onnx
import simulation as sim
import torch
from layers import detail
from onnxruntime import quantization
from PIL import Image
from simulation.basics import one_of
from torch import nn
from torch.nn import functional
from training import arguments, exported, quickly, tensor, train

from imrestore import networks
from imrestore.image.origin import Origin
from imrestore.steps.upscale import enlarger

SIDE = 40
BATCH = 10
WIDTH = 48
BLOCKS = 6
CALIBRATION = 200  # cases, which set the ranges of the values that are rounded to 8 bits
FACTORS = {1.25: 3, 1.5: 17, 2: 52, 3: 8, 4: 20}
FILTERS = {Image.BICUBIC: 31, Image.BOX: 31, Image.LANCZOS: 31, Image.BILINEAR: 4, Image.HAMMING: 3}
KINDS = {"photograph": 60, "texture": 25, "woven": 2, "soft": 2, "specimen": 1}
KINDS |= {sim.drawings.heap: 4, sim.drawings.drawing: 2, sim.drawings.graphic: 2}


class Network(nn.Module):
    """Returns what Lanczos's filter misses, on the finer grid."""

    def __init__(self):
        super().__init__()

        def convolution(inputs, outputs, gain=1.0):
            layer = nn.Conv2d(inputs, outputs, 3, padding=1, bias=False)
            layer.weight.data *= gain
            return layer

        self.first = nn.Parameter(torch.randn(WIDTH, 3, 5, 5) / 8)
        self.first_facts = convolution(enlarger.PLANES - 3, WIDTH)
        self.inner = nn.ModuleList(convolution(WIDTH, WIDTH, 1.5) for _ in range(BLOCKS))
        self.outer = nn.ModuleList(convolution(WIDTH, WIDTH, 0.3) for _ in range(BLOCKS))
        self.told = nn.Parameter(torch.zeros(BLOCKS + 1, WIDTH, 1, 1))
        self.last = convolution(WIDTH, 3 * enlarger.FINER**2, 0.03)

    def forward(self, planes, factor):
        colours, facts = planes.split([3, enlarger.PLANES - 3], 1)
        facts = self.first_facts(facts)
        x = detail(colours, self.first).to(facts.dtype) + facts
        gains = (1 + self.told * (4 / factor - 2)).to(facts.dtype)
        for inner, outer, gain in zip(self.inner, self.outer, gains, strict=False):
            x = x + outer(functional.relu(inner(x)) * gain)
        return functional.pixel_shuffle(self.last(x * gains[-1]), enlarger.FINER)


@cache
def resizing(before, after, how=Image.LANCZOS):
    return np.array(Image.fromarray(np.eye(before, dtype="f")).resize((before, after), how))


def case(scenes, side, rng):
    """The network's planes, and what Lanczos's filter misses."""
    if rng.random() < 0.6:  # at the picture's own size, which is quick and the sharpest
        clean = sim.cut(scenes.pictures, side, rng)
        clean = clean[rng.permutation(3)] ** sim.between(rng, 0.75, 1.4)
    else:
        clean = scenes.drawn(side, rng, KINDS).clip(0, 1)
    clean = clean.mean(axis=0, keepdims=True) if rng.random() < 0.08 else clean
    smaller = resizing(side, SIDE, one_of(rng, FILTERS))
    z, noise, origin = smaller @ clean @ smaller.T, np.zeros((2, 1, 1)), Origin()
    if rng.random() < 0.12:
        grain = sim.blurred(rng.standard_normal(z.shape, "f"), rng.choice([0, rng.uniform(0, 0.8)]))
        grain += rng.choice([0, rng.uniform(0, 2)]) * grain.mean(axis=0)
        grain *= sim.between(rng, 0.003, 0.06) / grain.std()
        sigmas = enlarger.network_planes(grain, 0, origin)[:3].std(axis=(1, 2))
        z, noise = z + grain, sim.between(rng, 0.8, 1.3) * sigmas[:2, None, None]
    if rng.random() < 0.3:
        subsampling = 2 if rng.random() < 0.8 else 1
        quality = int(rng.integers(40, 96) if rng.random() < 0.85 else rng.integers(15, 40))
        z, tables = sim.jpeg(z, quality, subsampling)
        origin = Origin(tables, subsampling)
    z, larger = np.rint(255 * z.clip(0, 1)) / 255, resizing(SIDE, side)
    missed = enlarger.network_planes(clean - larger @ z @ larger.T, 0, Origin())[:3]
    return enlarger.network_planes(z, noise, origin), missed


def loss_of(network, scenes, rng):
    """Between the squared error and its logarithm: a picture has flat parts and sharp ones."""
    factor = one_of(rng, FACTORS)
    side = int(SIDE * factor)
    cases = [case(scenes, side, rng) for _ in range(BATCH)]
    planes, missed = (tensor(np.stack(part)) for part in zip(*cases, strict=True))
    weights = tensor(np.float32([1, 0.2, 0.2]))
    before = missed.square().mean((2, 3)) @ weights + 1e-4
    with quickly():
        found = network(planes.contiguous(memory_format=torch.channels_last), factor)
    smaller = tensor(resizing(enlarger.FINER * SIDE, side))
    found = smaller @ found.to(torch.float32, memory_format=torch.contiguous_format) @ smaller.T
    after = (found - missed).square().mean((2, 3)) @ weights + 1e-4
    return (after / before**0.7).sum() / (before**0.3).sum()


class Calibration(quantization.CalibrationDataReader):
    def __init__(self, scenes):
        self.scenes = scenes
        self.seeds = iter(range(CALIBRATION))

    def get_next(self):
        if (seed := next(self.seeds, None)) is None:
            return None
        rng = np.random.default_rng(seed)
        factor = one_of(rng, FACTORS)
        planes = case(self.scenes, int(SIDE * factor), rng)[0]
        return {"planes": planes[None] / enlarger.unit_of(planes), "factor": np.float32([factor])}


def in_8_bits(floats, scenes, path):
    """Rounds all of an ONNX file from the first block on. The picture itself stays in floats."""
    names = [node.name for node in onnx.load(floats).graph.node]
    quantization.quantize_static(
        floats,
        path,
        Calibration(scenes),
        quantization.QuantFormat.QOperator,
        op_types_to_quantize=["Conv", "Relu", "Mul", "Add"],
        nodes_to_quantize=names[names.index("/inner.0/Conv") :],
        activation_type=quantization.QuantType.QUInt8,
        weight_type=quantization.QuantType.QInt8,
        per_channel=True,
        reduce_range=True,  # weights of 7 bits, or sums overflow on processors without VNNI
        # A range is that of the usual case. The widest of all would round faint detail away.
        extra_options={"CalibMovingAverage": True},
    )


if __name__ == "__main__":
    given, scenes = arguments(__doc__, 22000)
    network = Network().to(memory_format=torch.channels_last)

    def losses(done):
        rng = np.random.default_rng(done)
        while True:
            yield loss_of(network, scenes, rng)

    train(network, ("first", "told", "last"), losses, given.steps, given.work / "enlarger.pt")
    inputs = {"planes": torch.ones(1, enlarger.PLANES, 32, 32), "factor": torch.tensor([2.0])}
    with tempfile.TemporaryDirectory() as folder:
        exported(network, inputs, floats := Path(folder) / "floats.onnx")
        in_8_bits(floats, scenes, given.output or networks.FOLDER / "enlarger.onnx")
