"""Trains the tracer, which finds a PSF and a tone curve. It needs PyTorch, and a GPU.

It learns on the searches that it leads itself, from coarse to fine, so it meets its own mistakes.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from fourier import places
from pooled import Learner, Pool, load_weights, parser_for, schedule
from simulation import blurs
from simulation.album import greyed, in_bytes
from simulation.basics import one_of
from simulation.scenes import woven
from torch.nn import functional
from tracer_network import Tracer
from training import DEVICE, exported, halved

from imrestore import networks
from imrestore.blur.curve import TOE
from imrestore.blur.trial import START_GAMMA

SIDE = 288  # pixels, of a photograph
WIDEST = 64  # and of its blur
SHAPES = {"shake": 62, "motion": 10, "disk": 14, "gaussian": 4, "none": 4}
SHAPES |= {"passed on": 3, "portrait": 3}
SEARCHES = 12  # that go on side by side, so that one step is not like the last
NOISE = 0.003  # over the scene's power at one radian a pixel, in the error that is minimised


class Level(NamedTuple):
    size: int  # to which the photographs are reduced
    crops: tuple[int, ...]  # the sides that may be cut from that
    window: int  # the side of the PSF
    share: float  # of the batch, since large pictures are costly


LEVELS = [Level(32, (32,), 16, 1), Level(48, (48,), 24, 1), Level(72, (72,), 24, 0.75)]
LEVELS += [Level(104, (104,), 32, 0.5), Level(144, (144,), 48, 0.3)]
LEVELS += [Level(200, (200,), 56, 0.16), Level(288, (200, 200, 288), 80, 0.14)]


def case(album, rng):
    """A photograph, its scene, its PSF and its gamma."""
    both = [album.scene(SIDE, rng, drawn=0.17) for _ in range(rng.integers(1, 3))]
    scene = max(both, key=lambda image: abs(np.diff(image[1, ::4, ::4])).mean())
    scene = blurs.with_boards(scene, album, rng) if rng.random() < 0.05 else scene
    scene = woven(scene, rng).clip(0, 1) if rng.random() < 0.02 else scene
    scene = blurs.lit(greyed(scene) if rng.random() < 0.12 else scene, rng)
    match kind := one_of(rng, SHAPES):
        case "none":
            shot = blurs.photograph(scene, np.ones((1, 1), "f"), rng)
        case "passed on":
            shot = blurs.passed_on(scene, rng)
        case "portrait":
            shot = blurs.before_a_soft_ground(scene, blurs.drawn_psf(rng), rng)
        case _:
            widest = WIDEST if kind in ("shake", "motion") else WIDEST * 2 // 3
            psf = max(
                (blurs.drawn_psf(rng, widest, kind) for _ in range(rng.integers(1, 3))), key=np.size
            )
            roll = rng.uniform(0, 0.12) if rng.random() < 0.25 else 0
            shot = blurs.photograph(scene, psf, rng, roll=roll)
    shot = blurs.captioned(shot, rng) if rng.random() < 0.04 else shot
    z = greyed(shot.z) if np.array_equal(scene[0], scene[1]) else shot.z
    psf = np.pad(shot.psf, [(2 * WIDEST - n // 2,) * 2 for n in shot.psf.shape])
    psf = psf[None, WIDEST:-WIDEST, WIDEST:-WIDEST]
    return in_bytes(z), in_bytes(shot.clean), psf.astype("f2"), np.float32(shot.gamma)


def light_of(stored, gamma):
    return (stored.clip(0) + TOE) ** gamma


def reduced(image, size):
    """As `Crops.reduced` does, under the tone curve that the search assumes at first."""
    if size == SIDE:
        return image / 255
    light = light_of(image / 255, START_GAMMA).mean(1, keepdim=True)
    light = functional.interpolate(light, (size, size), mode="bicubic", antialias=True)
    return light.clip(0) ** (1 / START_GAMMA) - TOE


def placed(psf, factor, shifts, side, weight):
    """The PSF on a picture that is downscaled by `factor`, shifted, in a window of this side."""
    away = places(side, psf)[:, None] - places(psf.shape[-1], psf) / factor
    down, across = weight(away - shifts[..., None, None]).split(1, 1)
    psf = (down @ psf @ across.mT).clip(0)
    return psf / (psf.sum((2, 3), keepdim=True) + 1e-9)


def lanczos(away):
    return away.sinc() * (away / 2).sinc() * (away.abs() < 2)


def centred(psf, ratio, side):
    """Enlarged by this ratio, with its centre of mass in the middle, as the search does it."""
    at = places(psf.shape[-1], psf)
    centre = torch.cat([psf.sum(3) @ at, psf.sum(2) @ at], 1)
    shifts = -centre.round() if ratio == 1 else -centre * ratio
    return placed(psf, 1 / ratio, shifts, side, lambda away: (1 - away.abs() / ratio).clip(0))


def wiener_error(psf, true_psf, factor):
    """The error of Wiener's filter for this PSF on a typical scene, at the best shift. Most of what
    the true PSF would leave is taken off. It also returns that shift.
    """
    side = psf.shape[-1]
    w = math.pi * (places(2 * side, psf) + 0.5) / side
    scene = (w[:, None] ** 2 + w**2) ** -1.2

    def waves(at):
        turn = at[..., None] * w
        return torch.complex(turn.cos(), -turn.sin())

    def response(taps, factor):
        each = waves(places(taps.shape[-1], taps) / factor)
        return each.T @ taps.cfloat() @ each

    K, true = response(psf, 1), response(true_psf, factor)
    wiener = K.conj() / (K.real**2 + K.imag**2 + NOISE / scene)
    shifts = psf.new_zeros(len(psf), 2)
    for steps in (places(side // 2 + 1, psf), places(17, psf) / 8):
        down, across = waves(shifts[..., None] + steps).split(1, 1)
        best = (down @ (scene * wiener.detach() * true) @ across.mT).real.flatten(1).argmax(1)
        shifts = shifts + steps[torch.stack([best // len(steps), best % len(steps)], 1)]
    down, across = waves(shifts).split(1, 1)
    miss = wiener * true * down[..., None] * across[..., None, :] - 1
    error = scene * (miss.real**2 + miss.imag**2) + NOISE * (wiener.real**2 + wiener.imag**2)
    least = NOISE / (true.abs() ** 2 + NOISE / scene)
    return (error - 0.8 * least).mean((1, 2, 3)), shifts


def shifted(image, shifts):
    side = image.shape[-1]
    down, across = lanczos(
        places(side, image) - places(side, image)[:, None] - shifts[..., None, None]
    ).split(1, 1)
    down, across = (m / m.sum(3, keepdim=True).clip(0.5) for m in (down, across))
    return down @ image @ across.mT


def loss(network, z, clean, valid, true_psf, true_gamma, factor, psf, gamma):
    light, truth = (light_of(each, gamma).mean(1, keepdim=True) for each in (z, clean))
    stored = light ** (1 / gamma) - TOE
    turn = network(torch.cat([light, stored, valid], 1), psf, gamma)
    error, shifts = wiener_error(turn.psf, true_psf, factor)

    # A far piece that no clue shows should not cover the whole window in haze.
    wanted = placed(true_psf, factor, shifts, psf.shape[-1], lanczos)
    entropy = (wanted * ((wanted + 1e-5).log() - (turn.psf + 1e-5).log())).sum((1, 2, 3)).clip(0)

    rim = z.shape[-1] // 8
    slope = light / (stored + 0.2) * gamma
    misses = (turn.sharp - shifted(truth, shifts)) / (slope + slope.mean((2, 3), keepdim=True))
    down, across = misses.diff(dim=2)[..., 1:], misses.diff(dim=3)[..., 1:, :]
    misses = (0.3 * misses**2)[..., 1:, 1:] + (down**2 + across**2) / 2
    likeness = functional.cosine_similarity(turn.fitted.flatten(1), wanted.flatten(1))
    latent = (valid[..., 1:, 1:] * misses)[..., rim:-rim, rim:-rim].mean((1, 2, 3))

    # The curve shows, and matters, only as far as there is a blur.
    blur = 1 - wanted.amax((1, 2, 3))
    off = (turn.gamma.flatten() / true_gamma).log()
    tone = blur * functional.smooth_l1_loss(off, torch.zeros_like(off), reduction="none", beta=0.03)

    terms = {
        "error": (error + 0.01).log().mean(),
        "entropy": (entropy + 0.15).log().mean(),
        "latent": (latent + 2e-5).log().mean(),
        "fit": (1.02 - likeness).log().mean(),
        "tone": tone.mean(),
    }
    total = (
        terms["error"] + terms["entropy"] + terms["fit"] + 3 * terms["latent"] + 3 * terms["tone"]
    )
    return total, terms | {"psf": turn.psf, "gamma": turn.gamma}


def search(cases, take_turn, rng=None):
    """Yields the figures of each turn. With `rng`, it varies as searches in the product may."""
    count = len(cases[0])
    psf = torch.ones(count, 1, 1, 1, device=DEVICE)
    gamma, size = START_GAMMA * psf, None
    for level in LEVELS:
        if rng and level is not LEVELS[-1] and rng.random() < (0.15 if size else 0.3):
            continue
        side = rng.choice(level.crops) if rng else level.size
        count = math.ceil(len(cases[0]) * level.share / (1 + (side == SIDE))) if rng else count
        z, clean, true_psf, true_gamma = (part[:count] for part in cases)
        clipped = ((z >= 254).sum(1, keepdim=True) > 1).float()
        valid = (functional.adaptive_avg_pool2d(clipped, level.size) < 0.5).float()
        cut = (level.size - side) // 2
        images = [reduced(z, level.size), reduced(clean, level.size), valid]
        images = [image[..., cut : cut + side, cut : cut + side] for image in images]
        truth = true_psf.float(), true_gamma, torch.full((), SIDE / level.size, device=DEVICE)
        ratio, size = level.size / (size or level.size), level.size
        psf, gamma = psf[:count], gamma[:count]
        for _ in range(rng.integers(1, 4 + (level is LEVELS[-1])) if rng else 2):
            psf, ratio = centred(psf, ratio, level.window), 1
            if rng:
                psf, gamma = disturbed(psf, gamma, truth[0], SIDE / size)
            figures = take_turn(*images, *truth, psf, gamma)
            psf, gamma = figures.pop("psf"), figures.pop("gamma").clip(1, 2.6)
            faint = rng.uniform(0.002, 0.015) if rng else 0.005
            psf = psf * (psf > faint * psf.amax((2, 3), keepdim=True))
            psf = psf / psf.sum((2, 3), keepdim=True)
            yield size, figures


def disturbed(psf, gamma, true_psf, factor):
    """A few PSFs become the true ones, as if a user gave them, and some gammas start anew."""
    given, anew, anywhere = (torch.rand_like(gamma) < share for share in (0.02, 0.08, 0.03))
    exact = placed(true_psf, factor, psf.new_zeros(len(psf), 2), psf.shape[-1], lanczos)
    gamma = torch.where(given | anew, START_GAMMA, gamma)
    gamma = torch.where(anywhere, 1 + 1.5 * torch.rand_like(gamma), gamma)
    return torch.where(given, exact, psf), gamma


def turns(pool, learner, batch):
    rng, searches = np.random.default_rng(0), [iter(())] * SEARCHES
    while True:
        n = rng.integers(SEARCHES)
        if next(searches[n], None):
            yield
        else:
            searches[n] = search(pool.batch(batch), learner.step, rng)


@torch.no_grad()
def report(network, pool):
    """The figures for held-out pictures at the end of a middle level, and of the last."""
    cases = [part[:256] for part in pool.held_out]
    figures = dict(search(cases, lambda *batch: loss(network, *batch)[1]))
    return "; ".join(
        ", ".join(f"{name} {figure:.3f}" for name, figure in figures[level.size].items())
        for level in LEVELS[3::3]
    )


class InUse(torch.nn.Module):
    def __init__(self, network):
        super().__init__()
        self.tracer = network

    def forward(self, planes, psf, gamma):
        return self.tracer(planes, psf, gamma)[:2]


def export(network, path):
    inputs = {"planes": torch.rand(2, 3, 32, 48), "psf": torch.rand(1, 1, 16, 24)}
    inputs["gamma"] = torch.ones(1, 1, 1, 1)
    sizes = {"planes": {0: "crops", 2: "rows", 3: "columns"}, "psf": {2: "height", 3: "width"}}
    exported(InUse(network), inputs, path, ("next_psf", "next_gamma"), sizes)
    halved(path)


if __name__ == "__main__":
    given = parser_for(__doc__, seconds=1000, batch=256).parse_args()
    torch.manual_seed(0)
    path = given.output or networks.FOLDER / "tracer.onnx"
    network = Tracer()
    if given.start:
        network.load_state_dict(torch.load(given.start, DEVICE))
    plan = schedule(given)
    pool = Pool(case, given)
    learner = Learner(network, loss, (0.006, 0.001), not given.eager, compiled=False)
    for (steps, pace, is_due), _ in zip(plan, turns(pool, learner, given.batch), strict=False):
        learner.set_pace(pace)
        if is_due:
            torch.save(network.state_dict(), path.with_suffix(".pt"))
            print(f"{steps} steps, {pool.count} cases: {report(network, pool)}", flush=True)
    pool.close()
    export(network, path)
