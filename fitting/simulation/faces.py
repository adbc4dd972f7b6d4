"""Drawn faces. The training pictures have few, and pupils, catchlights, nostrils and the corners of
a mouth are very like dust.
"""

import numpy as np

from simulation.basics import between, blurred, field

WARM = np.array([[1], [0.8], [0.68]])


def faces(scene, rng):
    """On skin that has a little of the scene's texture. Small ones come in numbers."""
    side = scene.shape[-1]
    skin = between(rng, 0.3, 0.95) * WARM[..., None] ** rng.uniform(0.4, 1.6)
    skin = skin * np.exp(rng.uniform(0.03, 0.2) * field(side, between(rng, 12, 40), rng))
    image = skin + rng.uniform(0, 0.5) * (scene - blurred(scene, between(rng, 1, 8)))
    radius, turn = between(rng, 2.2, 24), 1j ** rng.normal(rng.integers(4), 0.16)  # of an iris
    places = np.add.outer(1j * np.arange(side), np.arange(side)) / turn / radius
    for _ in range(1 + int(rng.uniform(0, 9) / radius)):
        apart, drop, looks = rng.uniform(4, 5.5), rng.uniform(10, 13), int(rng.integers(1 << 30))
        parts = (_eye, -apart), (_eye, apart), (_nose, 0.6j * drop), (_mouth, 1j * drop)
        seen = parts[rng.choice(4, p=[0.35, 0.35, 0.08, 0.22])][1]
        middle = places[*rng.integers(side // 5, side * 4 // 5, 2)] - seen
        for part, offset in parts:
            near = abs(at := places - middle - offset) < 6
            pen = _Pen(radius, np.random.default_rng(looks))
            image[:, near] = part(image[:, near], at[near], pen, pen.rng)
    image = blurred(image, rng.uniform(0, 0.8))
    return image + between(rng, 0.002, 0.02) * rng.standard_normal((side, side), "f")


class _Pen:
    """Places are complex numbers in units of an iris's radius, with the imaginary axis down."""

    def __init__(self, radius, rng):
        self.pixel, self.rng, self.black = 1 / radius, rng, rng.uniform(0.01, 0.13)

    def within(self, distance, softness=0.0):
        return (0.5 - distance / np.hypot(softness, 1.2 * self.pixel)).clip(0, 1)

    def streaks(self, along):
        return np.interp(along, np.linspace(-np.pi, np.pi, 70), self.rng.normal(size=70))


def _over(under, colour, cover):
    return under + cover * (colour - under)


def _eye(skin, at, pen, rng):
    x, y, light = at.real, at.imag, skin.mean(axis=0)
    arch = 1 - ((x - rng.normal(0, 0.2)) / rng.uniform(1.9, 2.7)) ** 2
    above, below = -rng.uniform(0.5, 1.15) * arch - y, y - rng.uniform(0.5, 1.05) * arch
    gaze = at - complex(rng.normal(0, 0.4), rng.uniform(-0.3, 0.05))
    gaze = gaze.real / rng.uniform(0.8, 1) + 1j * gaze.imag
    iris = light * rng.choice([between(rng, 0.12, 0.5), *rng.uniform(0.5, 1.1, 2)])
    iris = (
        iris * WARM ** rng.uniform(-0.8, 1.5) * (1 - rng.uniform(0, 0.7) * abs(gaze) ** 6).clip(0)
    )
    iris *= np.exp(rng.uniform(0, 0.12) * pen.streaks(np.angle(gaze)) + rng.uniform(0, 0.3) * y)
    white = light * rng.uniform(0.85, 1.7) * (0.6 + 0.4 * arch.clip(0))
    ball = _over(white, iris, pen.within(abs(gaze) - 1, 0.12))
    pupil = pen.within(abs(gaze) - rng.uniform(0.25, 0.55), rng.uniform(0, 0.12))
    ball = _over(ball, pen.black, pupil)
    ball *= 1 - rng.uniform(0, 0.6) * np.exp(above.clip(max=0) / 0.3)  # the lid's shadow
    for _ in range(rng.integers(4)):
        off = gaze - complex(rng.normal(0, 0.4), rng.normal(-0.2, 0.25))
        power, stretch = rng.choice([2, 6]), between(rng, 0.6, 2.5)
        size = (abs(off.real / stretch) ** power + abs(off.imag) ** power) ** (1 / power)
        ball = _over(ball, rng.uniform(0.5, 1.3), pen.within(size - between(rng, 0.06, 0.28)))

    inside = (arch + 0.15).clip(0, 0.3) / 0.3
    skin = skin * (1 - rng.uniform(0, 0.45) * np.exp(-(abs(at / 2.6) ** 4)))
    fold = pen.within(abs(above - rng.uniform(0.4, 1)) - 0.08, 0.25)
    skin *= 1 - rng.uniform(0.1, 0.5) * inside * fold
    brow = abs(y + rng.uniform(1.2, 2.2) + 0.8 * arch) - rng.uniform(0.2, 0.45) * (
        1 - (x / 3.3) ** 4
    )
    hairs = (1 + 0.4 * pen.streaks(x + rng.uniform(0.5, 1.5) * y)).clip(0, 1.3)
    skin = _over(skin, pen.black, rng.uniform(0.1, 0.75) * hairs * pen.within(brow, 0.4))
    skin = _over(skin, ball, pen.within(np.maximum(above, below)))
    for lid, most in ((above, 1), (below, rng.uniform(0.1, 0.8))):
        lashes = between(rng, 0.05, 0.6) * pen.streaks(x / (1 + 0.4 * lid.clip(0))).clip(0)
        line = pen.within(np.maximum(-lid, lid - most * rng.uniform(0.05, 0.3) - lashes), 0.08)
        skin = _over(skin, pen.black, most * rng.uniform(0.6, 1) * inside * line)
    return skin


def _nose(skin, at, pen, rng):
    half = abs(at.real) + 1j * at.imag - rng.uniform(1.2, 1.8)
    wing = pen.within(abs(abs(half + 0.5j) - 1.2) - 0.1, 0.5) * (half.real - 0.3).clip(0, 1)
    skin = skin * (1 - rng.uniform(0.1, 0.5) * wing)
    skin *= 1 + rng.uniform(0, 0.4) * np.exp(-(abs(at + 1.4j) ** 2))
    skin *= 1 - rng.uniform(0.1, 0.4) * np.exp(-((at.real / 2) ** 4) - (at.imag / 0.7) ** 2)
    half *= np.exp(1j * rng.uniform(0, 0.6))
    hole = np.hypot(half.real / rng.uniform(1.3, 3), half.imag) - rng.uniform(0.15, 0.4)
    return _over(skin, pen.black, rng.uniform(0.4, 1) * pen.within(hole, rng.uniform(0.1, 0.4)))


def _mouth(skin, at, pen, rng):
    arch = 1 - (at.real / rng.uniform(3.5, 5.3)) ** 2
    y, gap = at.imag - rng.uniform(-0.2, 1.2) * arch, rng.choice([0.07, *rng.uniform(0.3, 1, 2)])
    lips = WARM ** rng.uniform(0, 2) * rng.uniform(0.5, 0.95) * skin
    lips *= 1 + rng.uniform(0, 0.25) * pen.streaks(at.real / 1.5) * np.exp(
        -4 * (y - gap - 0.5) ** 2
    )
    skin = _over(skin, lips, pen.within(abs(y) - (gap + rng.uniform(0.6, 1.3)) * arch, 0.25))
    teeth = skin.mean(axis=0).max(initial=0) * rng.uniform(0.9, 1.6) * arch.clip(0) ** 0.5
    chinks = abs(np.sin(np.pi * np.sinh(at.real / 3) * rng.uniform(1.9, 2.4))) / 3
    teeth *= 1 - rng.uniform(0.2, 0.7) * pen.within(chinks - 0.02, 0.12)
    row = np.maximum(y - gap * rng.uniform(0.3, 1.1) - 0.5 * chinks, rng.uniform(0.2, 0.6) - arch)
    hollow = _over(pen.black, teeth, pen.within(row, 0.15) * (gap > 0.1))
    return _over(skin, hollow, pen.within(abs(y) - gap * arch - 0.08 * arch.clip(-1, 0.5), 0.1))
