"""The network of the learned priors and of the demosaicer. It returns the noise, in units of its σ.

At three scales, a bank of filters splits the image into coefficients. A U-Net looks at them and
says what share of each is noise. Shrinking coefficients is what classical denoisers do, so starting
from that takes far less training than learning the image itself. Where a first guess is given, the
U-Net also says how far each coefficient should follow it.
"""

import itertools
import tempfile
from functools import reduce
from pathlib import Path

import numpy as np
import onnx
import torch
from onnxruntime import quantization
from torch import nn
from torch.nn import functional
from training import exported, halved

from imrestore.operators.basis import dct_matrix
from imrestore.priors.learned import PLANES

DESCRIPTION = 25  # numbers, of which the last says whether there is a first guess
WIDTHS = (48, 96, 96)  # channels at half, quarter and eighth size
NARROW = (32, 64, 96)
PLAIN = ("filters", "told", "last")  # the weights that follow Adam
CALIBRATION = 50  # batches, which set the ranges of the values that are rounded to 8 bits
GATE_BIASES = (1, 0, -1)  # at first, the finer a coefficient, the more of it is taken for noise
# What each bank's filters start as: for each opponent colour, so many cosines of such a side.
FINE = ((34, 6), (15, 4), (15, 4))
COARSE = ((12, 4), (10, 4), (10, 4))
INPUTS = {"planes": torch.ones(1, sum(PLANES), 32, 32), "description": torch.ones(1, DESCRIPTION)}


