"""Trains the network for raw files, starting from the one that ships. It needs PyTorch."""

import numpy as np
import simulation as sim
import torch
from denoiser_network import NARROW, Network
from learned_prior import export
from simulation import blurs, drawings
from simulation.scenes import sky
from training import ROUND, arguments, quickly, start_from, train

from imrestore.images.mosaic import interpolated, sampled
from imrestore.operators.basis import opponent
from imrestore.priors import demosaicer

SIDE, BATCH = 56, 12
KINDS = {"photograph": 45, "texture": 25, "soft": 12, "woven": 5, drawings.heap: 4, "specimen": 1}
KINDS |= {drawings.drawing: 2, drawings.graphic: 3, drawings.listing: 2}


def case(scenes, rng):
    """The planes, the description, and the error of the interpolation."""
    if (kind := rng.random()) < 0.05:
        light = (stars := sky(SIDE, rng)) / np.quantile(stars, rng.uniform(0.9, 1))
        light = light * np.exp(sim.blurred(rng.standard_normal((3, SIDE, SIDE), "f"), 3))
    else:
        scene = scenes.drawn(SIDE, rng, KINDS).clip(0, 1)
        light = (blurs.lit(scene, rng) if kind < 0.3 else scene) ** 2.2
    # A sensor's colours are paler than those of a developed picture.
    light = light + rng.choice([0, rng.uniform(0, 0.5)]) * (light.mean(axis=0) - light)
    gains = np.array([sim.between(rng, 1.2, 2.6), 1, sim.between(rng, 1.2, 2.4)], "f")
    photons = sim.between(rng, 50, 3000) if rng.random() < 0.8 else sim.between(rng, 10, 30000)
    light, read = light.clip(0) / gains[:, None, None], sim.between(rng, 0.8, 8)
    z = (rng.poisson(light * photons) + rng.normal(0, read, light.shape)) / photons
    top, error = np.inf if kind < 0.05 else 1, np.exp(rng.normal(0, 0.12))
    roots = demosaicer.Roots(
        gains, error / photons, error * sim.between(rng, 0.5, 2) * (read / photons) ** 2
    )
    rough = interpolated(sampled(roots.of(z.clip(max=top)), "RGGB"), "RGGB")
    wrong = np.tensordot(opponent(3), rough - roots.of(light.clip(max=top)), 1) / roots.unit
    return demosaicer.network_planes(rough, roots.unit), roots.description, wrong.astype("f")


if __name__ == "__main__":
    given, scenes = arguments(__doc__, 8000)
    start_from(network := Network(NARROW, deep=False), demosaicer.WEIGHTS)
    network.to(memory_format=torch.channels_last)

    def losses(done):
        rng = np.random.default_rng(done)
        for _ in range(ROUND):
            cases = [case(scenes, rng) for _ in range(BATCH)]
            planes, told, wrong = (torch.from_numpy(np.stack(p)) for p in zip(*cases, strict=True))
            with quickly():
                found = network(planes.contiguous(memory_format=torch.channels_last), told)
            yield ((found - wrong).square().mean((1, 2, 3)) + 0.05).log().mean()

    state = given.work / "demosaicer.pt"
    train(network, ("filters", "told", "last"), losses, given.steps, state, (6e-3, 15e-4))
    export(network, given.output or demosaicer.WEIGHTS)
