"""Scans of printed dots and of embossed paper, and pictures that have neither."""

import numpy as np

from simulation.album import grain, greyed, in_bytes, linear, srgb
from simulation.basics import as_array, between, blurred, field, jpeg, one_of
from simulation.pages import page
from simulation.scenes import woven

SIDE = 144
FINEST = 2.4  # pixels between dots, below which a scan shows only their moiré
INKS = np.array([[0.03, 0.42, 0.8], [0.78, 0.04, 0.25], [0.97, 0.87, 0.04]])  # what CMY let through
PURE_INKS = 1 - np.eye(3)


def _waves(places, vectors, amplitudes, rng):
    """A sum of plane waves, as one product of matrices. Vectors are complex numbers."""
    shift = rng.uniform(0, 100, 2)
    down = np.outer(places[0] + shift[0], vectors.imag)
    across = np.outer(places[1] + shift[1], vectors.real)
    left = np.hstack([amplitudes * np.cos(down), -amplitudes * np.sin(down)]).astype("f")
    return left @ np.hstack([np.cos(across), np.sin(across)]).astype("f").T


def _places(fine, rng):
    """Rows and columns, which a scanner's carriage or a bent page spaces a little unevenly."""
    even = np.arange(fine * SIDE) / fine
    sway = rng.choice([0, 0.4]) * rng.random((2, 1))
    return even + sway * np.sin(even / rng.uniform(8, 50, (2, 1)) + rng.uniform(0, 7, (2, 1)))


def _dots(cover, period, angle, shape, raggedness, rng):
    """How much of each pixel the dots of one ink cover."""
    fine = 6 if period < FINEST else 4 if period < 6 else 3
    vectors = 2 * np.pi / period * np.exp(1j * angle) * np.array([1, 1j, 1 + 1j, 1 - 1j])
    spot = _waves(_places(fine, rng), vectors, shape, rng)
    if raggedness:
        spot += raggedness * rng.standard_normal((SIDE, SIDE), "f").repeat(fine, 0).repeat(fine, 1)
    levels = np.sort(spot.ravel()[rng.integers(spot.size, size=20000)])
    levels[[0, -1]] = -np.inf, np.inf
    bar = levels[np.rint(cover * (len(levels) - 1)).astype(int)].repeat(fine, 1)
    inked = (spot.reshape(SIDE, fine, -1) < bar[:, None]).sum(axis=1, dtype="u1")
    return sum(inked[:, offset::fine] for offset in range(fine)).astype("f") / fine**2


def printed(scene, period, is_crisp, rng):
    """The light from a print of the scene, and from one with ever finer screens. A crisp one has
    clean dots, as on coated paper.
    """
    light, turn = linear(scene), rng.choice([rng.normal(0, 0.03), rng.uniform(0, np.pi)])
    angles = np.radians(rng.permutation([15, 75, 0, 45]) if rng.random() < 0.4 else [15, 75, 0, 45])
    process = one_of(rng, {"one ink": 30, "three inks": 45 if is_crisp else 15, "four inks": 35})
    if process == "one ink":
        covers, angles = [1 - light.mean(axis=0)], angles[3:]
        inks = [np.zeros(3) if rng.random() < 0.8 else rng.uniform(0, 0.4, 3)]
    else:
        inks = [
            *(PURE_INKS + rng.choice([0, 0 if is_crisp else 1, rng.random()]) * (INKS - PURE_INKS))
        ]
        black = rng.uniform(0.3, 1) * (1 - light.max(axis=0)) ** rng.uniform(1, 4)
        black = black * (process == "four inks")
        covers = [*(1 - light / (1.0001 - black)).clip(0, 1)]
        if process == "four inks":
            covers, inks = [*covers, black], [*inks, np.zeros(3)]
    ellipse = rng.choice([1, rng.uniform(0.6, 1), 0], p=[0.55, 0.4, 0.05])  # 0 makes lines
    shape = np.array([1, ellipse, *[ellipse * rng.choice([0, rng.uniform(-0.25, 0.25)])] * 2])
    raggedness = 0 if is_crisp or rng.random() < 0.2 else between(rng, 0.04, 0.4)
    dotted, smooth = np.ones((2, *scene.shape), "f")
    for cover, ink, angle in zip(covers, inks, angles, strict=False):
        own_period = period * rng.choice([1, rng.uniform(0.92, 1.08)], p=[0.8, 0.2])
        absorbed = (1 - ink).astype("f")[:, None, None]
        dotted *= 1 - absorbed * _dots(cover, own_period, angle + turn, shape, raggedness, rng)
        smooth *= 1 - absorbed * cover
    # Light spreads within the paper, which weakens the dots.
    contrast = 1 if is_crisp or rng.random() < 0.3 else between(rng, 0.2, 1)
    return smooth + contrast * (dotted - smooth), smooth


