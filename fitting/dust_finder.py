"""Trains the network that finds dust, hairs, scratches and creases. It needs PyTorch."""

import json
from pathlib import Path

import numpy as np
import torch
from folded import FoldedUNet
from pooled import parser_for, train
from simulation import dirt
from simulation.marks import Marks
from torch.nn import functional
from training import exported, halved

from imrestore import networks


class Network(FoldedUNet):
    """Returns the log-odds that a pixel is better filled than left."""

    def __init__(self):
        super().__init__(6, 1, widths=(32, 64, 96, 96), depths=((1, 1), (1, 1), (1, 1), (1, 1)))

    def forward(self, image):
        # A mark that lets some light through shifts these logarithms alike in all colours.
        logs = torch.cat([torch.log(image + 0.015), torch.log(1.04 - image)], 1)
        return 2 * super().forward((logs + 1) / 2)[0] - 4


def loss(network, scan, answers):
    wanted, costs = answers.float().chunk(2, 1)
    odds = network(scan.float())
    filled = (odds > 0) * costs
    dirty = (wanted * costs).sum()
    figures = {
        "found": (filled * wanted).sum() / dirty,
        "false": (filled * (wanted == 0)).sum() / dirty,
    }
    return 100 * functional.binary_cross_entropy_with_logits(odds, wanted, costs), figures


if __name__ == "__main__":
    parser = parser_for(__doc__, seconds=560, batch=24)
    parser.add_argument("--outlines", type=Path, required=True, help="of real dust, as JSON")
    given = parser.parse_args()
    outlines = [mark["outline"] for mark in json.loads(given.outlines.read_text())]
    marks = Marks(outlines, np.random.default_rng(0))
    torch.manual_seed(0)
    network = Network()
    path = given.output or networks.FOLDER / "dust.onnx"

    def save(trained):
        exported(trained, {"image": torch.ones(1, 3, 32, 32)}, path, ("odds",))
        halved(path)

    train(network, lambda album, rng: dirt.case(album, marks, rng), loss, given, save=save)
