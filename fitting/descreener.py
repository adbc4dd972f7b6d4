"""Trains the network that removes a printer's dots and the pattern of embossed paper. It needs
PyTorch.
"""

import torch
from folded import FoldedUNet, decibels
from pooled import parser_for, train
from simulation import screens
from torch.nn import functional
from training import exported, halved

from imrestore import networks

UNSEEN = 6e-5  # a mean squared error too small to see


class Network(FoldedUNet):
    """Returns the smooth picture, and the log-odds of a screen in each square of 8 pixels."""

    def __init__(self):
        super().__init__(3, 3, widths=(48, 64, 96), depths=((1, 1), (1, 1), (2, 1)))

    def forward(self, image):
        change, odds = super().forward(2 * image - 1)
        return image + change / 4, odds


def loss(network, scan, truth, screened):
    scan, truth = scan / 255, truth / 255
    smooth, odds = network(scan)
    error = decibels(smooth, truth, UNSEEN)
    doubt = functional.binary_cross_entropy_with_logits(
        odds, functional.avg_pool2d(screened / 255, 8)
    )
    gain = decibels(scan, truth, UNSEEN) - error
    # Where there is no screen, the odds mostly keep the result from being used.
    weights = 0.3 + 0.7 * (screened.flatten(1).amax(1) > 0)
    return (weights * error).mean() + 1.5 * doubt, {
        "gain": gain.mean(),
        "least": gain.min(),
        "doubt": doubt,
    }


if __name__ == "__main__":
    given = parser_for(__doc__, seconds=560, batch=32).parse_args()
    torch.manual_seed(0)
    network = Network()
    train(network, screens.case, loss, given)
    path = given.output or networks.FOLDER / "descreen.onnx"
    exported(network, {"image": torch.ones(1, 3, 32, 32)}, path, ("smooth", "odds"))
    halved(path)
