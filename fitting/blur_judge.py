"""Trains the network that judges pictures and trials of PSFs. It needs PyTorch.

Some of the PSFs that it sees are those that the product finds, since their errors are the kind that
looks plausible. The others are the true ones, spoilt at random.
"""

import itertools
from collections import deque

import numpy as np
import simulation as sim
import torch
from layers import Residual, detail
from scipy import ndimage, signal
from simulation import blurs
from torch import nn
from torch.nn import functional
from training import arguments, exported, quickly, tensor, train

from imrestore import networks
from imrestore.blur import judge, tracing
from imrestore.blur.crops import Crops
from imrestore.blur.defocus import RADII, RadialSpectrum
from imrestore.blur.shapes import disk
from imrestore.blur.support import resampled
from imrestore.blur.trial import deconvolved, unchanged
from imrestore.image.sampling import shrunk
from imrestore.threads import using_threads

SIDE = 96
BATCH = 12
RIM = 12  # pixels, by which a result may be shifted against the truth
SEARCHED = 10  # each step adds a picture, and one in so many has its PSF searched for
KEPT = 20000  # of the latest examples
EXTENTS = {"whole": 60, "none": 20, "passed on": 10, "part": 10}


class Network(nn.Module):
    def __init__(self, widths=(24, 48, 64)):
        super().__init__()
        a, b, c = widths
        self.first = nn.Parameter(torch.randn(a, 3, 6, 6) / 8)
        self.mix, self.levels = nn.Conv2d(2 * a, a, 1), nn.Conv2d(5, a, 2, 2)
        self.blocks = nn.ModuleList(map(Residual, (a, b, c, c, c)))
        self.down = nn.ModuleList([nn.Conv2d(a, b, 4, 2, 1), nn.Conv2d(b, c, 4, 2, 1)])
        self.up, self.fine = nn.Conv2d(c, 16 * 8, 1), nn.Conv2d(a, 8, 3, 1, 1)
        self.last, self.last_fine = nn.Conv2d(c, 4, 1), nn.Conv2d(8, 1, 1)
        self.told = nn.Conv2d(5, c, 3, 1, 1)
        self.last.weight.data *= 0.1

    def forward(self, planes):
        before, after, residual, _ = planes.split([1, 1, 1, 2], 1)
        levels, images = self.levels(planes), torch.cat([before, after - before, residual], 1)
        seen = (60 * detail(images, self.first, 2)).to(levels.dtype)
        size = torch.log(1 + seen.abs())
        half = self.blocks[0](self.mix(torch.cat([size * seen.sign(), size], 1)) + levels)
        slopes = [
            functional.pad(x[..., 1:, 1:] - x[..., :-1, :-1], (0, 1, 0, 1)) for x in (before, after)
        ]
        energies = torch.cat([after - before, residual, *slopes, slopes[1] - slopes[0]], 1) ** 2
        energies = functional.avg_pool2d(energies, judge.CELL) / judge.FLOOR
        eighth = self.down[1](self.blocks[1](self.down[0](half)))
        eighth = eighth + self.told(torch.log(energies + 0.1) / 2 - 1)
        eighth = self.blocks[4](self.blocks[3](self.blocks[2](eighth)))
        fine = functional.relu(self.fine(half) + functional.pixel_shuffle(self.up(eighth), 4))
        # Part of the change was right and part wrong, and it has left some error as it was.
        wrong, right, left, sharp = self.last(eighth).float().split(1, 1)
        change, left = energies[:, :1], left.clip(max=8).exp() * (1 + energies[:, 2:3]) ** 0.7
        shares = functional.softplus(torch.cat([wrong, right], 1)) ** 2
        cells = [torch.log(1 + shares * change + left), sharp]
        return torch.cat(cells, 1), self.last_fine(fine).float() - 3


def errors(image, truth):
    """The mean squared error in each cell, at the best shift."""
    wide, inner = np.pad(truth, RIM + 1, "reflect"), np.s_[1:-1, 1:-1]
    match = signal.correlate(wide[inner], image - image.mean(), "valid", "fft")
    a, b = np.unravel_index(match.argmax(), match.shape)
    near = wide[a : a + len(truth) + 2, b : b + len(truth) + 2]
    slopes = np.stack([s[inner].ravel() for s in np.gradient(near)], 1)
    miss = (image - near[inner]).ravel()
    shift = np.linalg.solve(slopes.T @ slopes + 1e-4 * np.eye(2), slopes.T @ miss).clip(-1, 1)
    moved, still = (miss - slopes @ shift).reshape(truth.shape) ** 2, (image - truth) ** 2
    return shrunk(min(moved, still, key=np.sum), judge.CELL)


def picture(scenes, side, rng):
    """A photograph, and how far each pixel is blurred."""
    scene, extent = blurs.lit(blurs.scene(scenes, side, rng), rng), sim.basics.one_of(rng, EXTENTS)
    where = np.full((side, side), float(extent == "whole"), "f")
    if extent == "passed on":
        return blurs.passed_on(scene, rng), where
    if extent == "part":
        where = (6 * sim.basics.field(side, side / 4, rng) + rng.normal(0, 3)).clip(0, 1)
    psf = blurs.drawn_psf(rng, judge.WIDEST - 2) if extent != "none" else np.ones((1, 1), "f")
    return blurs.photograph(scene, psf, rng, where), where


