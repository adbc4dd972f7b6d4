"""A network on rows of features, and the export of networks that take any number of rows."""

from itertools import pairwise

import torch
from torch import nn
from training import halved


class Perceptron(nn.Module):
    """Its features are standardised as the `examples` would be."""

    def __init__(self, examples, hidden, outputs):
        super().__init__()
        rows = examples.flatten(0, -2)
        self.register_buffer("centre", rows.mean(0))
        self.register_buffer("spread", rows.std(0) + 0.01)
        sizes = (rows.shape[1], *hidden)
        self.hidden = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(sizes))
        self.last = nn.Linear(sizes[-1], outputs)

    def forward(self, features):
        x = (features - self.centre) / self.spread
        for layer in self.hidden:
            x = layer(x).relu()
        return self.last(x)


def export(network, inputs, outputs, path, free_axes=(0,)):
    """Writes an ONNX file whose named `inputs` may have any length along the `free_axes`."""
    torch.onnx.export(
        network.eval(),
        tuple(inputs.values()),
        path,
        input_names=list(inputs),
        output_names=list(outputs),
        dynamic_axes={name: {axis: f"{name}{axis}" for axis in free_axes} for name in inputs},
        opset_version=17,
        dynamo=False,
    )
    halved(path)
