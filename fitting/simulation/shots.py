"""A whole case: a scene, its exposure and noise, and then resizing, overlays and storage."""

from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from simulation import drawings, echoes, laws
from simulation.basics import between, blurred, defocused, jpeg, one_of, resized, shaken
from simulation.scenes import KINDS, sky

LAWS = {
    **{"none": 29, "white": 15, "camera": 19, "phone": 9, "developed": 7, "grain": 4},
    **{"printed": 2.5, "photons": 15, "warm": 1, "starlight": 2.5},
    **{"ultrasound": 12, "logarithm": 1.5, "amplitude": 2.2, "intensity": 1.3, "magnitude": 2.5},
}
WAVES = ("ultrasound", "logarithm", "amplitude", "intensity", "magnitude")
COUNTED = ("photons", "warm", "starlight")  # as instruments store it, with no tone curve
CAMERAS = ("camera", "phone", "processed")
JPEG_SHARES = {
    "camera": 0.7,
    "processed": 0.8,
    "none": 0.35,
    "phone": 0.15,
    "white": 0.1,
}  # otherwise 0.35
SCENES = {
    "none": KINDS | {"texture": 36, "grit": 13, "soft": 12, drawings.heap: 14},
    "photons": KINDS | {"specimen": 25, drawings.organelles: 25},
    **{law: KINDS | {"soft": 70, "photograph": 35, drawings.cells: 1} for law in CAMERAS},
    "developed": KINDS | {"texture": 32, "grit": 12},
}
GROUND = {"photograph": 50, "texture": 10, "soft": 20, drawings.heap: 10, drawings.cells: 2}


class Shot(NamedTuple):
    z: np.ndarray
    clean: np.ndarray
    noise: np.ndarray  # as it was before the last clipping, the overlays and JPEG
    law: str
    tables: np.ndarray | None = None  # of a JPEG
    subsampling: int = 1


def shot(scenes, side, rng, chances=LAWS):
    """With one of these laws of noise."""
    made = _made(scenes, side, rng, one_of(rng, chances))
    if made.law in ("white", *COUNTED) and rng.random() < 0.05:  # hot and dead pixels
        bad = rng.random(made.z.shape) < between(rng, 1e-4, 1e-2)
        made = made._replace(z=np.where(bad, rng.uniform(0, made.z.max(), bad.shape), made.z))
    return Shot(*(np.ascontiguousarray(image, "f") for image in made[:3]), *made[3:])


def _made(scenes, side, rng, law):
    if law == "starlight":
        noise = laws.starlight(clean := sky(side, rng), rng)
        clean, noise = ((a / clean.max()).astype("f") for a in (clean, noise))
        return Shot(clean + noise, clean, noise, law)
    if law in WAVES:
        return _of_waves(scenes, side, rng, law)
    light = _exposed(scenes.drawn(side, rng, SCENES.get(law, KINDS)), law, rng)
    if grey := rng.random() < (
        0.7 if law in (*COUNTED, "printed") else 0.15 + 0.2 * (law not in CAMERAS)
    ):
        light = light.mean(axis=0, keepdims=True)
    clean = light.clip(0, 1)
    noise = getattr(laws, law)(clean, rng) if law != "none" else np.zeros_like(clean)
    if law not in COUNTED and rng.random() < 0.12:
        clean, noise, light = _rescaled(clean, noise, rng)
    if law in ("none", "white", "photons") and rng.random() < 0.07:
        clean = clean + _lamps(clean, rng)
        return Shot(clean + noise, clean, noise, law)
    if law in ("white", *COUNTED) and rng.random() < (0.35 if law == "white" else 0.7):
        return Shot(*_overlaid(clean + noise, clean, rng), noise, law)
    if law == "none" and rng.random() < 0.1:
        return Shot(clean, clean, noise, law)
    # A sensor's noise vanishes in blown highlights. Noise that is added later does not.
    z = ((light if rng.random() < 0.5 else clean) + noise).clip(0, 1)
    if law in COUNTED and z.max() == 1 and rng.random() < 0.35:
        top = float((clean + noise).max())
        z, clean, noise = ((clean + noise) / top).clip(0), clean / top, noise / top
    noise = noise if law == "white" or law in COUNTED else z - clean
    if not grey and rng.random() < 0.05:
        z, clean, noise = (a.mean(axis=0, keepdims=True) for a in (z, clean, noise))
    z, clean = _overlaid(z, clean, rng)
    if law not in COUNTED and rng.random() < JPEG_SHARES.get(law, 0.35):
        quality = int(rng.integers(70, 100) if rng.random() < 0.8 else rng.integers(10, 70))
        subsampling = 2 if rng.random() < 0.7 else 1
        z, tables = jpeg(z, quality, subsampling)
        return Shot(z, clean, noise, law, tables, subsampling)
    return Shot(np.rint(255 * z) / 255, clean, noise, law)


