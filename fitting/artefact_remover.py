"""Trains the network that removes the artefacts of compression. It needs PyTorch.

See Jiang, Zhang and Timofte, "Towards flexible blind JPEG artifacts removal".
"""

import torch
from folded import FoldedUNet, decibels
from pooled import parser_for, train
from simulation import web
from torch.nn import functional
from training import exported, halved

from imrestore import networks

UNSEEN = 4e-5  # a mean squared error too small to see, which is 44 dB


class Network(FoldedUNet):
    """Returns the cleaned picture, and a plane whose mean is the gain that it expects, in dB."""

    def __init__(self):
        super().__init__(3, 3, widths=(32, 64, 96), depths=((1, 2), (2, 1), (2, 1)))

    def forward(self, image):
        change, gain = super().forward(2 * image - 1)
        return image + change / 8, gain


def loss(network, arrived, truth):
    arrived, truth = arrived / 255, truth / 255
    cleaned, expected = network(arrived)
    error = decibels(cleaned, truth, UNSEEN)
    gain = decibels(arrived, truth, UNSEEN) - error.detach()
    is_clean = (arrived == truth).flatten(1).all(1)
    # Graphics can gain very much, which should not decide for a whole picture.
    doubt = functional.smooth_l1_loss(expected.mean((1, 2, 3)), gain.clamp(-1, 3), beta=0.5)
    figures = {
        "gain": (gain * ~is_clean).sum() / (~is_clean).sum(),
        "least": gain.min(),
        "doubt": doubt,
    }
    return error.mean() + 0.1 * doubt, figures


if __name__ == "__main__":
    given = parser_for(__doc__, seconds=560, batch=48).parse_args()
    torch.manual_seed(0)
    network = Network()
    train(network, web.case, loss, given)
    path = given.output or networks.FOLDER / "compression.onnx"
    exported(network, {"image": torch.ones(1, 3, 32, 32)}, path, ("cleaned", "gain"))
    halved(path)
