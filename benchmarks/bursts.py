"""Merges simulated bursts of ten kinds, and scores each against its base shot.

    python benchmarks/bursts.py [FOLDER] [--count 50] [--seed 0]

The scenes are scikit-image's photographs, or else the pictures in FOLDER. A burst is harmed if its
result is further from the truth than the base, overall or where something moved, or if it has not
kept black, the mean of each region, or the flux of stars.
"""

import argparse
import io
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data

import imrestore
from imrestore.image.pixels import linear, srgb

SIDE, RIM = 144, 24
PHOTOGRAPHS = ("astronaut", "camera", "chelsea", "coffee", "rocket", "coins", "text", "brick")
MOVED = np.s_[40:100, 20:124]


class Burst(NamedTuple):
    frames: list[np.ndarray]  # the first is the base
    truth: np.ndarray
    black: np.ndarray | None = None  # where there is no light
    sky: np.ndarray | None = None  # the truth without its stars


def cropped(picture, rng):
    """Linear light, with a rim for the camera to shake in."""
    side = SIDE + 2 * RIM
    zoom = max(side / min(picture.shape[:2]), rng.uniform(0.4, 0.8))
    size = [int(np.ceil(n * zoom)) for n in picture.shape[1::-1]]
    picture = np.atleast_3d(Image.fromarray(picture).resize(size, Image.LANCZOS)) / 255
    top, left = (rng.integers(n - side + 1) for n in picture.shape[:2])
    return linear(picture[top : top + side, left : left + side])


def shaken(scene, rng, number, pixels=3.0):
    if number:
        angle, middle = rng.normal(0, pixels / 400), np.full(2, len(scene) / 2)
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        shift = middle - turn @ middle + rng.normal(0, pixels, 2)
        planes = [ndimage.affine_transform(c, turn, shift) for c in np.moveaxis(scene, 2, 0)]
        scene = np.dstack(planes)
    return scene[RIM:-RIM, RIM:-RIM].clip(0).squeeze()


def counted(light, rng, read_noise=1.5):
    return rng.poisson(light) + rng.normal(0, read_noise, light.shape)


def photographed(light, rng, photons, quality=None):
    values = np.rint(255 * srgb(counted(light * photons, rng) / photons).clip(0, 1)).astype("u1")
    if not quality:
        return values
    file = io.BytesIO()
    Image.fromarray(values).save(file, "JPEG", quality=int(quality))
    return np.asarray(Image.open(file))


def photographs(scene, rng, stops=None, quality=None, pixels=3.0):
    photons, stops = 10 ** rng.uniform(2, 3.3), stops or [0] * rng.integers(2, 8)
    lights = [shaken(scene, rng, n, pixels) for n in range(len(stops))]
    frames = [
        photographed(light * 2.0**stop, rng, photons, quality)
        for light, stop in zip(lights, stops, strict=True)
    ]
    return Burst(frames, 255 * srgb(lights[0]), black=lights[0] == 0)


def black_areas(scene, rng):
    scene[:, : rng.integers(60, 120)] = 0
    return photographs(scene, rng, quality=rng.choice([0, 92]))


def jpegs(scene, rng):
    return photographs(scene, rng, quality=rng.integers(70, 96))


def brackets(scene, rng):
    stops = [[0, -2, 2], [0, -1, 1], [0, 1, 2, -1, -2], [0, -3], [0, 2]][rng.integers(5)]
    return photographs(scene, rng, stops, rng.choice([0, 92]), rng.choice([0, 2]))


def movers(scene, rng):
    photons, speed, lights = 10 ** rng.uniform(2, 3), rng.integers(2, 14), []
    for number in range(rng.integers(3, 7)):
        now, left = scene.copy(), RIM + 24 + speed * number
        now[RIM + 48 : RIM + 92, left : left + 44] = scene[:44, :44][::-1]
        lights.append(shaken(now, rng, number))
    return Burst([photographed(light, rng, photons) for light in lights], 255 * srgb(lights[0]))


def measurements(scene, rng, bias, exposures, photons):
    lights = [photons * shaken(scene, rng, n) * time for n, time in enumerate(exposures)]
    return Burst([bias + counted(light, rng) for light in lights], bias + lights[0], lights[0] == 0)


def biases(scene, rng):
    exposures = [1, *rng.choice([0.25, 0.5, 2, 4], 3)]
    return measurements(scene, rng, rng.uniform(100, 3000), exposures, rng.uniform(50, 1000))


def pedestals(scene, rng):
    pedestal = rng.choice([-1, 1]) * 10 ** rng.uniform(5, 11)
    return measurements(scene, rng, pedestal, [1] * rng.integers(2, 6), rng.uniform(50, 1000))