def _of_waves(scenes, side, rng, law):
    drawn = rng.random() < (0.55 if law in ("ultrasound", "magnitude") else 0.3)
    scene = echoes.anatomy(side, rng) if drawn else scenes.drawn(side, rng, GROUND).mean(axis=0)
    if law != "magnitude" and rng.random() < 0.15:  # a phantom, or open water
        scene = scene.mean() + between(rng, 0.01, 0.5) * (scene - scene.mean())
    z, clean, *noise = (a[None].astype("f") for a in getattr(echoes, law)(scene, rng))
    noise, exact = noise[0] if noise else z - clean, law != "ultrasound" and rng.random() < 0.6
    if law != "ultrasound":
        black = np.quantile(z, 0.002) if law == "logarithm" else 0
        span = np.quantile(z, rng.uniform(0.97, 1)) - black
        z, clean, noise = (z - black) / span, (clean - black) / span, noise / span
    if exact:
        return Shot(z, clean, noise, law)
    z, clean = _overlaid(z.clip(0, 1), clean.clip(0, 1), rng)
    if law == "ultrasound" and rng.random() < 0.25:
        z, tables = jpeg(z, int(rng.integers(70, 98)), 1)
        return Shot(z, clean, noise, law, tables)
    return Shot(np.rint(255 * z) / 255, clean, noise, law)


def _exposed(scene, law, rng):
    """The scene, whose highlights and shadows may now lie outside [0, 1]."""
    if rng.random() < (0.16 if law in ("white", "none") else 0.05):
        scene = rng.choice([shaken, defocused])(scene, rng)
    if rng.random() < (0.3 if law in CAMERAS else 0.1):  # a wall, a sky or a flat field
        mean = scene.mean(axis=(1, 2), keepdims=True)
        scene = mean + between(rng, 0.01, 0.5) * (scene - mean)
    if law == "printed":
        middle, spread = np.quantile(scene, rng.uniform(0.3, 0.7)), scene.std() + 0.02
        return ((1 + np.tanh(between(rng, 0.5, 2) * (scene - middle) / spread)) / 2).astype("f")
    if law == "photons" and rng.random() < 0.4:
        scene = blurred(scene, between(rng, 0.5, 2.5)) ** between(rng, 1, 3)
        if rng.random() < 0.5:  # a ground that gives next to no light
            scene = np.maximum(scene - float(np.quantile(scene, rng.uniform(0.1, 0.7))), 0)
            scene += between(rng, 1e-3, 0.1) * scene.mean()
        return scene
    look = one_of(rng, {"plain": 70, "dark": 60 if law == "phone" else 12, "blown": 12, "hard": 6})
    if look == "hard":
        return (
            between(rng, 1.5, 4) * (scene - float(np.quantile(scene, rng.uniform(0.2, 0.8)))) + 0.5
        )
    return scene * {
        "dark": between(rng, rng.choice([0.04, 0.2]), 0.8),
        "blown": between(rng, 1.4, 6),
    }.get(look, 1)


def _rescaled(clean, noise, rng):
    """Enlarged, or reduced and then mirrored to fill the frame."""
    side = clean.shape[-1]
    other = int(side / between(rng, 1.1, 2.5))
    if rng.random() < 0.7:
        clean, noise = (resized(a[:, :other, :other], side) for a in (clean, noise))
    else:
        margins = [(0, 0), (0, side - other), (0, side - other)]
        clean, noise = (np.pad(resized(a, other), margins, "symmetric") for a in (clean, noise))
    return clean.clip(0, 1), noise, clean


def _lamps(clean, rng):
    """A few lights that are far brighter than the rest, as in a linear picture of high range."""
    rows, columns = np.indices(clean.shape[1:])
    light = 0
    for row, column in rng.integers(clean.shape[-1], size=(rng.integers(1, 5), 2)):
        away = np.hypot(rows - row, columns - column) / between(rng, 1, 8)
        light += between(rng, 3, 3000) * (away < 1 if rng.random() < 0.5 else np.exp(-(away**2)))
    return light.astype("f")


def _overlaid(z, clean, rng):
    """Both, perhaps under a frame, bars, a mask or a caption, which have no noise."""
    if (kind := rng.random()) > 0.22:
        return z, clean
    side = z.shape[-1]
    ink = rng.choice([0, 1, rng.random()]) if kind < 0.14 else rng.random((len(z), 1, 1))
    cover = np.ones((side, side), "f")
    if kind < 0.1:
        a, b = rng.integers(side // 3, size=2) * [1, rng.integers(2)]
        cover[a : side - a, b : side - b] = 0
    elif kind < 0.14:
        away = np.hypot(*(np.indices(cover.shape) - rng.integers(side, size=(2, 1, 1))))
        cover *= (away < side * rng.uniform(0.3, 0.7)) ^ (rng.random() < 0.5)
    else:
        page, words = Image.new("L", cover.shape), " ".join(map(str, rng.integers(2030, size=3)))
        font = ImageFont.load_default(int(rng.integers(10, 36)))
        ImageDraw.Draw(page).text(rng.integers(side * 2 // 3, size=2).tolist(), words, 255, font)
        cover = np.asarray(page, "f") / 255
    return tuple((image + cover * (ink - image)).astype("f") for image in (z, clean))
