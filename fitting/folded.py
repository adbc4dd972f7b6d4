"""A U-Net of plain convolutions on a picture that is folded 2×2, which a processor runs quickly."""

import itertools

import torch
from layers import Residual
from torch import nn
from torch.nn import functional
from training import quickly

DETAIL = 8  # how much more the first layer heeds differences between neighbours than levels


class FoldedUNet(nn.Module):
    """Returns `outputs` planes of the picture's size, and one plane at the coarsest scale, whose
    mean is a verdict on the whole. Each scale has a width and a number of blocks each way.
    """

    def __init__(self, inputs, outputs, widths, depths):
        super().__init__()
        self.first = nn.Conv2d(4 * inputs, widths[0], 3)
        pairs = list(itertools.pairwise(widths))
        self.down = nn.ModuleList(nn.Conv2d(fine, coarse, 2, 2) for fine, coarse in pairs)
        self.up = nn.ModuleList(nn.ConvTranspose2d(coarse, fine, 2, 2) for fine, coarse in pairs)
        self.encoders, self.decoders = (
            nn.ModuleList(
                nn.Sequential(*(Residual(width) for _ in range(depth[way])))
                for width, depth in zip(widths, depths, strict=True)
            )
            for way in (0, 1)
        )
        self.last = nn.Conv2d(widths[0], 4 * outputs, 3, 1, 1)
        nn.init.zeros_(self.last.weight)
        nn.init.zeros_(self.last.bias)
        self.last_verdict = nn.Sequential(
            nn.Conv2d(widths[-1], 32, 1), nn.ReLU(), nn.Conv2d(32, 1, 1)
        )

    def forward(self, planes):
        weights = self.first.weight.reshape(len(self.first.weight), -1, 4 * 3 * 3)
        filters = DETAIL * weights - (DETAIL - 1) * weights.mean(2, keepdim=True)
        folded = functional.pixel_unshuffle(functional.pad(planes, [2] * 4, "replicate"), 2)
        folded = folded.contiguous(memory_format=torch.channels_last)
        x = functional.conv2d(folded, filters.reshape(self.first.weight.shape), self.first.bias)
        with quickly() if self.training else torch.autocast("cpu", enabled=False):
            x = x.bfloat16() if torch.is_autocast_enabled(x.device.type) else x
            skipped = []
            for encoder, down in zip(self.encoders, self.down, strict=False):
                skipped.append(encoder(x))
                x = down(skipped[-1])
            x = self.decoders[-1](self.encoders[-1](x))
            verdict = self.last_verdict(x)
            for scale in reversed(range(len(skipped))):
                x = self.decoders[scale](skipped[scale] + self.up[scale](x))
            x = self.last(x)
        return functional.pixel_shuffle(x.float(), 2), verdict.float()


def decibels(image, truth, unseen):
    """Each crop's squared error in dB. Errors well below `unseen` hardly count."""
    return 10 * (image - truth).square().mean((1, 2, 3)).add(unseen).log10()
