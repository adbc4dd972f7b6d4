"""The noise estimator's network. It needs PyTorch.

Convolutions describe each window of a survey. Attention then compares the windows with each other
and with the bins of brightness, since noise is alike everywhere and texture is not.
"""

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from imrestore.noise.estimate import KINDS
from imrestore.noise.profile import CENTRES, RINGS, SIDE
from imrestore.operators.basis import dct_matrix

WIDTH, HEADS, DEPTH = 128, 4, 3  # of the attention
BANDS = 3 * len(CENTRES)
BIN_FEATURES, WINDOW_FEATURES, CONTRASTS = 16, 3, 7
TINY = 1e-6  # of a calm block's variance


class Energies(nn.Module):
    """Gives the mean square of each 8×8 block's DCT in each ring, and last in the corner where the
    frequencies are high both ways: (..., block row, block column, 5).
    """

    def __init__(self):
        super().__init__()
        corner = np.minimum(*np.ogrid[:SIDE, :SIDE]).ravel() >= SIDE // 2
        rings = np.column_stack([RINGS, corner])
        transform = np.kron(dct_matrix(SIDE), dct_matrix(SIDE))
        self.register_buffer("transform", torch.tensor(transform.T, dtype=torch.float32))
        self.register_buffer("means", torch.tensor(rings / rings.sum(0), dtype=torch.float32))

    def forward(self, images):
        *leading, rows, columns = (int(n) for n in images.shape)
        rows, columns = rows // SIDE, columns // SIDE
        blocks = images[..., : rows * SIDE, : columns * SIDE].reshape(-1, SIDE, columns, SIDE)
        coefficients = blocks.transpose(1, 2).reshape(-1, SIDE**2) @ self.transform
        return (coefficients * coefficients @ self.means).reshape(*leading, rows, columns, -1)

    def bands(self, windows):
        """The variances of (window, colour, row, column) as a profile has them."""
        half = 2 * functional.avg_pool2d(windows, 2)
        quarter = 2 * functional.avg_pool2d(half, 2)
        coarse = [self(each).mean((2, 3))[..., 3:4] for each in (half, quarter)]
        return torch.cat([self(windows).mean((2, 3))[..., :4], *coarse], -1)