def convolution(inputs, outputs, side, stride=1, gain=1.0):
    layer = nn.Conv2d(inputs, outputs, side, stride, (side - stride) // 2, bias=False)
    layer.weight.data *= gain
    return layer


def cosines(colour, count, side, support):
    """The lowest frequencies but the constant."""
    order = np.argsort(np.hypot(*np.ogrid[:side, :side]), axis=None, kind="stable")[1 : count + 1]
    waves = np.kron(dct_matrix(side), dct_matrix(side))[order].reshape(-1, 1, side, side)
    rim = ((support - side) // 2,) * 2
    return np.pad(waves, [(0, 0), (colour, 2 - colour), rim, rim]).astype("f")


class Block(nn.Sequential):
    def __init__(self, width):
        super().__init__(
            convolution(width, width, 3), nn.ReLU(), convolution(width, width, 3, gain=0.1)
        )

    def forward(self, x):
        return x + super().forward(x)


class Bank(nn.Module):
    """Filters at every second pixel. They sum to zero in each colour, so an offset of the image
    changes nothing.
    """

    def __init__(self, kinds, width, gate_bias):
        super().__init__()
        support = kinds[0][1]
        start = np.concatenate([cosines(c, *kind, support) for c, kind in enumerate(kinds)])
        overlaps = torch.cat([torch.full((n, 1, 1, 1), side**2 / 4) for n, side in kinds])
        self.filters = nn.Parameter(torch.from_numpy(start) + 0.02 * torch.randn(start.shape))
        self.register_buffer("overlaps", overlaps, persistent=False)
        self.register_buffer("gate_bias", torch.full([len(start)], float(gate_bias)), False)
        self.rim = support // 2 - 1
        self.sizes = [len(start), width]
        self.told = nn.Sequential(
            nn.Linear(DESCRIPTION, 64), nn.ReLU(), nn.Linear(64, sum(self.sizes))
        )
        self.mix = convolution(2 * len(start), width, 1)
        self.gate = convolution(width, len(start), 1, gain=0.3)
        self.mix_guess = convolution(2 * len(start), width, 1, gain=0.1)
        self.gate_guess = convolution(width, len(start), 1, gain=0.1)

    @property
    def centred(self):
        return self.filters - self.filters.mean((2, 3), keepdim=True)

    def analysis(self, image):
        padded = functional.pad(image, [self.rim] * 4, "replicate")
        # In float32, since the image may be far larger than its noise.
        with torch.autocast(image.device.type, enabled=False):
            return functional.conv2d(padded, self.centred, stride=2)

    def synthesis(self, coefficients):
        filters = self.centred / self.overlaps
        return functional.conv_transpose2d(coefficients, filters, stride=2, padding=self.rim)

    def forward(self, image, removed, level, description):
        """The coefficients of the image, those that a guess has removed, and features of both."""
        gain, bias = self.told(description)[..., None, None].split(self.sizes, 1)
        guessed = description[:, -1:, None, None].to(gain.dtype)
        c, d = (self.analysis(x).to(gain.dtype) for x in (image, removed))
        scale = (1 + gain) / 2 * (1 / level).to(gain.dtype)
        own = torch.tanh(c * scale)
        kept = torch.tanh((c - d) * scale * (2 * guessed))
        # A sum of convolutions, since joining their inputs would make the largest tensor of all.
        weights = torch.cat([2 * self.mix.weight, self.mix_guess.weight], 1).split(self.sizes[0], 1)
        terms = map(functional.conv2d, (own, own.abs(), kept, kept.abs()), weights)
        return c, d, reduce(torch.add, terms) + bias

    def noise(self, c, d, features, guessed):
        """What it adds to the noise that the guess has found."""
        share = torch.sigmoid(functional.conv2d(features, self.gate.weight, self.gate_bias))
        following = guessed.to(c.dtype) * torch.sigmoid(self.gate_guess(features))
        return self.synthesis((c * share - d) * (1 - following))


class Network(nn.Module):
    def __init__(self, widths=WIDTHS, deep=True):
        super().__init__()
        a, b, c = widths
        self.banks = nn.ModuleList(map(Bank, (FINE, COARSE, COARSE), widths, GATE_BIASES))
        self.blocks = nn.ModuleList(map(Block, (a, b, c, b, a, c)))
        self.blocks += [Block(width) if deep else nn.Identity() for width in (b, a)]
        self.down = nn.ModuleList([convolution(a, b, 2, 2), convolution(b, c, 2, 2)])
        self.up = nn.ModuleList([convolution(b, 4 * a, 1), convolution(c, 4 * b, 1)])
        self.limits = convolution(6, a, 2, 2, gain=0.3)
        self.last = convolution(a, 12, 3, gain=0.1)
        self.last_coarse = convolution(c, 3, 1, gain=0.01)

    def refined(self, features, *blocks):
        for number in blocks:
            features = self.blocks[number](features)
        return features

    def forward(self, planes, description):
        image, removed, level, limits = planes.split(PLANES, 1)
        noise = removed
        smaller_level = level.clip(min=0.1)
        analysed = []
        for bank in self.banks:
            smaller_level = functional.avg_pool2d(smaller_level, 2)
            analysed.append(bank(image, removed, smaller_level, description))
            image, removed = (2 * functional.avg_pool2d(x, 2) for x in (image, removed))
        c, d, seen = zip(*analysed, strict=True)

        half = self.refined(seen[0] + self.limits(limits), 0)
        quarter = self.refined(seen[1] + self.down[0](half), 1)
        eighth = self.refined(seen[2] + self.down[1](quarter), 2, 5)
        quarter = self.refined(quarter + functional.pixel_shuffle(self.up[1](eighth), 2), 3, 6)
        half = self.refined(half + functional.pixel_shuffle(self.up[0](quarter), 2), 4, 7)

        guessed = description[:, -1:, None, None]
        change = smaller_level * self.last_coarse(eighth)
        for scale, features in ((2, eighth), (1, quarter), (0, half)):
            change = functional.interpolate(change / 2, scale_factor=2, mode="bilinear")
            change = change + self.banks[scale].noise(c[scale], d[scale], features, guessed)
        return noise + change + level * functional.pixel_shuffle(self.last(half), 2)


def export(network, path):
    """Writes an ONNX file that works in floats. Its filters are centred as it is loaded, since
    storing them in 16 bits would spoil their zero sums.
    """
    exported(network, INPUTS, path, do_constant_folding=False)
    halved(path)


class _Calibration(quantization.CalibrationDataReader):
    def __init__(self, batches):
        self.examples = (
            {"planes": np.float32(planes[None]), "description": np.float32(description[None])}
            for batch in itertools.islice(batches, CALIBRATION)
            for planes, description, _ in zip(*batch, strict=True)
        )

    def get_next(self):
        return next(self.examples, None)


def export_in_8_bits(network, batches, path):
    """Writes an ONNX file whose residual blocks work in 8 bits. `batches` are of training cases.

    The blocks do four fifths of the sums, and see only bounded features. The picture itself, which
    may be far larger than its noise, stays in floats.
    """
    with tempfile.TemporaryDirectory() as folder:
        floats = Path(folder) / "floats.onnx"
        exported(network, INPUTS, floats)
        nodes = onnx.load(floats).graph.node
        quantization.quantize_static(
            floats,
            path,
            _Calibration(batches),
            quantization.QuantFormat.QOperator,
            op_types_to_quantize=["Conv", "Relu"],
            nodes_to_quantize=[node.name for node in nodes if node.name.startswith("/blocks")],
            activation_type=quantization.QuantType.QUInt8,
            weight_type=quantization.QuantType.QInt8,
            per_channel=True,
            reduce_range=True,  # weights of 7 bits, or sums overflow on processors without VNNI
        )
