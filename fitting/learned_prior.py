"""Trains the network of the learned priors on a folder of clean pictures. It needs PyTorch.

The state is saved in the work folder as it goes, and a second run carries on from there.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
import simulation as sim
import torch
from denoiser_cases import batches
from denoiser_network import DESCRIPTION, NARROW, Network
from training import ROUND, quickly, start_from, train

from imrestore.priors import learned, unet
from imrestore.threads import using_threads

SIDE, BATCH = 96, 6


def loss_of(network, planes, description, noise):
    """The mean PSNR, but for a floor that keeps flat crops from counting too much."""
    coloured = planes[:, 1:3].any((1, 2, 3))[:, None] | (torch.arange(3) == 0)
    with quickly():
        found = network(planes.contiguous(memory_format=torch.channels_last), description)
    errors = ((found - noise).square().mean((2, 3)) * coloured).mean(1)
    strength = noise.square().mean((1, 2, 3)) + 0.05 * planes[:, 6].square().mean((1, 2))
    return (errors / strength + 0.02).log().mean()


def export(network, path):
    """Stores the weights, those of convolutions in 16 bits, and checks the package's own layers."""
    state = network.state_dict()
    np.savez(path, **{n: (w.half() if w.ndim == 4 else w).numpy() for n, w in state.items()})
    start_from(network, path)
    for guessed in (0, 1):
        planes, description = torch.rand(sum(unet.PLANES), 32, 40), torch.rand(DESCRIPTION)
        planes[3:6] *= guessed
        description[-1] = guessed
        expected = network(planes[None], description[None])[0].detach().numpy()
        found = unet.UNet.stored(path)(planes.numpy(), description.numpy())
        np.testing.assert_allclose(found, expected, atol=1e-3)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, help="a folder of clean pictures")
    parser.add_argument("work", type=Path)
    parser.add_argument("--start", type=Path, help="an earlier network, as the package stores it")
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

    with using_threads(1):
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
