"""Trains the network that gives faded pictures their colours back. It needs PyTorch."""

import math

import torch
from pooled import parser_for, train
from simulation import fading
from torch import nn
from torch.nn import functional
from training import exported, halved

from imrestore import networks
from imrestore.steps.unfade import SIDE

SHARES = (0.002, 0.01, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 0.99, 0.998)
THINNING = 5  # one pixel in so many is read by itself
DEGREE = 4  # of the curves
TOO_COLD = 1.4  # times the error, since a trace of yellow looks better in an old print than of blue
# From linear sRGB, with white at 1.
XYZ = (0.4339, 0.3762, 0.1899), (0.2126, 0.7152, 0.0722), (0.0178, 0.1095, 0.8727)


def quantiles(pixels):
    ranked = pixels.sort(-1)[0]
    last = int(ranked.shape[-1]) - 1
    return torch.stack([ranked[..., round(share * last)] for share in SHARES], -1)


def tints(pixels):
    """Brightness, and two differences of colour."""
    red, green, blue = pixels.unbind(1)
    return torch.stack([(red + green + blue) / 3, 2 * (red - green), red + green - 2 * blue], 1)


def curved(levels, heights):
    """Bézier curves through evenly spaced `heights`, which go on straight beyond 0 and 1."""
    x = levels.clamp(0, 1)
    terms = (
        math.comb(DEGREE, k) * heights[..., k, None] * x**k * (1 - x) ** (DEGREE - k)
        for k in range(DEGREE + 1)
    )
    return sum(terms) + (levels - x) * (heights[..., -1:] - heights[..., :1])


class Network(nn.Module):
    """Reads a sample of a picture's pixels, in any order. Fading is undone by a rising curve for
    each channel and then a matrix. Returns the curves at these `levels`, the matrix, and the
    log-odds that the picture is faded and that it is monochrome.
    """

    def __init__(self, width=192, traits=48):
        super().__init__()
        self.first_traits = nn.Linear(9, traits)
        self.traits = nn.Sequential(nn.GELU(), nn.Linear(traits, traits), nn.GELU())
        self.first = nn.Linear(9 * len(SHARES) + traits, width)
        self.hidden = nn.ModuleList(
            nn.Sequential(nn.GELU(), nn.Dropout(0.1), nn.Linear(width, width)) for _ in range(3)
        )
        self.last = nn.Linear(width, 3 * (DEGREE + 1) + 9 + 2)
        nn.init.zeros_(self.last.weight)

    def forward(self, levels, sample):
        pixels = sample.flatten(2)
        spread = quantiles(pixels)
        low, span = spread[..., :1], (spread[..., -1:] - spread[..., :1]).clamp(min=0.1)
        levelled = (pixels - low) / span
        plain, even = tints(pixels), tints(levelled)
        each = torch.cat(
            [4 * pixels - 2, 4 * levelled - 2, 6 * even[:, 1:], 4 * plain[:, :1] - 2], 1
        )
        traits = self.traits(self.first_traits(each[..., ::THINNING].transpose(1, 2))).mean(1)
        facts = torch.cat([4 * spread - 2, 3 * quantiles(plain), 3 * quantiles(even)], 1)
        x = self.first(torch.cat([facts.flatten(1), 4 * traits], 1))
        for layer in self.hidden:
            x = x + layer(x)
        curves, matrix, odds = self.last(functional.gelu(x)).split([3 * (DEGREE + 1), 9, 2], 1)
        curves = curves.reshape(-1, 3, DEGREE + 1) / 4
        heights = torch.cat([curves[..., :1] / 4, curves[..., 1:].exp() / DEGREE], 2).cumsum(2)
        colours = curved((levels.flatten(2) - low) / span, heights)
        matrix = matrix.reshape(-1, 3, 3) / 4
        identity = torch.eye(3, device=matrix.device)
        return colours, identity + matrix - matrix.mean(2, keepdim=True), odds  # greys stay grey


def lab(image):
    pixels = image.flatten(2)
    light = torch.where(
        pixels < 0.04045, pixels / 12.92, ((pixels.clamp(min=0) + 0.055) / 1.055) ** 2.4
    )
    red, green, blue = light.unbind(1)
    xyz = torch.stack([r * red + g * green + b * blue for r, g, b in XYZ], 1)
    x, y, z = torch.where(
        xyz < 0.008856, 7.787 * xyz + 4 / 29, xyz.clamp(min=0.008) ** (1 / 3)
    ).unbind(1)
    return 116 * y - 16, 500 * (x - y), 200 * (y - z)


def colour_error(image, truth):
    """Near to CIE94, which forgives more in strong colours."""
    (lightness, a, b), (true_lightness, true_a, true_b) = lab(image), lab(truth)
    tolerance = 1 + 0.025 * torch.hypot(true_a, true_b)
    yellower = functional.leaky_relu(b - true_b, TOO_COLD)
    colour = ((a - true_a) ** 2 + yellower**2) / tolerance**2
    return ((0.85 * (lightness - true_lightness)) ** 2 + colour + 0.1).sqrt().mean(1)


def loss(network, scan, truth, kinds):
    scan, truth, kinds = scan.float(), truth.float(), kinds.float()
    is_faded, is_monochrome = kinds.unbind(1)
    colours, matrix, odds = network(scan[..., ::3, ::3], scan)
    unfaded = matrix @ colours
    # Of a monochrome picture only the brightness is used.
    unfaded = unfaded.lerp(unfaded.mean(1, keepdim=True), is_monochrome[:, None, None])
    errors = colour_error(unfaded, truth[..., ::3, ::3])
    doubt = functional.binary_cross_entropy_with_logits(odds, kinds)
    figures = {"error": (errors * is_faded).sum() / is_faded.sum(), "doubt": doubt}
    return (errors * (0.1 + is_faded)).mean() + 5 * doubt, figures


if __name__ == "__main__":
    given = parser_for(__doc__, seconds=100, batch=512).parse_args()
    torch.manual_seed(0)
    network = Network()
    path = given.output or networks.FOLDER / "unfade.onnx"

    def save(trained):
        inputs = {"levels": torch.ones(1, 3, 32, 32), "sample": torch.rand(1, 3, SIDE, SIDE)}
        exported(trained, inputs, path, ("curves", "matrix", "odds"))
        halved(path)

    train(network, fading.case, loss, given, rates=(0.008, 0.001), save=save)
