"""Fourier transforms as products of real matrices, which ONNX Runtime runs far faster than its own
transform. It needs PyTorch.
"""

import math
from typing import NamedTuple

import torch


class Spectrum(NamedTuple):
    real: torch.Tensor
    imag: torch.Tensor

    def each(self, function):
        return Spectrum(function(self.real), function(self.imag))

    def scaled(self, factor):
        return self.each(lambda part: part * factor)

    def times(self, other):
        (a, b), (c, d) = self, other
        return Spectrum(a * c - b * d, a * d + b * c)

    def minus(self, other):
        return Spectrum(self.real - other.real, self.imag - other.imag)

    @property
    def conjugate(self):
        return Spectrum(self.real, -self.imag)

    @property
    def power(self):
        return self.real * self.real + self.imag * self.imag


def stacked(*spectra):
    return Spectrum(*(torch.cat(parts, 1) for parts in zip(*spectra, strict=True)))


def places(count, like):
    """Those of so many pixels, from the middle one."""
    return torch.arange(count, device=like.device).float() - count // 2


class Fourier:
    """Between planes of the shape of `domain`, and the frequencies of a `picture` with even sides.

    The frequencies lie half a step from the usual ones. So none is zero, and exactly half of them
    suffice for real planes.
    """

    def __init__(self, picture, domain):
        rows, columns = picture.shape[-2:]
        down = 2 * math.pi * (places(rows, picture) + 0.5)[:, None] / rows
        across = 2 * math.pi * (places(columns, picture)[columns // 2 :] + 0.5) / columns
        self.laplacian = 4 * (down / 2).sin() ** 2 + 4 * (across / 2).sin() ** 2
        self.share = 1 / torch.ones_like(self.laplacian).sum()
        left = down * places(domain.shape[-2], picture)
        right = places(domain.shape[-1], picture)[:, None] * across
        self.left, self.right = (Spectrum(turn.cos(), -turn.sin()) for turn in (left, right))

    def forward(self, planes):
        return _product(self.left, self.right.each(planes.matmul))

    def inverse(self, spectrum):
        half = _product(self.left.conjugate.each(torch.t), spectrum)
        right = self.right.scaled(self.share).each(torch.t)
        return half.real @ right.real + half.imag @ right.imag


def _product(left, right):
    (a, b), (c, d) = left, right
    return Spectrum(a @ c - b @ d, a @ d + b @ c)