def fluorescence(scene, rng):
    cells = ndimage.gaussian_filter(rng.standard_normal(scene.shape[:2]), rng.uniform(2, 6))
    cells = (cells / cells.std() - rng.uniform(0, 1.2)).clip(0)[..., None]
    photons, bleaching = rng.uniform(4, 60), rng.uniform(0.9, 1)
    lights = [photons * bleaching**n * shaken(cells, rng, n, 1) for n in range(rng.integers(3, 9))]
    return Burst([rng.poisson(light).astype(float) for light in lights], lights[0], lights[0] == 0)


def star_field(rng, slope=0.0, hot=0, exposures=None):
    exposures = exposures or [1] * rng.integers(3, 8)
    places, width = rng.uniform(-RIM, SIDE + RIM, (60, 2)), rng.uniform(1, 2.2)
    peaks = 10 ** rng.uniform(2.2, 3.8, 60)
    y, x = np.indices((SIDE, SIDE))
    defects, drift = np.zeros((SIDE, SIDE)), rng.normal(0, 2, 2)
    defects[*rng.integers(0, SIDE, (2, hot))] = 10 ** rng.uniform(2.5, 4, hot)
    lights = []
    for number, time in enumerate(exposures):
        moved = places + number * drift
        squares = (y[..., None] - moved[:, 0]) ** 2 + (x[..., None] - moved[:, 1]) ** 2
        sky = 500 + slope * number * (x / SIDE + 0.3 * np.sin(y / 30))
        lights.append(time * (sky + np.exp(-squares / (2 * width**2)) @ peaks))
    frames = [1000 + counted(light + defects, rng, 5) for light in lights]
    return Burst(frames, 1000 + lights[0], sky=np.full((SIDE, SIDE), 1500.0))


def changing_skies(scene, rng):
    return star_field(rng, slope=rng.uniform(20, 300))


def hot_pixels(scene, rng):
    return star_field(rng, hot=rng.integers(20, 200))


def star_brackets(scene, rng):
    return star_field(rng, exposures=[1, *rng.choice([0.25, 0.5, 2, 4], 3)])


KINDS = (
    *(black_areas, jpegs, brackets, movers, biases, pedestals, fluorescence),
    *(changing_skies, hot_pixels, star_brackets),
)


def scores(burst):
    """Gains in dB, shifts in units of the base's noise, and the share of the flux that is kept."""
    base = burst.frames[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", imrestore.RestoreWarning)
        colours = -1 if base.ndim == 3 else None
        image = imrestore.merge(burst.frames, 0, channel_axis=colours, threads=1).image
    before, after = base - burst.truth, image * (255 if base.dtype == "u1" else 1) - burst.truth
    sigma = before.std()
    found = {
        name: 10 * np.log10(np.mean(before[part] ** 2) / np.mean(after[part] ** 2))
        for name, part in (("gain", np.s_[:]), ("gain in the middle", MOVED))
    }
    shifts = [abs(e.reshape(3, SIDE // 3, 3, -1).mean(axis=(1, 3))).max() for e in (before, after)]
    found["regions"] = (shifts[1] - shifts[0]) / sigma
    if burst.black is not None and burst.black.mean() > 0.02:
        found["black"] = (abs(after[burst.black].mean()) - abs(before[burst.black].mean())) / sigma
    if burst.sky is not None:
        stars = burst.truth - burst.sky
        lit = stars > 5
        found["flux"] = 1 + (after[lit] - np.median(after[~lit])).sum() / stars[lit].sum()
    return found


def is_harmed(found):
    return (
        min(found["gain"], found["gain in the middle"]) < 0
        or max(found["regions"], found.get("black", 0)) > 0.15
        or abs(found.get("flux", 1) - 1) > 0.05
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--count", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    paths = given.folder and sorted(p for p in given.folder.iterdir() if p.suffix != ".csv")
    rows = []
    for number in range(given.count):
        rng, kind = np.random.default_rng([given.seed, number]), KINDS[number % len(KINDS)]
        if paths:
            picture = np.asarray(Image.open(rng.choice(paths)).convert("RGB"))
        else:
            picture = getattr(data, rng.choice(PHOTOGRAPHS))()
        burst = kind(cropped(picture, rng), rng)
        rows.append(found := scores(burst))
        text = ", ".join(f"{name} {value:.2f}" for name, value in found.items())
        verdict = "HARMED" if is_harmed(found) else ""
        print(f"{number:3} {kind.__name__:15} {len(burst.frames)} frames: {text} {verdict}")
    gains, fluxes = ([row[key] for row in rows if key in row] for key in ("gain", "flux"))
    print(f"harmed: {sum(map(is_harmed, rows))} of {len(rows)}")
    print(f"gain: mean {np.mean(gains):.2f} dB, least {min(gains):.2f}")
    print(f"flux: {min(fluxes, default=1):.1%} to {max(fluxes, default=1):.1%}")


if __name__ == "__main__":
    main()