def embossed(scene, rng):
    """The light from silk or honeycomb paper, whose bumps shade the picture and glint, and from
    smooth paper.
    """
    steps = np.exp(1j * np.pi * (np.arange(3) / 3 if rng.random() < 0.5 else np.arange(2) / 2))
    steps = steps.real + 1j * steps.imag * rng.choice([1, rng.uniform(0.7, 1.4)])
    vectors = 2 * np.pi / between(rng, 3, 16) * steps * 1j ** rng.choice([0, rng.uniform(0, 4)])
    bumps = _waves(_places(1, rng), vectors, rng.uniform(0.4, 1, len(vectors)), rng)
    bumps = bumps * (1 + rng.uniform(0, 0.3) * field(SIDE, between(rng, 3, 40), rng))
    bumps = bumps + rng.uniform(0, 0.5) * field(SIDE, between(rng, 0.7, 2), rng)
    bumps = np.exp(rng.uniform(0.05, 1) * bumps / bumps.std())
    bumps = between(rng, 0.012, 0.07) * (bumps - bumps.mean()) / bumps.std()
    return linear(scene + bumps * (1 - rng.uniform(-0.5, 0.9) * scene)), linear(scene)


def _unscreened(album, rng):
    scene = album.scene(SIDE, rng, drawn=0.25)
    if rng.random() < 0.15:
        scene = woven(scene, rng)
    if rng.random() < 0.35:
        scene = scene + between(rng, 0.003, 0.08) * grain(SIDE, rng)
    scene = greyed(scene) if rng.random() < 0.2 else scene
    if rng.random() < 0.3:
        scene = jpeg(scene, int(rng.integers(20, 96)), 2)[0]
    return in_bytes(scene), in_bytes(scene), np.zeros((1, SIDE, SIDE), "u1")


def case(album, rng):
    """The scan, the same without its screen, and where the screen lies."""
    kind = one_of(rng, {"none": 18, "crisp": 34, "printed": 28, "moiré": 11, "embossed": 9})
    if kind == "none":
        return _unscreened(album, rng)
    scene, is_crisp = album.scene(SIDE, rng, drawn=0.1), kind == "crisp"
    period = between(rng, 1.25, FINEST) if kind == "moiré" else between(rng, FINEST, 13)
    if not is_crisp and rng.random() < 0.45:  # a screen seldom holds detail finer than itself
        scene = blurred(scene, period * rng.uniform(0.1, 0.4))
    if kind != "embossed":
        scan, truth = printed(scene, period, is_crisp, rng)
    else:
        scan, truth = embossed(greyed(scene) if rng.random() < 0.4 else scene, rng)
    screened = np.ones((1, SIDE, SIDE), bool)
    if kind != "embossed" and rng.random() < 0.16:  # solid type, beside the picture or upon it
        text = linear(as_array(album.stocked(page, SIDE, rng)))
        if rng.random() < 0.6:
            screened[:, rng.integers(SIDE // 4, SIDE) :] = False
            scan, truth = (np.where(screened, light, text) for light in (scan, truth))
        else:
            scan, truth = scan * text / text.max(), truth * text / text.max()
    black = between(rng, 0.005, 0.08)
    paper = rng.uniform(0.65, 1) * (
        1 - rng.choice([0, rng.uniform(0, 0.2)]) * np.array([0, 0.4, 1.5])
    )
    is_soft = kind == "moiré" or (not is_crisp and rng.random() < 0.45)
    softness = period * rng.uniform(0.1, 0.28) if is_soft else rng.uniform(0.35, 1)
    both = np.stack([scan, truth]) * (paper - black).astype("f")[:, None, None] + black
    both = srgb(blurred(both.reshape(6, SIDE, SIDE), softness))
    if rng.random() < (0.1 if is_crisp else 0.35):
        both = both + rng.uniform(0.3, 1.5) * (both - blurred(both, rng.uniform(0.8, 2)))
    if rng.random() < 0.3:  # the scanner's own levels
        both = (both - rng.uniform(0, 0.2)).clip(0) ** between(rng, 0.8, 1.3) * rng.uniform(1, 1.3)
    scan = both[:3] + between(rng, 0.002, 0.012 if is_crisp else 0.025) * grain(SIDE, rng)
    if rng.random() < (0.1 if is_crisp else 0.4):
        scan = jpeg(scan, int(rng.integers(55, 97)), rng.choice([1, 2]).item())[0]
    return in_bytes(scan), in_bytes(both[3:]), in_bytes(screened)
