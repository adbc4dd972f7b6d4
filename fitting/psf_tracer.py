"""Trains the network that reads a PSF from the clues of the search. It needs PyTorch.

It learns on the searches that it leads itself, so it meets its own mistakes.
"""

import itertools

import numpy as np
import simulation as sim
import torch
from layers import Residual
from scipy import ndimage, signal
from simulation import blurs
from torch import nn
from torch.nn import functional
from training import arguments, exported, quickly, tensor, train

from imrestore import networks
from imrestore.blur import tracing
from imrestore.blur.crops import Crops
from imrestore.blur.trial import START_GAMMA
from imrestore.threads import using_threads

STEPS_PER_SEARCH = 6
KEPT = 40000  # of the latest turns
PIXELS = 16000  # in a batch
SHAPES = {"shake": 66, "motion": 9, "disk": 8, "gaussian": 4, "none": 13}
FINER = 4  # the true PSF is placed to this fraction of a pixel


class Network(nn.Module):
    """Returns the log-odds of each tap."""

    def __init__(self, widths=(16, 32, 48)):
        super().__init__()
        a, b, c = widths
        self.first, self.last = nn.Conv2d(14, a, 3, 1, 1), nn.Conv2d(a, 2, 3, 1, 1)
        self.blocks = nn.ModuleList(map(Residual, (a, b, c, c, b, a)))
        self.down = nn.ModuleList([nn.Conv2d(a, b, 4, 2, 1), nn.Conv2d(b, c, 4, 2, 1)])
        self.up = nn.ModuleList([nn.Conv2d(c, 4 * b, 1), nn.Conv2d(b, 4 * a, 1)])
        self.overall = nn.Conv2d(c, c, 1)
        self.last.weight.data *= 0.1

    def forward(self, clues):
        full = self.blocks[0](self.first(torch.cat([2 * clues, torch.tanh(8 * clues[:, :6])], 1)))
        half = self.blocks[1](self.down[0](full))
        quarter = self.blocks[2](self.down[1](half))
        quarter = self.blocks[3](quarter + self.overall(quarter.amax((2, 3), keepdim=True)))
        half = self.blocks[4](half + functional.pixel_shuffle(self.up[0](quarter), 2))
        full = self.blocks[5](full + functional.pixel_shuffle(self.up[1](half), 2))
        odds, heed = self.last(full).float().split(1, 1)
        fitted = (clues[:, 1:2] + 0.02).log()
        return 2 * odds + (1.5 + heed) * fitted - 30 * (1 - clues[:, 6:7])


def wanted(psf, factor, clues):
    """The true PSF at this level, where the clues have it."""
    side, guess = len(clues[0]), clues[:2].sum(axis=0) ** 1.5

    def splat(n, shift):
        away = np.arange(side)[:, None] - side // 2 - shift - (np.arange(n) - n // 2) / factor
        if factor > 1:
            return np.maximum(1 - abs(away), 0)
        return np.sinc(away) * np.sinc(away / 2) * (abs(away) < 2)

    def placed(down, across):
        return (splat(psf.shape[0], down) @ psf @ splat(psf.shape[1], across).T).clip(0)

    match = signal.correlate(guess, placed(0, 0), "same", "fft")
    at = np.array(np.unravel_index(match.argmax(), match.shape))
    near = np.indices((2 * FINER + 1,) * 2).reshape(2, -1) / FINER - 1 + at[:, None]
    at = near[:, ndimage.map_coordinates(match, near, order=2, mode="nearest").argmax()]
    target = placed(*(at - side // 2)) * clues[6]
    return (target / (target.sum() + 1e-9)).astype("f")


def case(scenes, rng):
    """The crops of a blurred picture, under a guessed tone curve, and its PSF."""
    side = int(sim.between(rng, 130, 330))
    scene = blurs.lit(blurs.scene(scenes, side, rng), rng)
    kind = sim.basics.one_of(rng, SHAPES)
    psf = np.ones((1, 1), "f") if kind == "none" else blurs.drawn_psf(rng, side / 4.5, kind)
    shot = blurs.photograph(scene, psf, rng)
    near = float(np.clip(shot.gamma + rng.normal(0, 0.2), 1, 2.5))
    gamma = START_GAMMA if rng.random() < 0.5 else near
    return Crops.of(shot.z[None]).with_gamma(gamma), psf


def turns_of(crops, psf, network):
    turns = []

    def tracer(clues, factor):
        turns.append(np.concatenate([clues, wanted(psf, factor, clues)[None]]).astype("f2"))
        with torch.no_grad():
            odds = network(tensor(clues)[None])[0, 0].cpu().numpy()
        return np.exp(odds - odds.max())

    tracing.coarse_to_fine(crops, 161, estimator=tracer)
    return turns


def batch_of(turns, rng):
    """Turns whose windows have one size. Larger sizes are the likelier."""
    sides = np.array([turn.shape[-1] for turn in turns])
    side = rng.choice(sides, p=sides / sides.sum())
    chosen = rng.choice(np.flatnonzero(sides == side), min(PIXELS // side**2 + 3, 48))
    return [turns[i] for i in chosen]


def loss_of(network, turns, rng):
    """The cross-entropy, in excess of the true PSF's own."""
    planes = np.stack(turns).astype("f")
    planes = tensor(np.rot90(planes.swapaxes(2, rng.choice([2, 3])), rng.integers(4), (2, 3)))
    with quickly():
        odds = network(planes[:, :-1].contiguous(memory_format=torch.channels_last))
    found, target = odds.flatten(1).log_softmax(1), planes[:, -1].flatten(1)
    # A far piece that no clue shows should not cover the whole window in haze.
    excess = (target * ((target + 1e-4).log() - (found.exp() + 1e-4).log())).sum(1)
    return (excess.clip(0) + 0.15).log().mean()


if __name__ == "__main__":
    given, scenes = arguments(__doc__, 36000)
    network = Network().to(memory_format=torch.channels_last)
    latest = []

    def losses(done):
        rng = np.random.default_rng(done)
        for step in itertools.count(done):
            if not latest or step % STEPS_PER_SEARCH == 0:
                latest.extend(turns_of(*case(scenes, rng), network))
                del latest[: -min(KEPT, 600 + 3 * step)]
            yield loss_of(network, batch_of(latest, rng), rng)

    with using_threads(1):
        train(network, ("first", "last"), losses, given.steps, given.work / "tracer.pt")
    exported(
        network,
        {"clues": torch.ones(1, 8, 16, 16)},
        given.output or networks.FOLDER / "tracer.onnx",
    )
