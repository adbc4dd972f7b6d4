"""Pictures that are made of waves: radar, ultrasound and MRI. Each function returns a grey picture
and its expectation, or for MRI its true values and one part of its complex noise.
"""

import numpy as np
from scipy import ndimage

from simulation.basics import between, blurred, field, resized


def anatomy(side, rng):
    """Organs, cavities, bright walls and layers, on [0, 1]."""
    rows, columns = np.indices((side, side)) + 6 * np.stack([field(side, 30, rng) for _ in "yx"])
    image = 0.45 + rng.uniform(0, 0.08) * field(side, between(rng, 6, 50), rng)
    for _ in range(rng.integers(1 + side // 20)):
        (y, x), turn, size = rng.uniform(0, side, 2), rng.normal(0, 0.6), between(rng, 4, 150)
        along = ((rows - y) + 1j * (columns - x)) * np.exp(1j * turn) / size
        away = np.hypot(along.real * between(rng, 1, 5), along.imag)
        image += (away < 1) * rng.uniform(0, 1) * (rng.uniform(0, 0.8) - image)
        wall = np.exp(-(((away - 1) * size / between(rng, 1.5, 8)) ** 2))
        image += rng.choice([0, 0.5]) * wall * (rng.random() + field(side, 25, rng) / 3).clip(0, 1)
    return image.clip(0, 1).astype("f")


def _speckled(power, widths, looks, rng):
    """The intensity of many scatterers under a Gaussian response, and its expectation."""
    waves = rng.standard_normal((2 * looks, *power.shape), "f") * np.sqrt(power, dtype="f")
    gain = np.sum(ndimage.gaussian_filter(np.pad([[1.0]], 12), widths) ** 2)
    intensity = np.mean(ndimage.gaussian_filter(waves, (0, *widths)) ** 2, axis=0) / gain
    return intensity + 1e-20, ndimage.gaussian_filter(power, np.divide(widths, 2**0.5))


def _with_point_targets(power, rng):
    points = rng.random(power.shape) < rng.choice([0, between(rng, 1e-4, 3e-3)])
    return power * (1 + points * between(rng, 10, 300) * rng.pareto(1.5, power.shape).clip(0, 50))


def _radar(scene, rng):
    power = (scene + between(rng, 0.03, 0.6)) ** rng.uniform(1, 3.5)
    widths = rng.uniform(0.2, 1.1) * np.exp(rng.normal(0, 0.15, 2))
    looks = rng.choice([1, round(between(rng, 1, 16))])
    return _speckled(_with_point_targets(power, rng), widths, looks, rng)


def intensity(scene, rng):
    return _radar(scene, rng)


def amplitude(scene, rng):
    z, expected = map(np.sqrt, _radar(scene, rng))
    return z, expected * np.mean(z / expected)


def logarithm(scene, rng):
    """Radar in decibels, perhaps after its intensity was smoothed a little."""
    z, expected = _radar(scene, rng)
    z, expected = np.log(ndimage.gaussian_filter(z, rng.uniform(0, 0.9))), np.log(expected)
    return z, expected + np.mean(z - expected)


def _tissue(scene, rng):
    """With layers that face the probe, and shadows and fluid that give next to no echo."""
    side = len(scene)
    flakes = rng.standard_normal(scene.shape, "f")
    flakes = ndimage.gaussian_filter(flakes, (between(rng, 0.7, 2), between(rng, 3, 12)))
    layered = (field(side, 25, rng) + rng.normal()).clip(0, 1) * rng.uniform(0, 0.08)
    shadows = (field(side, between(rng, 12, 50), rng) + rng.normal(0, 0.7)).clip(0, 1.5)
    return scene + layered * (flakes / flakes.std()).clip(0) - rng.uniform(0, 0.5) * shadows


def _processed(pair, rng):
    """A scanner fills the dark holes of its speckle, smooths across the beams, and sharpens."""
    holes = (blurred(pair, 1.5)[0] - pair[0]).clip(0) * rng.uniform(0, 0.9)
    pair = pair + np.stack([holes, 0 * holes + holes.mean()])
    pair = ndimage.gaussian_filter(pair, (0, rng.uniform(0, 0.9), rng.uniform(0, 1.8)))
    pair[0] += rng.uniform(0, 0.6) * (ndimage.gaussian_filter(pair[0], 2) - pair[0])
    return pair + rng.choice([0, rng.random()]) * (pair - blurred(pair, 1.5))


def ultrasound(scene, rng):
    """Formed on a grid of beams, compressed, and drawn on another grid as part of a fan."""
    side, real = len(scene), rng.random() < 0.7
    zoom = between(rng, 0.6, 3.2) if real else 1
    small, decibels = max(int(1.1 * side / zoom), 8), rng.uniform(45, 90)
    scene = resized(scene[None], small)[0] * rng.uniform(0.25, 0.8)
    power = 10 ** (decibels * (_tissue(scene, rng) if real else scene) / 10)
    axial, looks = rng.uniform(0.5, 1.5), round(between(rng, 1, 7))
    widths = axial, min(axial * between(rng, 1.2, 4), 4)
    pair = _speckled(_with_point_targets(power, rng), widths, looks, rng)
    z, expected = 10 * np.log10(pair) / decibels
    if real and rng.random() < 0.7:  # scatterers lie in clumps, which coarsen the grain
        clumps = rng.standard_normal(z.shape, "f")
        clumps = ndimage.gaussian_filter(clumps, np.multiply(widths, rng.uniform(1, 2.2)))
        z = z + rng.uniform(0.2, 1.2) * np.std(z - expected) / clumps.std() * clumps
    pair = np.stack([z, expected + np.mean(z - expected)]).astype("f")
    pair = _processed(pair, rng) if real else pair
    rows, columns = np.indices((side, side)) - side / 2
    apex = side * rng.choice([1e3, between(rng, 0.9, 6)]) * np.exp(1j * rng.normal(0, 0.2))
    place = rows + 1j * columns + apex
    beams = np.stack([abs(place) - abs(apex), np.angle(place / apex) * abs(apex)]) / zoom
    pair = np.stack([ndimage.map_coordinates(a, beams + small / 2, mode="mirror") for a in pair])
    pair += rng.uniform(0.1, 0.55) - np.median(pair[1])
    pair = rng.uniform(0.7, 1.3) * pair.clip(0) ** rng.choice([1, rng.uniform(1, 2.2)])
    if real:  # the receiver's own noise, a black level, and the fan's edges
        pair[0] += between(rng, 1e-4, 4e-3) * field(side, 1, rng)
        pair += rng.choice([0, between(rng, 0.004, 0.05)])
        pair *= abs(beams[1] + rng.normal(0, small / 5)) < between(rng, 0.3, 1.5) * small
    return pair


def magnitude(scene, rng):
    """An MRI slice, with air around it. Filling k-space with zeros widens its noise."""
    side = len(scene)
    away = np.hypot(*(np.indices(scene.shape) - rng.uniform(0.2, 0.8, (2, 1, 1)) * side)) / side
    body = away * (1 + 0.1 * field(side, side / 6, rng)) < rng.uniform(0.25, 0.55)
    scene = blurred((scene * body)[None], rng.uniform(0.4, 1))[0]
    waves = blurred(rng.standard_normal((2, side, side), "f"), rng.choice([0, rng.uniform(0, 0.8)]))
    waves *= between(rng, 0.005, 0.15) / waves.std()
    return np.hypot(scene + waves[0], waves[1]), scene, waves[0]
