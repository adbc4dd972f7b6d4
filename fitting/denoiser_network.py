"""The network of the learned prior, in PyTorch. It returns the noise, in units of its σ.

At three scales, a bank of filters splits the image into coefficients. A U-Net looks at them and
says what share of each is noise. Shrinking coefficients is what classical denoisers do, so starting
from that takes far less training than learning the image itself.
"""

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from imrestore.operators.basis import dct_matrix
from imrestore.priors.learned import DESCRIPTION

WIDTHS = (32, 64, 96)  # channels at half, quarter and eighth size
# What the filters start as: for each opponent colour, so many cosines of such a side.
FINE, COARSE = ((34, 6), (15, 4), (15, 4)), ((12, 4), (10, 4), (10, 4))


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
    """Its filters sum to zero in each colour, so an offset of the image changes nothing."""

    def __init__(self, kinds, width, eagerness):
        super().__init__()
        support, self.eagerness = kinds[0][1], eagerness
        start = np.concatenate([cosines(c, *kind, support) for c, kind in enumerate(kinds)])
        self.filters = nn.Parameter(torch.from_numpy(start) + 0.02 * torch.randn(start.shape))
        self.overlaps = torch.cat([torch.full((n, 1, 1, 1), side**2 / 4) for n, side in kinds])
        self.rim, self.sizes = support // 2 - 1, [len(start), width]
        self.told = nn.Sequential(
            nn.Linear(DESCRIPTION, 64), nn.ReLU(), nn.Linear(64, sum(self.sizes))
        )
        self.mix = convolution(2 * len(start), width, 1)
        self.gate = convolution(width, len(start), 1, gain=0.3)

    @property
    def centred(self):
        return self.filters - self.filters.mean((2, 3), keepdim=True)

    def forward(self, image, level, spread):
        """The coefficients, and bounded features of them."""
        c = functional.conv2d(
            functional.pad(image, [self.rim] * 4, "replicate"), self.centred, stride=2
        )
        gain, bias = self.told(spread)[..., None, None].split(self.sizes, 1)
        bounded = torch.tanh(c * ((1 + gain) / 2) / level)
        return c, 2 * self.mix(torch.cat([bounded, bounded.abs()], 1)) + bias

    def noise(self, c, features):
        shares = torch.sigmoid(self.gate(features) + self.eagerness)
        filters = self.centred / self.overlaps
        return functional.conv_transpose2d(c * shares, filters, stride=2, padding=self.rim)


class Network(nn.Module):
    def __init__(self):
        super().__init__()
        a, b, c = WIDTHS
        self.banks = nn.ModuleList([Bank(FINE, a, 1), Bank(COARSE, b, 0), Bank(COARSE, c, -1)])
        self.blocks = nn.ModuleList(map(Block, (a, b, c, b, a)))
        self.down = nn.ModuleList([convolution(a, b, 2, 2), convolution(b, c, 2, 2)])
        self.up = nn.ModuleList([convolution(b, 4 * a, 1), convolution(c, 4 * b, 1)])
        self.last = convolution(a, 12, 3, gain=0.1)

    def forward(self, image, level, spread):
        found, smaller = [], level.clip(min=0.1)
        for bank in self.banks:
            smaller = functional.avg_pool2d(smaller, 2)
            found.append(bank(image, smaller, spread))
            image = 2 * functional.avg_pool2d(image, 2)
        c, seen = zip(*found, strict=True)

        half = self.blocks[0](seen[0])
        quarter = self.blocks[1](self.down[0](half) + seen[1])
        eighth = self.blocks[2](self.down[1](quarter) + seen[2])
        quarter = self.blocks[3](quarter + functional.pixel_shuffle(self.up[1](eighth), 2))
        half = self.blocks[4](half + functional.pixel_shuffle(self.up[0](quarter), 2))

        noise = self.banks[2].noise(c[2], eighth)
        for scale, features in ((1, quarter), (0, half)):
            noise = functional.interpolate(noise / 2, scale_factor=2, mode="bilinear")
            noise = noise + self.banks[scale].noise(c[scale], features)
        return noise + level * functional.pixel_shuffle(self.last(half), 2)