class Attention(nn.Module):
    """One layer of a transformer."""

    def __init__(self):
        super().__init__()
        self.norm = nn.LayerNorm(WIDTH)
        self.query_key_value = nn.Linear(WIDTH, 3 * WIDTH)
        self.merge = nn.Linear(WIDTH, WIDTH)
        self.perceptron = nn.Sequential(
            nn.LayerNorm(WIDTH), nn.Linear(WIDTH, 2 * WIDTH), nn.GELU(), nn.Linear(2 * WIDTH, WIDTH)
        )

    def forward(self, tokens):
        parts = self.query_key_value(self.norm(tokens))
        parts = parts.reshape(len(tokens), -1, 3, HEADS, WIDTH // HEADS).permute(2, 0, 3, 1, 4)
        heard = functional.scaled_dot_product_attention(*parts.unbind(0))
        tokens = tokens + self.merge(heard.transpose(1, 2).flatten(2))
        return tokens + self.perceptron(tokens)


def compressed(x):
    return x / (x.abs() + 1).sqrt()


class Estimator(nn.Module):
    def __init__(self):
        super().__init__()
        self.energies = Energies()
        self.fine = nn.Sequential(
            *(nn.Conv2d(8, 32, 4, 2, 1), nn.ReLU()),
            *(nn.Conv2d(32, 32, 3, 1, 1), nn.ReLU()),
            nn.Conv2d(32, 64, 3, 2, 1),
        )
        self.middle = nn.Sequential(
            nn.ReLU(), nn.Conv2d(64, 64, 3, 1, 1), nn.ReLU(), nn.Conv2d(64, 64, 3, 1, 1)
        )
        self.to_blocks = nn.Sequential(nn.ReLU(), nn.Conv2d(64, WIDTH, 2, 2))
        self.energy_input = nn.Linear(15, WIDTH)
        self.blockwise = nn.Sequential(
            nn.ReLU(), nn.Linear(WIDTH, WIDTH), nn.ReLU(), nn.Linear(WIDTH, WIDTH)
        )
        self.pooled = nn.Linear(2 * WIDTH, WIDTH)
        self.window_input = nn.Linear(WINDOW_FEATURES + BANDS + 1, WIDTH)
        self.bin_input = nn.Linear(BIN_FEATURES, WIDTH)
        self.attention = nn.Sequential(*(Attention() for _ in range(DEPTH)), nn.LayerNorm(WIDTH))
        self.alone_output = nn.Linear(WIDTH, BANDS)
        self.vote_output = nn.Linear(WIDTH, 2 * BANDS)
        self.gain_output = nn.Linear(WIDTH, 1)
        self.whole_output = nn.Linear(2 * WIDTH, BANDS + 3)
        self.contrast_input = nn.Linear(CONTRASTS, WIDTH)
        self.law = nn.Sequential(
            nn.Linear(WIDTH, WIDTH), nn.GELU(), nn.Linear(WIDTH, WIDTH), nn.GELU()
        )
        self.law_output = nn.Linear(3 * WIDTH, len(KINDS) - 1)

    def forward(self, windows, window_features, bin_features, contrasts, is_speckle):
        """Returns the fields of a `Reading`, and each window's own guess at its noise."""
        cases, count = window_features.shape[:2]
        planes, rings, bands = self.described(windows.flatten(0, 1))
        bands = bands.reshape(cases, count, BANDS)
        told = is_speckle[:, None, None].expand(cases, count, 1)
        with torch.autocast("cuda", torch.bfloat16, windows.is_cuda, cache_enabled=False):
            x = self.fine(planes)
            blocks = self.to_blocks(x + self.middle(x)).flatten(2).transpose(1, 2)
            blocks = blocks + self.energy_input(rings)
            blocks = blocks + self.blockwise(blocks)
            seen = self.pooled(torch.cat([blocks.mean(1), blocks.amax(1)], -1))
            seen = seen.reshape(cases, count, WIDTH).float()
            seen = seen + self.window_input(torch.cat([window_features, bands / 4, told], -1))
            tokens = self.attention(torch.cat([seen, self.bin_input(bin_features / 2)], 1))
        voters, bins = tokens[:, :count].float(), tokens[:, count:].float()
        # Each window says how much of its energy is noise, and how far it is to be trusted.
        shares, trust = self.vote_output(voters).chunk(2, -1)
        spectrum = (trust.softmax(1) * (bands + shares)).sum(1)
        gains = self.gain_output(bins)[..., 0]
        whole = torch.cat([voters.mean(1), bins.mean(1)], -1)
        uncertainty, noisy, shape = self.whole_output(whole).split([BANDS, 1, 2], -1)
        # Only the choice of a law knows where zero is, so the rest ignores the data's offset.
        with_zero = self.law(bins + self.contrast_input(contrasts / 2)).mean(1)
        laws = (2 * self.law_output(torch.cat([whole, with_zero], -1))).log_softmax(-1)
        kinds = torch.cat([0 * noisy, 2 * noisy + laws], -1)
        return (
            spectrum.reshape(cases, 3, -1),
            functional.softplus(uncertainty).reshape(cases, 3, -1),
            gains - gains.mean(1, keepdim=True),
            kinds,
            2 * shape,
            (bands + self.alone_output(seen)).reshape(cases, count, 3, -1),
        )

    def described(self, windows):
        """Returns the planes for the convolutions, and the logarithms of each block's rings and of
        each window's bands. The first two do not depend on the window's contrast.
        """
        colours, mask = windows[:, :3], windows[:, 3:]
        detail = colours - functional.avg_pool2d(colours, 3, 1, 1, count_include_pad=False)
        # A mean of roots, which an edge hardly changes.
        roughness = detail.abs().sqrt().mean((2, 3), keepdim=True) ** 2
        size = roughness.sum(1, keepdim=True) + 0.003
        planes = [compressed(colours / (8 * size)), compressed(detail / (2 * roughness + size / 8))]
        planes = torch.cat([*planes, mask, mask.abs()], 1)
        rings = (self.energies(colours / size) + 1e-3).log().permute(0, 2, 3, 1, 4)
        bands = (self.energies.bands(colours) + TINY).log()
        if planes.is_cuda:
            planes = planes.contiguous(memory_format=torch.channels_last)
        return planes, rings.reshape(len(windows), -1, 15) / 3, bands
