"""Trains the network of the learned priors on a folder of clean pictures. It needs PyTorch.

The state is saved in the work folder as it goes, and a second run carries on from there.
"""

import argparse
from pathlib import Path

import onnx
import simulation as sim
import torch
from denoiser_cases import batches
from denoiser_network import DESCRIPTION, Network
from training import ROUND, quickly, train

from imrestore import kernels
from imrestore.priors import learned

ESTIMATED = 0.45  # the share of the crops whose noise is estimated, after the first steps


def loss_of(network, planes, description, noise):
    """The mean PSNR, but for a floor that keeps flat crops from counting too much."""
    coloured = planes[:, 1:3].any((1, 2, 3))[:, None] | (torch.arange(3) == 0)
    with quickly():
        found = network(planes.contiguous(memory_format=torch.channels_last), description)
    errors = ((found - noise).square().mean((2, 3)) * coloured).mean(1)
    strength = noise.square().mean((1, 2, 3)) + 0.05 * planes[:, 6].square().mean((1, 2))
    return (errors / strength + 0.02).log().mean()


def start_from(network, path):
    """Takes over the weights of an exported network, as far as it has them."""
    own = network.state_dict()
    for stored in onnx.load(path).graph.initializer:
        if stored.name in own:
            own[stored.name].zero_()[*map(slice, stored.dims)] = torch.tensor(
                onnx.numpy_helper.to_array(stored)
            )


def export(network, path):
    torch.onnx.export(
        network.to(memory_format=torch.contiguous_format).eval(),
        (torch.ones(1, sum(learned.PLANES), 32, 32), torch.ones(1, DESCRIPTION)),
        path,
        input_names=["planes", "description"],
        output_names=["noise"],
        dynamic_axes={name: {2: "rows", 3: "columns"} for name in ("planes", "noise")},
        opset_version=17,
        dynamo=False,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, help="a folder of clean pictures")
    parser.add_argument("work", type=Path)
    parser.add_argument("--start", type=Path, help="an earlier network, as an ONNX file")
    parser.add_argument("--steps", type=int, default=46500)
    parser.add_argument("--known-steps", type=int, default=12000, help="with known noise only")
    parser.add_argument("--output", type=Path, default=learned.WEIGHTS)
    arguments = parser.parse_args()
    scenes = sim.Scenes.kept_in(
        arguments.work / "scenes.pickle", sim.pictures_in(arguments.pictures)
    )
    torch.manual_seed(0)
    network = Network()
    if arguments.start:
        start_from(network, arguments.start)
    network.to(memory_format=torch.channels_last)

    def losses(done):
        # Small crops learn fastest. Larger ones then teach it to work far from any edge.
        side, size, share = (48, 16, 0) if done < arguments.known_steps else (64, 10, ESTIMATED)
        for batch in batches(scenes, side, size, ROUND, done, share):
            yield loss_of(network, *map(torch.from_numpy, batch))

    with kernels.using_threads(1):
        plain = ("filters", "told", "last")
        train(
            network, plain, losses, arguments.steps, arguments.work / "denoiser.pt", (7e-3, 15e-4)
        )
    export(network, arguments.output)
