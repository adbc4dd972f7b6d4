"""Blurred photographs: a PSF, the light that it spreads, and the camera's tone curve after it."""

from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal

from imrestore.blur.shapes import disk, line
from simulation import drawings
from simulation.basics import between, blurred, field, jpeg, one_of, resized
from simulation.scenes import LARGEST, crop

SHAPES = {"shake": 46, "disk": 30, "motion": 12, "gaussian": 12}
SCENES = {"photograph": 62, "texture": 12, "soft": 3, "woven": 3, drawings.heap: 3}
SCENES |= {drawings.drawing: 9, drawings.graphic: 10, drawings.listing: 4, drawings.cells: 1}


class Photograph(NamedTuple):
    z: np.ndarray
    clean: np.ndarray
    psf: np.ndarray
    gamma: float
    tables: np.ndarray | None  # of a JPEG


def shake(size, rng):
    """The trace of a hand that drifts, turns, trembles and pauses, about `size` pixels across."""
    steps, drift = rng.normal(size=(2, 800)), rng.normal(size=(2, 1))
    match one_of(rng, {"drifting": 2, "turning": 2, "trembling": 1}):
        case "drifting":
            speed = steps[:, :400].cumsum(axis=1) + between(rng, 3, 30) * drift
        case "turning":
            speed = ndimage.gaussian_filter1d(steps, between(rng, 25, 90))[:, :400]
        case _:
            speed = ndimage.gaussian_filter1d(steps, between(rng, 8, 30), order=1)[:, :400]
            speed += between(rng, 0.05, 0.8) * speed.std() * drift
    pauses = ndimage.gaussian_filter1d(rng.normal(size=400), 25)
    speed = speed * np.exp(rng.uniform(0, 1) * pauses / pauses.std())
    if rng.random() < 0.3:  # it rests once, which draws a bright point on a faint trail
        away = abs(np.arange(400) - rng.choice([0, 400, rng.uniform(0, 400)]))
        speed *= 0.03 + 1 - np.exp(-((away / rng.uniform(50, 180)) ** 4))
    path = speed.cumsum(axis=1)
    path = (path - path.mean(axis=1, keepdims=True)) * size / np.ptp(path, axis=1).max()
    softness = rng.uniform(0.4, 0.75) if rng.random() < 0.8 else rng.uniform(0.8, 1.4)
    halves = np.ceil(abs(path).max(axis=1) + 2.5 * softness).astype(int)
    down, across = (
        np.exp(-((np.arange(-n, n + 1)[:, None] - at) ** 2) / (2 * softness**2))
        for n, at in zip(halves, path, strict=True)
    )
    return down @ across.T


def drawn_psf(rng, widest=27, kind=None):
    kind = kind or one_of(rng, SHAPES)
    if kind == "shake":
        psf = shake(between(rng, 5, widest), rng)
    elif kind == "motion":
        psf = line(between(rng, 5, widest), rng.uniform(0, 180))
    elif kind == "disk":
        psf = disk(between(rng, 1.6, widest / 3.5))
        psf = ndimage.gaussian_filter(np.pad(psf, 1), rng.choice([0, rng.uniform(0.2, 0.7)]))
    else:
        sigma = between(rng, 1.1, widest / 8)
        taps = signal.windows.gaussian(2 * int(3 * sigma) + 3, sigma)
        psf = np.outer(taps, taps)
    return (psf / psf.sum()).astype("f")


def scene(scenes, side, rng):
    """The busier of two, since few pictures are as empty as a crop."""
    kinds = {k: n for k, n in SCENES.items() if side <= LARGEST or k not in scenes.stock}
    both = [scenes.drawn(side, rng, kinds).clip(0, 1) for _ in range(2)]
    busier = max(both, key=lambda image: abs(np.diff(image[1, ::4, ::4])).mean())
    return with_boards(busier, scenes, rng) if rng.random() < 0.07 else busier


