"""Trains the network for raw files on a folder of clean pictures. It needs PyTorch."""

from functools import partial

import numpy as np
import simulation as sim
import torch
from denoiser_network import NARROW, PLAIN, Network, export
from simulation import blurs, drawings
from simulation.scenes import sky
from training import arguments, batches, quickly, train

from imrestore import networks
from imrestore.image.mosaic import interpolated, sampled
from imrestore.operators.basis import opponent
from imrestore.steps.denoise import demosaicer

SIDE = 56
BATCH = 12
RATES = (6e-3, 15e-4)
KINDS = {"photograph": 45, "texture": 25, "soft": 12, "woven": 5, drawings.heap: 4, "specimen": 1}
KINDS |= {drawings.drawing: 2, drawings.graphic: 3, drawings.listing: 2}


def case(scenes, rng):
    """The planes, the description, and the error of the interpolation."""
    kind = rng.random()
    if kind < 0.05:
        stars = sky(SIDE, rng)
        light = stars / np.quantile(stars, rng.uniform(0.9, 1))
        light = light * np.exp(sim.blurred(rng.standard_normal((3, SIDE, SIDE), "f"), 3))
    else:
        scene = scenes.drawn(SIDE, rng, KINDS).clip(0, 1)
        light = (blurs.lit(scene, rng) if kind < 0.3 else scene) ** 2.2
    # A sensor's colours are paler than those of a developed picture.
    light = light + rng.choice([0, rng.uniform(0, 0.5)]) * (light.mean(axis=0) - light)
    gains = np.array([sim.between(rng, 1.2, 2.6), 1, sim.between(rng, 1.2, 2.4)], "f")
    photons = sim.between(rng, 50, 3000) if rng.random() < 0.8 else sim.between(rng, 10, 30000)
    light = light.clip(0) / gains[:, None, None]
    read = sim.between(rng, 0.8, 8)
    z = (rng.poisson(light * photons) + rng.normal(0, read, light.shape)) / photons
    top = np.inf if kind < 0.05 else 1
    error = np.exp(rng.normal(0, 0.12))  # of the noise's estimate
    roots = demosaicer.Roots(
        gains, error / photons, error * sim.between(rng, 0.5, 2) * (read / photons) ** 2
    )
    rough = interpolated(sampled(roots.of(z.clip(max=top)), "RGGB"), "RGGB")
    wrong = np.tensordot(opponent(3), rough - roots.of(light.clip(max=top)), 1) / roots.unit
    return demosaicer.network_planes(rough, roots.unit), roots.description, wrong.astype("f")


if __name__ == "__main__":
    given, scenes = arguments(__doc__, 40000)
    network = Network(NARROW, deep=False).to(memory_format=torch.channels_last)

    def losses(done):
        for planes, description, wrong in batches(partial(case, scenes), BATCH, done):
            with quickly():
                found = network(planes.contiguous(memory_format=torch.channels_last), description)
            yield ((found - wrong).square().mean((1, 2, 3)) + 0.05).log().mean()

    train(network, PLAIN, losses, given.steps, given.work / "demosaicer.pt", RATES)
    export(network, given.output or networks.FOLDER / "demosaicer.onnx")
