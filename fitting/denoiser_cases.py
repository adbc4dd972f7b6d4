"""An endless, seeded supply of noisy crops for the learned priors, each with what it is told."""

import itertools
from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np
import simulation as sim
from simulation import drawings

from imrestore.noise.profile import CENTRES, NoiseProfile
from imrestore.noise.tone import Tone
from imrestore.operators.basis import opponent
from imrestore.priors import learned
from imrestore.priors.collaborative import quickly_filtered
from imrestore.priors.smoothing import smoothed
from imrestore.priors.weighting import LEVEL_WIDTH

GUESSED = 0.8  # the share of the crops that come with the nonlocal filter's result
ESTIMATED = (0.15, 0.38)  # the share whose noise is estimated, without and with developed noise
RECENT, USES = 4000, 5  # a crop costs as much to make as to learn from, so it is used several times
LAWS = {"camera": 36, "phone": 28, "developed": 9, "white": 6, "photons": 10, "none": 8}
LAWS |= {"grain": 3, "printed": 1, "starlight": 3, "ultrasound": 7, "logarithm": 4}
SCENES = {"photograph": 50, "texture": 26, "woven": 8, "soft": 3, "specimen": 2}
SCENES |= {drawings.heap: 2, drawings.graphic: 3, drawings.listing: 2, drawings.drawing: 2}
SCENES |= {drawings.cells: 2}


def expected(z, clean):
    """The mean of z, which clipping and a tone curve have shifted by a function of the value. The
    package undoes that later, from more of the picture than a network sees.
    """
    means = []
    for noisy, x in zip(z, clean.clip(0, 1), strict=True):
        powers = np.stack([x**0, x, x**3, np.exp(-8 * x), np.exp(-30 * x), x**10]).reshape(6, -1)
        gram = (powers @ powers.T).astype(float) + 3 * np.eye(6)
        means.append(np.linalg.solve(gram, powers @ (noisy - x).ravel()) @ powers)
    return clean + np.reshape(means, z.shape).astype("f")


def crops(z, clean, profile, levels, side, rng):
    """The network's inputs and the noise that it should find, for each square of this side."""
    guessed, clean = rng.random() < GUESSED, expected(z, clean) if profile.tone else clean
    guess = quickly_filtered(z, profile, levels) if guessed else z
    planes = learned.network_planes(z, guess, 1.0 if levels is None else levels, profile)
    noise = np.zeros_like(planes[:3])
    noise[: len(z)] = np.tensordot(opponent(len(z)), z - clean, 1) / learned.unit_of(profile)
    # They start anywhere, so that nothing is learned of where JPEG's blocks lie.
    room, description = z.shape[-1] - side, learned.noise_description(profile, guessed)
    starts = [np.linspace(rng.integers(8), room - rng.integers(8), room // side + 1) for _ in "yx"]
    windows = [
        np.s_[:, i : i + side, j : j + side]
        for i in starts[0].astype(int)
        for j in starts[1].astype(int)
    ]
    return [(planes[window], description, noise[window]) for window in windows]


def known(scenes, side, rng):
    """Noise that is known, and mostly white, or only JPEG's artefacts."""
    clean = scenes.drawn(2 * side, rng, SCENES)
    if rng.random() < 0.6:  # most cameras and formats record colour less finely than brightness
        grey = clean.mean(axis=0)
        clean = (grey + sim.blurred(clean - grey, rng.uniform(0.5, 1.5))).clip(0, 1)
    clean = clean.mean(axis=0, keepdims=True) if rng.random() < 0.2 else clean
    if rng.random() < 0.1:
        subsampling = 1 + (rng.random() < 0.8)
        z, tables = sim.jpeg(clean, int(sim.between(rng, 8, 90)), subsampling)
        return crops(
            z, clean, NoiseProfile.white(0, len(z)).with_jpeg(tables, subsampling), None, side, rng
        )
    if rng.random() < 0.06:  # as in a mean of many shots: far below the scene's finest detail
        slopes = np.linspace(-1, 1, len(CENTRES)) * rng.uniform(0, 2.5, (len(clean), 1))
        slopes[1:] -= rng.uniform(0, 3)
        profile = NoiseProfile(sim.between(rng, 1e-4, 5e-3) ** 2 * np.exp(slopes))
        return crops(clean + profile.drawn(clean, rng), clean, profile, None, side, rng)
    sigma = sim.between(rng, *((8, 55) if rng.random() < 0.75 else (1.5, 90))) / 255
    noise = sigma * rng.standard_normal(clean.shape, "f")
    z, profile = clean + noise, NoiseProfile.white(sigma * np.exp(rng.normal(0, 0.03)), len(clean))
    if (
        clipping := rng.random()
    ) < 0.1:  # where one colour is blown, the others no longer follow it
        clean = (light := sim.between(rng, 1.3, 4) * clean).clip(0, 1)
        z = (light if rng.random() < 0.5 else clean) + noise
    if clipping < 0.3:
        z, profile = z.clip(0, 1), replace(profile, tone=Tone(0, 1, 1))
    return crops(z, clean, profile, None, side, rng)


def estimated(scenes, side, rng, developed):
    """Any shot, with what the package makes of its noise, so the network learns how far to trust
    that. It needs the estimator to have been fitted. Unless `developed`, it leaves out the noise
    that the network for cameras takes.
    """
    from imrestore.noise import recognised

    shot = sim.shot(scenes, 2 * side + 8, rng, LAWS)
    noise = recognised(shot.z[None])
    if noise.has_outliers or not noise.sigma:
        return []
    if shot.tables is not None and rng.random() < 0.85:  # a converted file has lost them
        noise = noise.compressed(shot.tables, shot.subsampling, len(shot.z))
    z, profile = shot.z - np.float32(noise.black), noise.profile_for(len(shot.z))
    if learned.is_developed(profile) and not developed:
        return []
    levels = (
        profile.level(smoothed(z.mean(axis=0), LEVEL_WIDTH)) if len(profile.gains) > 1 else None
    )
    return crops(z, shot.clean - np.float32(noise.black), profile, levels, side, rng)


def turned(planes, description, noise, rng):
    """Another example for next to nothing: mirrored, transposed, or with red and blue swapped."""
    if rng.random() < 0.5:
        signs, order = np.ones((len(planes), 1, 1), "f"), [*range(7), 9, 8, 7, 12, 11, 10]
        signs[[1, 4]] = -1
        planes, noise = signs * planes[order], signs[:3] * noise
    flips, swap = [axis for axis in (1, 2) if rng.random() < 0.5], rng.integers(1, 3)
    planes, noise = (np.flip(a, flips).swapaxes(1, swap) for a in (planes, noise))
    return planes, description, noise


def batches(scenes, side, size, seed, developed):
    """Yields batches of `size` crops without end."""
    rng, recent = np.random.default_rng(seed), deque(maxlen=RECENT)
    read, share = partial(estimated, developed=developed), ESTIMATED[developed]
    made = {read: 0, known: 0}
    for shown in itertools.count(0, size):
        while (count := sum(made.values())) < RECENT / 10 + shown / USES:
            source = read if made[read] < share * count else known
            recent += (new := source(scenes, side, rng))
            made[source] += len(new)
        examples = [turned(*recent[i], rng) for i in rng.integers(len(recent), size=size)]
        yield [np.stack(column) for column in zip(*examples, strict=True)]
