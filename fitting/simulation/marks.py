"""Dust, hairs, scratches and creases. Each function returns how much of each pixel is covered."""

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

from simulation.basics import between, one_of

FINER = 3  # they are drawn this many times larger


def _drawn(places, radii=None):
    """A filled outline or, with `radii`, a stroke. Places are complex numbers."""
    rim = 4 + (0 if radii is None else radii.max())
    places = FINER * (places - places.real.min() - 1j * places.imag.min() + rim * (1 + 1j))
    size = (int(part.max() + FINER * rim) // FINER * FINER for part in (places.real, places.imag))
    pen = ImageDraw.Draw(page := Image.new("L", tuple(size)))
    if radii is None:
        pen.polygon(places.view(float).tolist(), 255)
    for at, r in () if radii is None else zip(places, FINER * radii, strict=True):
        if r > 0.3:
            pen.ellipse((at.real - r, at.imag - r, at.real + r, at.imag + r), 255)
    return np.asarray(page.reduce(FINER), "f") / 255


def _wobble(count, width, rng):
    values = ndimage.gaussian_filter1d(rng.normal(size=count), width, mode="wrap")
    return values * (3.5 * width) ** 0.5


def _path(length, turns, rng):
    """In steps of half a pixel."""
    return np.cumsum(np.exp(1j * (turns + rng.uniform(0, 2 * np.pi))))[: 2 * length] / 2


def _outline(radius, roughness, stretch, rng):
    around = np.exp(
        2j * np.pi * np.arange(32) / 32 + roughness * _wobble(32, between(rng, 1, 4), rng)
    )
    return _drawn(radius * (around.real * stretch + 1j * around.imag) * 1j ** rng.uniform(0, 4))


def speck(rng):
    radius = between(rng, 0.8, 3) if rng.random() < 0.8 else between(rng, 2, 6)
    return _outline(radius, rng.uniform(0.02, 0.25), between(rng, 1, 1.5), rng)


def dirt(rng):
    return _outline(between(rng, 1.2, 6), rng.uniform(0.15, 0.45), between(rng, 1, 2.5), rng)


def hair(rng):
    n = 2 * (length := int(between(rng, 6, 200)))
    bends = between(rng, 0.15, 1.2) / length**0.7 * _wobble(n, between(rng, 3, 25), rng)
    radii = between(rng, 0.5, 2.3) * np.exp(rng.uniform(0, 0.25) * _wobble(n, 6, rng))
    return _drawn(_path(length, bends.cumsum(), rng), radii)


def scratch(rng):
    n = 2 * (length := int(between(rng, 20, 300)))
    radii = between(rng, 0.35, 1.1) * (
        1 + rng.uniform(0, 0.7) * _wobble(n, between(rng, 1, 9), rng)
    )
    turns = np.linspace(0, rng.normal(0, 0.3), n)
    upright = np.arange(n) * 0.5j + np.arange(n) * rng.normal(
        0, 0.005
    )  # as from a film's transport
    return _drawn(upright if rng.random() < 0.15 else _path(length, turns, rng), radii)


def _crack(length, rng):
    """Its places from zero on, which run to the right, and its widths against the typical one."""
    n = 2 * length
    turns = rng.uniform(0.1, 0.6) * _wobble(n, between(rng, 1, 6), rng) + 0.2 * _wobble(n, 30, rng)
    radii = rng.uniform(0.1, 0.4) * _wobble(n, between(rng, 1, 5), rng) + 0.3 * _wobble(n, 25, rng)
    return np.cumsum(np.exp(1j * turns)) / 2, np.exp(radii)


def crease(rng, branches=0):
    """A crack in the emulsion, which is ragged and comes and goes."""
    places, radii = _crack(int(between(rng, 30, 300)), rng)
    radii *= between(rng, 0.5, 2.6)
    for _ in range(branches):
        own, widths = _crack(int(between(rng, 12, 70)), rng)
        at, turn = rng.integers(min(len(places), 400)), rng.normal(0, rng.choice([0.35, 1.2]))
        places = np.r_[places, places[at] + rng.choice([1, -1]) * np.exp(1j * turn) * own]
        radii = np.r_[radii, widths * np.geomspace(radii[at] * rng.uniform(0.4, 1), 0.3, len(own))]
    cover = _drawn(places * 1j ** rng.uniform(0, 4), radii)
    flakes = ndimage.gaussian_filter(rng.standard_normal(cover.shape, "f"), 0.9)
    return cover * (1 + rng.uniform(0, 2) * flakes).clip(0.2, 1)


def web(rng):
    """Where a print was bent, its cracks fork."""
    return crease(rng, rng.integers(1, 10))


def scuff(rng):
    """A short scratch from handling, which fades at both ends."""
    n = 2 * (length := int(between(rng, 4, 35)))
    turns = np.linspace(0, rng.normal(0, 0.7), n) + between(rng, 0.03, 0.5) * _wobble(n, 3, rng)
    radii = np.hanning(n + 2)[1:-1] ** 0.3 * np.exp(0.25 * _wobble(n, 2, rng))
    return _drawn(_path(length, turns, rng), between(rng, 0.4, 1.2) * radii)


KINDS = {speck: 50, dirt: 16, hair: 22, scratch: 5, crease: 7, web: 7, scuff: 12}


class Marks:
    def __init__(self, outlines, rng, count=3000):
        """The `outlines` were traced round real dust, as lists of points."""
        self.outlines = [np.array(outline) @ [1, 1j] for outline in outlines]
        self.stock = {
            kind: [kind(rng) for _ in range(count * n // 100)] for kind, n in KINDS.items()
        }

    def traced_cover(self, side, rng):
        """Of a square, with real dust as a scan of some resolution shows it."""
        pen = ImageDraw.Draw(page := Image.new("L", (FINER * side, FINER * side)))
        scale, faintest = between(rng, 0.22, 0.75), rng.choice([150, 150, 80, 230])
        for _ in range(1 + rng.poisson(between(rng, 4e-5, 9e-4) * side**2)):
            outline = self.outlines[rng.integers(len(self.outlines))]
            outline = scale * 1j ** rng.uniform(0, 4) * (outline - outline.mean())
            places = FINER * (outline + complex(*rng.uniform(0, side, 2)))
            pen.polygon(places.view(float).tolist(), int(rng.integers(faintest, 256)))
        softness = rng.uniform(0.2, 0.7) if rng.random() < 0.8 else between(rng, 0.6, 1.5)
        return ndimage.gaussian_filter(np.asarray(page.reduce(FINER), "f") / 255, softness)

    def cover(self, side, rng, creased, density=1):
        """Of a square, with the marks of one print or film."""
        worn = {crease: 40, web: 30, scratch: 15, scuff: 40}
        kinds = KINDS | (worn if creased else {crease: 0.5, web: 0, scuff: 4})
        cover, faintest = (
            np.zeros((side, side), "f"),
            rng.choice([0.55, 0.3, 0.2, 0.15] if creased else [0.55, 0.55, 0.55, 0.25]),
        )
        for _ in range(rng.poisson(density * between(rng, 3e-4, 1.8e-3) * side**2 / (1 + creased))):
            stock = self.stock[one_of(rng, kinds)]
            mark = np.rot90(stock[rng.integers(len(stock))], rng.integers(4))[
                :: rng.choice([1, -1])
            ]
            corner = [int(rng.integers(side)) - n // 2 for n in mark.shape]
            part = cover[
                *(slice(max(at, 0), at + n) for at, n in zip(corner, mark.shape, strict=True))
            ]
            mark = mark[*(slice(max(-at, 0), None) for at in corner)][*map(slice, part.shape)]
            np.maximum(part, rng.uniform(faintest, 1) * mark, out=part)
        softness = rng.uniform(0.3, 0.7) if rng.random() < 0.82 else between(rng, 0.6, 1.4)
        return ndimage.gaussian_filter(cover, softness)
