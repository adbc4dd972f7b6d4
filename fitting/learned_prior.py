"""Trains the network of the learned priors on a folder of clean pictures. It needs PyTorch.

The state is saved in the work folder as it goes, and a second run carries on from there.
"""

import argparse
import itertools
from pathlib import Path

import simulation as sim
import torch
from compression import halved, quantised
from denoiser_cases import batches
from denoiser_network import DESCRIPTION, NARROW, Network
from training import ROUND, quickly, start_from, train

from imrestore import kernels
from imrestore.priors import learned, runtime

SIDE, BATCH = 96, 6
# The layers whose values are bounded. The others see the image, which may be far above its noise.
BOUNDED = r"/(blocks|down|up|gate|banks.\d/mix|DepthToSpace(_1)?$)"


def loss_of(network, planes, description, noise):
    """The mean PSNR, but for a floor that keeps flat crops from counting too much."""
    coloured = planes[:, 1:3].any((1, 2, 3))[:, None] | (torch.arange(3) == 0)
    with quickly():
        found = network(planes.contiguous(memory_format=torch.channels_last), description)
    errors = ((found - noise).square().mean((2, 3)) * coloured).mean(1)
    strength = noise.square().mean((1, 2, 3)) + 0.05 * planes[:, 6].square().mean((1, 2))
    return (errors / strength + 0.02).log().mean()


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
    parser.add_argument("--steps", type=int, default=26000)
    parser.add_argument("--rate", type=float, default=5e-3, help="of learning, at the start")
    parser.add_argument("--camera", action="store_true", help="the narrower one, for cameras")
    arguments = parser.parse_args()
    output = learned.CAMERA if arguments.camera else learned.WEIGHTS
    scenes = sim.Scenes.kept_in(
        arguments.work / "scenes.pickle", sim.pictures_in(arguments.pictures)
    )
    torch.manual_seed(0)
    network = Network(NARROW, deep=False) if arguments.camera else Network()
    if arguments.start:
        start_from(network, arguments.start)
    network.to(memory_format=torch.channels_last)
    supply = batches(scenes, SIDE, BATCH, 0, arguments.camera)

    def losses(done):
        for batch in itertools.islice(supply, ROUND):
            yield loss_of(network, *map(torch.from_numpy, batch))

    with kernels.using_threads(1):
        plain = ("filters", "told", "last")
        train(
            network,
            plain,
            losses,
            arguments.steps,
            arguments.work / f"{output.stem}.pt",
            (arguments.rate, arguments.rate / 5),
        )
    export(network, output)
    planes, descriptions, _ = next(batches(scenes, SIDE, 200, 1, arguments.camera))
    pairs = zip(planes[:, None], descriptions[:, None], strict=True)
    examples = ({"planes": each, "description": told} for each, told in pairs)
    quantised(output, runtime.in_8_bits(output), BOUNDED, examples)
    halved(output)
