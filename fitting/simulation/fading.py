"""Prints and slides whose dyes have faded and whose paper has yellowed, as scanners save them."""

import numpy as np
from PIL import Image

from simulation.album import greyed, linear, srgb
from simulation.basics import as_array, between, one_of

SIDE = 48  # of the sample of a picture's pixels


def _each(values):
    return np.asarray(values, "f")[:, None, None]


def _sample(album, rng):
    picture = album.pictures[rng.integers(len(album.pictures))]
    width, height = (n * rng.uniform(0.45, 1) for n in picture.size)
    left, top = rng.random(2) * (picture.width - width, picture.height - height)
    box = left, top, left + width, top + height
    return as_array(picture.resize((SIDE, SIDE), Image.NEAREST, box))


def _stretched(image, axis, clipped, share):
    """A `share` of the way to the full range, with so many percent `clipped` at each end."""
    low, high = np.percentile(image, [clipped, 100 - clipped], axis, keepdims=True).astype("f")
    full = (image - low) / np.maximum(high - low, 0.25)
    return (image + share * (full - image)).clip(0, 1)


def fresh(album, rng):
    """So varied that no picture can be known by its colours, while greys stay grey."""
    scene = _sample(album, rng)
    if rng.random() < 0.35:
        rows = rng.integers(SIDE // 5, SIDE // 2)
        scene[:, :rows] = _sample(album, rng)[:, :rows]
    grey = scene.mean(axis=0)
    colour = scene - grey
    turn = rng.normal(0, 0.2) if rng.random() < 0.8 else rng.uniform(0, 2 * np.pi)
    quarter = (np.roll(colour, 1, 0) - np.roll(colour, -1, 0)) / 3**0.5
    scene = grey + between(rng, 0.75, 1.6) * (np.cos(turn) * colour + np.sin(turn) * quarter)
    scene = scene.clip(0, 1) ** between(rng, 0.8, 1.35)
    return _stretched(scene, None, between(rng, 0.05, 1), rng.choice([0, rng.random(), 1, 1]))


def _as_taken(scene, rng):
    """Haze, the exposure and the light leave many a fresh picture short of the full range."""
    black = rng.uniform(0, 0.13) + rng.normal(0, 0.012, 3)
    white = 1 - rng.uniform(0, 0.3) * rng.random()
    warmth = rng.normal(0.02, 0.05) * np.array([0.4, 0, -1]) + rng.normal(0, 0.01, 3)
    return _each(black) + _each(white * (1 + warmth) - black) * scene


def _dyes_faded(scene, rng):
    """Each dye loses a share of its density, unevenly, and the paper is stained."""
    floor = between(rng, 0.004, 0.02)
    density = -np.log10(floor + (1 - floor) * linear(scene))
    kept = rng.uniform([0.4, 0.65, 0.55], 1)  # cyan usually goes first
    kept = rng.uniform(0.5, 1.05) * (rng.permutation(kept) if rng.random() < 0.5 else kept)
    bends = np.exp(rng.normal(0, rng.choice([0.12, 0.12, 0.25]), 3))
    yellow = rng.uniform([0.1, 0.3, 0.6], [1, 1, 2.2]) if rng.random() < 0.75 else rng.random(3)
    stain = rng.choice([0.15, 0.15, 0.4, 0.7]) * rng.random() * yellow
    left = 2 * _each(kept) * (density.clip(0) / 2) ** _each(bends) + _each(stain)
    overlap = np.eye(3) + rng.uniform(0, rng.choice([0.08, 0.08, 0.25]), (3, 3))
    return srgb(10 ** -np.tensordot(overlap / overlap.sum(1, keepdims=True), left, 1))


def _cast(scene, rng):
    """Any other drift of each channel's black, white and middle."""
    grey = scene.mean(axis=0)
    scene = grey + rng.uniform(0.5, 1) * (scene - grey)
    black = (rng.uniform(0, 0.25) + rng.normal(0, 0.09, 3)).clip(-0.05, 0.45)
    white = (rng.uniform(0.7, 1.05) + rng.normal(0, 0.08, 3)).clip(0.55, 1.1)
    bends = np.exp(rng.normal(0, 0.12) + rng.normal(0, 0.18, 3))
    return _each(black) + _each(white - black) * scene ** _each(bends)


def _scanned(image, rng):
    """Most scanners stretch the levels by themselves, which hides the fading and leaves a cast."""
    way = one_of(rng, {"as it is": 55, "together": 20, "each channel": 15, "white": 10})
    if way == "as it is":
        return image
    if way == "white":
        return image / np.percentile(image, rng.uniform(96, 100), (1, 2), keepdims=True)
    axis = None if way == "together" else (1, 2)
    image = _stretched(image, axis, between(rng, 0.1, 2), min(rng.uniform(0.4, 1.4), 1))
    return image ** between(rng, 0.8, 1.4)


def _toned(grey, rng):
    warmth = np.array([-0.3, 0, rng.uniform(0.3, 2)]) * between(rng, 0.05, 1)
    warmth = rng.choice([0, 1, -0.4], p=[0.3, 0.63, 0.07]) * warmth
    paper = 1 - rng.choice([0, 0.12]) * rng.random() * np.array([0, 0.5, 2]) * warmth.any()
    toned = _each(paper) * grey.clip(0) ** _each(1 + warmth)
    if warmth[2] > 0 and rng.random() < 0.25:  # a yellow stain takes the blue out of the shadows
        stain = rng.uniform(0, 0.25)
        toned[2] = (toned[2] - stain) / (1 - stain)
    return toned


def _monochrome(scene, is_faded, rng):
    """A grey or toned print, and the fresh one in grey."""
    scan = truth = _stretched(greyed(scene) ** between(rng, 0.8, 1.7), None, 0.2, 1)
    if is_faded:
        black = rng.uniform(0.04, 0.45)
        white = rng.uniform(max(black + 0.3, 0.5), 1)
        scan = black + (white - black) * scan ** between(rng, 0.8, 1.2)
    if rng.random() < 0.35:  # cracks and worn edges bare the paper, which is lighter than the scene
        bare = rng.random((SIDE, SIDE)) < between(rng, 0.002, 0.025)
        bare = bare * rng.uniform(0.2, 1.3, bare.shape).clip(0, 1)
        scan, truth = scan + bare * (rng.uniform(0.85, 1) - scan), truth + bare * (1 - truth)
    stains = rng.uniform(0, 0.012) * rng.standard_normal((3, 4, 4))
    return _toned(scan, rng) + stains.repeat(SIDE // 4, 1).repeat(SIDE // 4, 2), truth


def case(album, rng):
    """A sample of the scan, that of the fresh picture, and whether it is faded and monochrome."""
    truth = fresh(album, rng)
    is_faded, is_monochrome = rng.random(2) < (0.6, 0.16)
    if is_monochrome:
        scan, truth = _monochrome(truth, is_faded, rng)
    elif is_faded:
        scan = _scanned((_dyes_faded if rng.random() < 0.75 else _cast)(truth, rng), rng)
    else:
        scan = truth = _as_taken(truth, rng) if rng.random() < 0.55 else truth
    scan = scan + rng.choice([0, between(rng, 0.001, 0.012)]) * rng.standard_normal(scan.shape, "f")
    scan = np.rint(255 * scan.clip(0, 1)) / 255
    return scan.astype("f2"), truth.astype("f2"), np.array([is_faded, is_monochrome], "f2")
