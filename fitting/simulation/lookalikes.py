"""Small things in a scene that are not dust: twigs, fur, rods, beads, lights and fences."""

import numpy as np
from PIL import Image, ImageDraw

from simulation.basics import between, blurred, field

FINER = 3  # strokes are drawn this many times larger


def _cover(side, paths, rng):
    """Each path is its places as complex numbers, its width and its opacity."""
    pen = ImageDraw.Draw(page := Image.new("L", (FINER * side,) * 2))
    for places, width, opacity in paths:
        points = (FINER * places).view(float).tolist()
        pen.line(points, int(255 * opacity), max(round(FINER * width), 1), "curve")
    cover = np.asarray(page.reduce(FINER), "f")[None] / 255
    return blurred(cover, rng.uniform(0, 0.8))[0]


def twigs(side, rng):
    """They come in from outside, fork and grow thinner."""
    paths, crookedness = [], between(rng, 0.05, 0.35)

    def grow(start, heading, width):
        headings = heading + rng.normal(0, crookedness, rng.integers(3, 10)).cumsum()
        places = start + np.r_[0, 3 * np.exp(1j * headings).cumsum()]
        paths.append((places, width, 1))
        if width > 0.7 and len(paths) < 150:
            grow(places[-1], headings[-1] + rng.normal(0, 0.2), width * rng.uniform(0.7, 0.95))
            grow(places[-1], headings[-1] + rng.normal(0, 0.9), width * rng.uniform(0.35, 0.7))

    for _ in range(rng.integers(1, 4)):
        grow(-5 + 1j * rng.uniform(0, side), rng.normal(0, 0.5), between(rng, 1.5, 6))
    return _cover(side, paths, rng)


def boughs(side, rng):
    """Long, smooth branches, with clusters of leaves or blossom."""
    paths, leaf = [], between(rng, 1.5, 5)

    def grow(start, heading, width):
        steps = rng.integers(8, 50)
        bends = rng.normal(0, 0.015) + rng.normal(0, 0.04, steps)
        headings = heading + bends.cumsum()
        places = start + np.r_[0, 4 * np.exp(1j * headings).cumsum()]
        paths.append((places, width, 1))
        for at in rng.choice(places, rng.integers(3)):
            for middle in at + 3 * leaf * rng.standard_normal(2 * rng.integers(25)).view(complex):
                paths.append((middle + np.array([0, leaf * 1j ** rng.uniform(0, 4)]), leaf, 1))
        if width > 1.5 and len(paths) < 300:
            for fork in rng.integers(steps, size=2):
                grow(
                    places[fork], headings[fork] + rng.normal(0, 0.6), width * rng.uniform(0.4, 0.8)
                )

    for _ in range(rng.integers(1, 3)):
        grow(-5 + 1j * rng.uniform(0, side), rng.normal(0, 0.4), between(rng, 2.5, 8))
    return _cover(side, paths, rng)


def fence(side, rng):
    """Two crossing rows of wires or bars."""
    pitch, width = between(rng, 9, 70), between(rng, 0.8, 4)
    along, paths = np.linspace(-side, side, 60), []
    turn = rng.choice([0, np.pi / 4, rng.uniform(0, np.pi)])
    kinks = rng.choice([0, rng.uniform(0, 0.06)]) * pitch * np.sin(2 * np.pi * along / pitch)
    for way in np.exp(1j * (turn + np.array([0, rng.uniform(1.1, 2)]))):
        for away in np.arange(-side, side, pitch) + rng.uniform(0, pitch):
            paths.append((side * (0.5 + 0.5j) + way * (along + 1j * (away + kinks)), width, 1))
    return _cover(side, paths, rng)


def strands(side, rng):
    """Fur, grass, rain or the trails of stars, which all follow one flow."""
    flow = rng.uniform(0, np.pi) + between(rng, 0.05, 1) * field(side, side / 4, rng)
    length, width, paths = between(rng, 4, 30), between(rng, 0.6, 2.5), []
    for _ in range(int(between(rng, 15, 300))):
        places, astray = [complex(*rng.uniform(-10, side, 2))], rng.normal(0, 0.08)
        for _ in range(int(length * rng.uniform(0.5, 1.5))):
            at = np.clip([places[-1].imag, places[-1].real], 0, side - 1).astype(int)
            places.append(places[-1] + 2 * np.exp(1j * (flow[*at] + astray)))
        paths.append((np.array(places), width * between(rng, 0.6, 1.4), between(rng, 0.15, 1)))
    return _cover(side, paths, rng)


def rods(side, rng):
    """Straws, rims, collars and nails, which are broader or more regular than dust."""
    paths = []
    for _ in range(rng.integers(1, 5)):
        width, bend = between(rng, 4, 12), rng.choice([0, rng.normal(0, 0.04)])
        headings = rng.uniform(0, 2 * np.pi) + bend * np.arange(int(between(rng, width / 2, 40)))
        places = complex(*rng.uniform(0, side, 2)) + 2 * np.exp(1j * headings).cumsum()
        paths.append((places, width, 1))
    return _cover(side, paths, rng)


