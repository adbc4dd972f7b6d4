"""Trains the network of the learned priors on a folder of clean pictures. It needs PyTorch."""

import torch
from denoiser_cases import batches
from denoiser_network import NARROW, PLAIN, Network, export_in_8_bits
from training import arguments, quickly, tensor, train

from imrestore import networks
from imrestore.threads import using_threads

SIDE = 96
BATCH = 6
RATES = (5e-3, 1e-3)


def loss_of(network, planes, description, noise):
    """The mean PSNR, but for a floor that keeps flat crops from counting too much."""
    is_luma = torch.arange(3, device=planes.device) == 0
    counted = planes[:, 1:3].any((1, 2, 3))[:, None] | is_luma
    with quickly():
        found = network(planes.contiguous(memory_format=torch.channels_last), description)
    errors = ((found - noise).square().mean((2, 3)) * counted).mean(1)
    strength = noise.square().mean((1, 2, 3)) + 0.05 * planes[:, 6].square().mean((1, 2))
    return (errors / strength + 0.02).log().mean()


if __name__ == "__main__":
    given, scenes = arguments(__doc__, 60000, camera="the narrower one, for developed photographs")
    name = "camera" if given.camera else "learned"
    network = Network(NARROW, deep=False) if given.camera else Network()
    network.to(memory_format=torch.channels_last)
    supply = batches(scenes, SIDE, BATCH, 0, given.camera)

    def losses(done):
        return (loss_of(network, *map(tensor, batch)) for batch in supply)

    with using_threads(1):
        train(network, PLAIN, losses, given.steps, given.work / f"{name}.pt", RATES)
    export_in_8_bits(network, supply, given.output or networks.FOLDER / f"{name}.onnx")
