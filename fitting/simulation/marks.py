"""Dust, hairs, scratches and creases. Each function returns how much of each pixel is covered."""

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

from simulation.basics import between, field, one_of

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
    radius = between(rng, 0.8, 3) if rng.random() < 0.7 else between(rng, 2, 6)
    return _outline(radius, between(rng, 0.01, 0.25), 1 + between(rng, 0.01, 0.5), rng)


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


def fold(rng):
    """A wide crack that runs nearly straight across a print, with finer ones along it."""
    n = 2 * int(between(rng, 60, 380))
    along, radius = np.arange(n) / 2, between(rng, 0.9, 3.6)

    def course(raggedness):
        return along + 1j * (raggedness * _wobble(n, 4, rng) + 3 * _wobble(n, 60, rng))

    def widths():
        return np.exp(rng.uniform(0.1, 0.35) * _wobble(n, 3, rng) + 0.3 * _wobble(n, 30, rng))

    main = course(between(rng, 0.15, 1))
    places, radii = [main], [(radius * widths()).clip(max=6)]
    for _ in range(rng.integers(0, 6)):
        first = rng.integers(n - 20)
        span = slice(first, first + int(between(rng, 30, 200)))
        own = course(between(rng, 0.4, 1.5))[span]
        turn = rng.choice([1, -1]) * np.exp(1j * rng.normal(0, rng.choice([0.15, 0.4, 1])))
        places.append(main[first] + turn * (own - own[0]))
        radii.append(widths()[span] * np.geomspace(radius * rng.uniform(0.3, 0.9), 0.4, len(own)))
    turn = 1j ** rng.choice([rng.uniform(0, 4), rng.normal(0, 0.03)], p=[0.75, 0.25])
    cover = _drawn(turn * np.concatenate(places), np.concatenate(radii))
    flakes = ndimage.gaussian_filter(rng.standard_normal(cover.shape, "f"), rng.uniform(0.8, 2))
    return cover * (1 + rng.uniform(0.05, 0.35) * flakes / flakes.std()).clip(0.3, 1)


def tear(rng):
    """A short strip of emulsion that has lifted, with a light edge on each side."""
    places, radii = _crack(int(between(rng, 12, 70)), rng)
    places *= 1j ** rng.uniform(0, 4)
    strip = _drawn(places, between(rng, 2, 4.5) * radii.clip(0.5, 1.5))
    core = ndimage.grey_erosion(strip, int(rng.integers(3, 6)))
    flakes = ndimage.gaussian_filter(rng.standard_normal(strip.shape, "f"), rng.uniform(1, 2.5))
    cover = (strip - rng.uniform(0.4, 0.9) * core) * (1 + 0.35 * flakes / flakes.std())
    return cover.clip(0.1 * strip, 1)


def frayed_edge(side, rng):
    """How far each pixel lies within the edge of a print, near a side or a rounded corner."""
    rows, columns = np.mgrid[:side, :side].astype("f") - rng.uniform(-6, 8, (2, 1, 1))
    radius = rng.uniform(10, 70)
    columns = columns + rng.choice([0, side])
    depth = radius - np.hypot((radius - rows).clip(0), (radius - columns).clip(0))
    depth = depth + rng.uniform(0.3, 1.5) * field(side, between(rng, 2, 10), rng)
    return np.rot90(np.where(depth > radius - 5, side, depth), rng.integers(4))


def scuff(rng):
    """A short scratch from handling, which fades at both ends."""
    n = 2 * (length := int(between(rng, 4, 35)))
    turns = np.linspace(0, rng.normal(0, 0.7), n) + between(rng, 0.03, 0.5) * _wobble(n, 3, rng)
    radii = np.hanning(n + 2)[1:-1] ** 0.3 * np.exp(0.25 * _wobble(n, 2, rng))
    return _drawn(_path(length, turns, rng), between(rng, 0.4, 1.2) * radii)


KINDS = {speck: 50, dirt: 16, hair: 22, scratch: 5, crease: 7, web: 7, fold: 8, scuff: 12}
KINDS |= {tear: 10}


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

    def bent_corner(self, side, rng):
        """The cover of a square by cracks that lie side by side across one corner or edge."""
        pen = ImageDraw.Draw(page := Image.new("L", (FINER * side, FINER * side)))
        slant = rng.choice([rng.uniform(0.4, 1.2), rng.normal(0, 0.1)], p=[0.8, 0.2])
        for _ in range(rng.integers(1, 6)):
            places, radii = _crack(int(between(rng, 60, 220)), rng)
            way = np.exp(-1j * (slant + rng.normal(0, 0.25)))
            places = way * (places - places.mean() + 1j * between(rng, 8, 70))
            radii = (between(rng, 0.6, 2.5) * radii).clip(max=5)
            opacity = int(rng.integers(150, 256))
            for at, radius in zip(FINER * places, FINER * radii, strict=True):
                pen.circle((at.real, at.imag), radius, opacity)
        cover = np.rot90(np.asarray(page.reduce(FINER), "f") / 255, rng.integers(4))
        flakes = (1 + rng.uniform(0, 0.25) * field(side, 1.5, rng)).clip(0.3, 1)
        return ndimage.gaussian_filter(cover * flakes, rng.uniform(0.4, 1))

    def cover(self, side, rng, creased, density=1):
        """Of a square, with the marks of one print or film."""
        worn = {crease: 30, web: 25, fold: rng.choice([10, 110]), scratch: 15, scuff: 40, tear: 30}
        kinds = KINDS | (worn if creased else {crease: 0.5, web: 0, fold: 0, scuff: 4, tear: 0})
        cover, faintest = (
            np.zeros((side, side), "f"),
            rng.choice([0.55, 0.3, 0.2, 0.15] if creased else [0.55, 0.55, 0.55, 0.25]),
        )
        for _ in range(rng.poisson(density * between(rng, 3e-4, 1.8e-3) * side**2 / (1 + creased))):
            kind = one_of(rng, kinds)
            stock = self.stock[kind]
            mark = np.rot90(stock[rng.integers(len(stock))], rng.integers(4))[
                :: rng.choice([1, -1])
            ]
            corner = [int(rng.integers(side)) - n // 2 for n in mark.shape]
            part = cover[
                *(slice(max(at, 0), at + n) for at, n in zip(corner, mark.shape, strict=True))
            ]
            mark = mark[*(slice(max(-at, 0), None) for at in corner)][*map(slice, part.shape)]
            np.maximum(
                part, rng.uniform(0.7 if kind in (fold, tear) else faintest, 1) * mark, out=part
            )
        softness = rng.uniform(0.3, 0.7) if rng.random() < 0.82 else between(rng, 0.6, 1.4)
        return ndimage.gaussian_filter(cover, softness)