def spoilt(psf, rng):
    if rng.random() < 0.08:
        return ndimage.gaussian_filter(np.pad([[1.0]], 4), sim.between(rng, 0.4, 1.5))
    if psf.size == 1 or rng.random() < 0.1:
        return blurs.drawn_psf(rng, sim.between(rng, 9, 20))
    if rng.random() < 0.4:
        psf = resampled(psf, np.exp(rng.normal(0, sim.between(rng, 0.03, 0.3))))
    if rng.random() < 0.2:
        psf = ndimage.rotate(np.pad(psf, 1), rng.normal(0, 12), order=1)
    if rng.random() < 0.4:
        rough = ndimage.gaussian_filter(rng.normal(size=psf.shape), sim.between(rng, 0.5, 4))
        psf = psf * np.exp(sim.between(rng, 0.1, 1.2) * rough / (rough.std() or 1))
    if rng.random() < 0.2:
        psf = psf ** sim.between(rng, 0.6, 2.5)
    if rng.random() < 0.12:
        psf = ndimage.gaussian_filter(np.pad(psf, 2), rng.uniform(0.4, 1.2))
    return (psf / psf.sum()).astype("f") if psf.sum() > 0 else np.ones((1, 1), "f")


def examples(scenes, rng, searching):
    """Planes, the findings wanted in each cell, and the caption."""
    side = 192 if searching else 128
    shot, where = picture(scenes, side, rng)
    near = float(np.clip(shot.gamma + rng.normal(0, rng.choice([0.12, 0.5])), 1, 2.6))
    crops = Crops.of(shot.z[None]).with_gamma(near)
    psfs = [spoilt(shot.psf, rng)]
    if searching:
        found = tracing.coarse_to_fine(crops, 45)
        found = tracing.most_likely(crops, found) if rng.random() < 0.5 else found
        psfs = [found, disk(RADII[RadialSpectrum(crops).disk_losses().argmin()])]
    truth = Crops(shot.clean[None], crops.masked, crops.clipped, crops.curve)
    plain, blurred = unchanged(crops), shrunk(where, judge.CELL)
    truth = crops.curve.to_stored(truth.grey)[0] / plain.peak
    before, cover = errors(plain.before[0], truth), np.zeros((side, side), "f")

    def example(trial, after, before):
        logs = np.log1p(np.array([after, before]) / judge.FLOOR)
        wanted = np.array([*logs, 1 - blurred], "f2")
        return judge.network_planes(trial)[0].astype("f2"), wanted, shrunk(cover, 2).astype("f2")

    for psf in psfs:
        sigma = np.hypot(crops.sigma, rng.choice([0, sim.between(rng, 0.003, 0.03)]))
        trial = deconvolved(crops, (psf / psf.sum()).astype("f"), sigma)
        judged = example(trial, errors(trial.after[0], truth), before)
        yield from itertools.repeat(judged, 3 if searching else 1)  # searches are few and costly
    if rng.random() < 0.55:
        z = shot.z
        if rng.random() < 0.3:
            cover = blurs.caption(side, rng)
            z = z + cover * (rng.choice([0, 1, 1, rng.random()], (3, 1, 1)) - z)
            z = sim.jpeg(z, int(rng.integers(70, 98)), 2)[0] if rng.random() < 0.5 else z
        yield example(unchanged(Crops.of(z[None])), before, before)


def cropped(example, rng):
    corner = rng.integers((example[0].shape[-1] - SIDE) // judge.CELL + 1, size=2) * judge.CELL
    turns, swap = rng.integers(4), rng.choice([-1, -2])
    for part, step in zip(example, (1, judge.CELL, 2), strict=True):
        part = part[..., *(slice(at // step, (at + SIDE) // step) for at in corner)]
        yield np.rot90(part.swapaxes(-1, swap), turns, (-2, -1))


def loss_of(network, batch):
    planes, wanted, cover = (tensor(np.stack(part)).float() for part in zip(*batch, strict=True))
    with quickly():
        found, fine = network(planes.contiguous(memory_format=torch.channels_last))
    misses = functional.smooth_l1_loss(found[:, :2], wanted[:, :2], beta=0.7)
    gains = [cells[:, :2].logsumexp((2, 3)).diff().clip(min=-8) for cells in (found, wanted)]
    # How bad a bad trial is matters little.
    gain = functional.smooth_l1_loss(*(functional.softplus(g + 1) for g in gains), beta=0.15)
    sharp = functional.binary_cross_entropy_with_logits(found[:, 2], wanted[:, 2])
    caption = functional.binary_cross_entropy_with_logits(fine[:, 0], (3 * cover).clip(0, 1))
    return 0.6 * misses + 4 * gain + 0.5 * sharp + 4 * caption


if __name__ == "__main__":
    given, scenes = arguments(__doc__, 28000)
    network = Network().to(memory_format=torch.channels_last)
    latest = deque(maxlen=KEPT)

    def losses(done):
        rng = np.random.default_rng(done)
        for step in itertools.count(done):
            latest.extend(examples(scenes, rng, searching=step % SEARCHED == 0))
            chosen = rng.integers(len(latest), size=BATCH)
            yield loss_of(network, [cropped(latest[i], rng) for i in chosen])

    with using_threads(1):
        train(network, ("first", "last"), losses, given.steps, given.work / "judge.pt")
    inputs = {"planes": torch.ones(1, 5, 32, 32)}
    exported(network, inputs, given.output or networks.FOLDER / "judge.onnx", ("cells", "captions"))