def collars(side, rng):
    """Collars, cuffs, bows and ears: wedges and crescents with smooth edges, often in pairs."""
    pen = ImageDraw.Draw(page := Image.new("L", (FINER * side,) * 2))
    along = np.linspace(0, 1, 20)
    for _ in range(rng.integers(2, 6)):
        length, width = between(rng, 18, 75), between(rng, 5, 22)
        spine = length * (along + 1j * rng.normal(0, 0.4) * along**2)
        widest = rng.uniform(0.1, 0.9)
        wedge, crescent = np.interp(along, (0, widest, 1), (0, 1, 0)), np.sin(np.pi * along)
        outline = np.r_[spine, (spine + 1j * width * rng.choice([wedge, crescent]))[::-1]]
        outline = outline * 1j ** rng.uniform(0, 4) + rng.uniform(0, 30)
        middle, turn = complex(*rng.uniform(0, side, 2)), 1j ** rng.uniform(0, 4)
        for half in (outline, -outline.conj())[: rng.integers(1, 3)]:
            points = (FINER * (middle + turn * half)).view(float).tolist()
            pen.polygon(points, int(rng.integers(170, 256)))
    return blurred(np.asarray(page.reduce(FINER), "f")[None] / 255, rng.uniform(0.4, 1))[0]


def beads(side, rng):
    """Pearls, buttons and chains, which are evenly spaced along a curve."""
    width, paths = between(rng, 2.5, 9), []
    pitch, start = width * rng.choice([1, between(rng, 1, 4)]), complex(*rng.uniform(0, side, 2))
    headings = rng.uniform(0, 2 * np.pi) + pitch * rng.normal(0, 0.025) * np.arange(-30, 30)
    for string in range(rng.integers(1, 4)):
        places = (pitch * (1 + 0.25 * string) * np.exp(1j * headings)).cumsum()
        places += start - places[30] + 2j * string * width
        ring = width / 4 * np.exp(2j * np.pi * np.arange(10) / 8)
        paths += [(place + ring, width / 2, 1) for place in places]
    return _cover(side, paths, rng)


def bright_stars(side, rng):
    """All have one round profile, and the brightest are burnt out to discs."""
    count, light = int(between(rng, 3e-4, 6e-3) * side**2) + 2, np.zeros((3, side, side), "f")
    tints = np.exp(rng.uniform(0, 0.3) * rng.standard_normal((3, count)))
    light[:, *rng.integers(side, size=(2, count))] = tints * (1 + rng.pareto(1.1, count))
    width, halo = between(rng, 0.6, 2), rng.choice([0, between(rng, 0.02, 0.3)])
    light = blurred(light, width) + halo * blurred(light, 3 * width)
    grain = between(rng, 0.002, 0.02) * rng.standard_normal((side, side), "f")
    return between(rng, 0.6, 5) * width**2 * light + grain


def trailed_stars(side, rng):
    """As a camera on a tripod shows them: drawn out all one way, and fringed with colour."""
    count, light = int(between(rng, 3e-4, 4e-3) * side**2) + 4, np.zeros((3, side, side), "f")
    tints = np.exp(rng.uniform(0.1, 0.5) * rng.standard_normal(count) * np.c_[[-1, 0, 1]])
    light[:, *rng.integers(side, size=(2, count))] = tints * (1 + rng.pareto(0.9, count))
    trail = np.linspace(0, rng.uniform(0, 5), 6)[:, None] * rng.normal(0, 0.7, 2)
    light = np.mean([np.roll(light, shift, (1, 2)) for shift in trail.astype(int)], axis=0)
    width = between(rng, 0.6, 1.5)
    fringe = rng.uniform(0, 0.6) * rng.random((3, 1, 1)) ** 2 * blurred(light, 2 * width)
    return between(rng, 1, 6) * width**2 * (blurred(light, width) + fringe)


def bulbs(side, rng):
    """Fairy lights, studs or holes: discs of about one size, strewn about some places."""
    width, paths = between(rng, 3, 10), []
    for middle in rng.uniform(0, side, 2 * rng.integers(1, 5)).view(complex):
        offsets = rng.standard_normal(2 * int(between(rng, 3, 50))).view(complex)
        for place in middle + between(rng, 12, 70) * offsets:
            size = width * between(rng, 0.85, 1.15)
            paths.append((place + size / 4 * np.exp(2j * np.pi * np.arange(10) / 8), size / 2, 1))
    return _cover(side, paths, rng)


def wires(side, rng):
    """Cables, railings and joints, in rows that are whole or dashed."""
    paths = []
    for _ in range(rng.integers(1, 3)):
        way = np.exp(1j * rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)]))
        pitch, width, spread = between(rng, 5, 40), between(rng, 0.6, 4), rng.normal(0, 0.002)
        period = rng.choice([3 * side, between(rng, 6, 30)])
        dash = period * (rng.uniform(0.2, 0.7) if period < side else 1)
        for away in np.arange(-side, side, pitch) + rng.uniform(0, pitch):
            for start in np.arange(-side, side, period):
                ends = 1j * away + np.array([start, start + dash]) * np.exp(1j * spread * away)
                paths.append((side * (0.5 + 0.5j) + way * ends, width, 1))
    return _cover(side, paths, rng)