def with_boards(scene, scenes, rng):
    """Partly covered by a fence or a wall, whose grain and joints run one way, as a motion does."""
    side = scene.shape[-1]
    wide = side * 3 // 2
    texture = crop(scenes.pictures, wide, rng, textured=True)
    grain = resized(texture[:, : int(wide / between(rng, 2, 12))], wide)
    pitch = between(rng, 6, 40)
    joints = (np.arange(wide) % pitch < between(rng, 1, 3)) * rng.uniform(0, 0.8)
    shades = np.exp(rng.normal(0, 0.12, wide))[(np.arange(wide) / pitch).astype(int)]
    degrees = rng.choice([0, 90]) + rng.choice([0, rng.normal(0, 3), rng.uniform(0, 90)])
    boards = ndimage.rotate(grain * shades * (1 - joints), degrees, (1, 2), False, order=1)
    boards = boards[:, side // 4 : side // 4 + side, side // 4 : side // 4 + side]
    cover = (20 * (field(side, side / 3, rng) + rng.uniform(0, 2))).clip(0, 1)
    return (scene + cover * (boards - scene)).clip(0, 1).astype("f")


def lit(scene, rng):
    """The scene as it would be stored with no limit: perhaps dark, blown, or with lamps."""
    look = one_of(rng, {"plain": 66, "dark": 10, "blown": 8, "burnt": 7, "night": 13})
    if look == "plain":
        return scene
    if look == "night":
        return night(scene, rng)
    scene = scene * (between(rng, 0.2, 0.7) if look == "dark" else between(rng, 1.2, 2.6))
    return scene.clip(0, 1) if look == "burnt" else scene


def night(scene, rng):
    lamps = np.zeros_like(scene[:1])
    for row, column in rng.integers(scene.shape[-1], size=(int(between(rng, 2, 30)), 2)):
        tall, wide = (int(between(rng, 1, rng.choice([3, 9]))) for _ in range(2))
        lamps[:, row : row + tall, column : column + wide] = (
            between(rng, 1.5, 14) ** 2 / tall / wide
        )
    return between(rng, 0.08, 0.6) * scene + np.sqrt(blurred(lamps, 0.4))


def spread(light, psf):
    wide = np.pad(light, [(0, 0), *((n // 2, n // 2) for n in psf.shape)], "symmetric")
    return signal.fftconvolve(wide, psf[None], "valid", axes=(1, 2)).clip(0)


def stored(image, rng):
    """With a little noise, in eight bits, and perhaps as a JPEG, with its tables."""
    noise = blurred(rng.standard_normal(image.shape, "f"), rng.choice([0, rng.uniform(0.3, 0.8)]))
    sigma = between(rng, 0.0006, 0.012) if rng.random() < 0.85 else between(rng, 0.012, 0.08)
    z = (image + sigma / noise.std() * noise).clip(0, 1)
    if rng.random() < 0.5:
        return jpeg(z, int(rng.integers(80, 98) if rng.random() < 0.8 else rng.integers(50, 80)), 2)
    return np.rint(255 * z) / 255, None


def developed(images, rng):
    """All alike, with a shoulder to the tone curve and sharpening, as many cameras add."""
    if rng.random() < 0.25:
        knee = rng.uniform(0.6, 0.9)
        room = between(rng, 1.02, 1.3) - knee
        images = [np.minimum(x, knee) + room * np.tanh((x - knee).clip(0) / room) for x in images]
    if rng.random() < 0.35:
        amount, width = between(rng, 0.3, 2), between(rng, 0.6, 1.6)
        images = [
            x.clip(0, 1) + amount * (x.clip(0, 1) - blurred(x.clip(0, 1), width)) for x in images
        ]
    return images


def photograph(scene, psf, rng, where=1):
    gamma = 1.0 if rng.random() < 0.2 else rng.uniform(1, 2.5)
    light = scene**gamma
    z = (light + where * (spread(light, psf) - light)).clip(0) ** (1 / gamma)
    z, clean = developed([z, scene], rng)
    z, tables = stored(z, rng)
    return Photograph(z.astype("f"), clean.clip(0, 1).astype("f"), psf, gamma, tables)


def passed_on(scene, rng):
    """A sharp scene that was reduced, compressed and enlarged again, or compressed twice. It looks
    soft, but no PSF brings it back.
    """
    clean, side = scene.clip(0, 1), scene.shape[-1]
    small = resized(clean, int(side / rng.choice([1, 2, between(rng, 1.2, 4)])), Image.LANCZOS)
    small = jpeg(small, int(rng.integers(15, 92)), 2)[0]
    z = resized(small, side, rng.choice([Image.BILINEAR, Image.BICUBIC, Image.LANCZOS]))
    z, tables = jpeg(z, int(rng.integers(60, 101)), 2)
    return Photograph(z, clean.astype("f"), np.ones((1, 1), "f"), 1.0, tables)


def before_a_soft_ground(scene, psf, rng):
    """A subject with this PSF, which may be a point, before a ground that is out of focus."""
    side = scene.shape[-1]
    ground = spread(scene**2, drawn_psf(rng, 60, "disk")) ** 0.5
    cover = (field(side, side / 5, rng)[None] > rng.uniform(-0.3, 1)).astype("f")
    return photograph(ground + blurred(cover, 1) * (scene - ground), psf, rng)


def flowing(scene, rng):
    """A still scene in which much has moved one way, as water does in a long exposure."""
    side = scene.shape[-1]
    length, degrees = between(rng, 10, 50), rng.choice([0, 90, rng.uniform(0, 180)])
    trails = (line(length * between(rng, 0.5, 2), rng.normal(degrees, 4)) for _ in range(3))
    moved = [spread(scene**2, trail / trail.sum()) for trail in trails]
    shares = np.exp(2 * np.stack([field(side, side / 8, rng) for _ in moved]))[:, None]
    water = (np.sum(shares * moved, axis=0) / shares.sum(axis=0)) ** 0.5
    banks = field(side, side / 4, rng)
    cover = (8 * (np.quantile(banks, rng.uniform(0.5, 0.9)) - banks)).clip(0, 1)
    return photograph(scene + cover * (water - scene), np.ones((1, 1), "f"), rng)


def captioned(shot, rng):
    """With a date or a title, which was printed after the blur."""
    cover = caption(shot.z.shape[-1], rng)
    ink = rng.choice([0, 1, 1, rng.random()], (3, 1, 1))
    z, clean = ((each + cover * (ink - each)).astype("f") for each in (shot.z, shot.clean))
    return shot._replace(z=z, clean=clean)


def caption(side, rng):
    """How much of each pixel a date or a title covers."""
    page, size = Image.new("L", (side, side)), int(between(rng, 11, 48))
    letters = "0123456789 /:." if rng.random() < 0.6 else "etaoinshrdluWQAC  .@"
    words, pen = "".join(rng.choice(list(letters), rng.integers(4, 16))), ImageDraw.Draw(page)
    pen.fontmode = rng.choice(["L", "1"], p=[0.8, 0.2])
    place, bold = rng.integers(-side // 8, side * 3 // 4, 2).tolist(), int(rng.random() < 0.3)
    pen.text(place, words, 255, ImageFont.load_default(size), stroke_width=bold)
    return np.rot90(np.asarray(page, "f") / 255, int(rng.random() < 0.1))
