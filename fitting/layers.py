"""What several networks are built from. It needs PyTorch."""

import torch
from torch import nn
from torch.nn import functional


class Residual(nn.Sequential):
    def __init__(self, width):
        super().__init__(
            nn.ReLU(), nn.Conv2d(width, width, 3, 1, 1), nn.ReLU(), nn.Conv2d(width, width, 3, 1, 1)
        )

    def forward(self, x):
        return x + super().forward(x)


def detail(images, filters, stride=1):
    """Filters that ignore an offset, in float32 since the offset may be far the larger."""
    with torch.autocast(images.device.type, enabled=False):
        padded = functional.pad(images, [(filters.shape[-1] - stride) // 2] * 4, "replicate")
        return functional.conv2d(
            padded, filters - filters.mean((2, 3), keepdim=True), stride=stride
        )
