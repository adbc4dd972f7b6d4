"""Clean scenes of every kind that people scan or pass on: photographs, pages and graphics."""

import csv
import zlib
from collections import defaultdict

import numpy as np
from PIL import Image

from simulation import drawings
from simulation.basics import as_array, between, blurred, one_of
from simulation.pages import cartoon, page

HELD_OUT = 16  # one original in so many is kept for judging
FRESH = 0.08  # the share of slow drawings that are made anew, and not taken from the stock
STOCK = 500  # drawings of each kind
DRAWN = {page: 8, cartoon: 6, drawings.listing: 1, drawings.graphic: 2, drawings.heap: 3}
DRAWN |= {drawings.drawing: 1, drawings.cells: 0.5}


def split_pictures(folders):
    """The pictures to train on, and those held out. Crops of one original stay together."""
    seen, unseen = [], []
    for folder in folders:
        credits = folder / "CREDITS.csv"
        rows = csv.DictReader(credits.read_text("utf-8").splitlines()) if credits.exists() else []
        originals = {row["file"]: row["original"] for row in rows}
        for path in sorted(p for p in folder.iterdir() if p.suffix in (".png", ".jpg")):
            number = zlib.crc32(originals.get(path.name, path.name).encode())
            (seen if number % HELD_OUT else unseen).append(Image.open(path).convert("RGB"))
    return seen, unseen


class Album:
    def __init__(self, pictures):
        self.pictures = pictures
        weights = np.array([picture.width * picture.height for picture in pictures]) ** 0.8
        self.chances = weights / weights.sum()
        self.stock = defaultdict(list)

    def stocked(self, kind, side, rng):
        """What `kind(side, rng)` draws, or drew earlier."""
        stock = self.stock[kind, side]
        if len(stock) < 3 or rng.random() < FRESH:
            stock.append(kind(side, rng))
            del stock[:-STOCK]
            return stock[-1]
        return stock[rng.integers(len(stock))]

    def photograph(self, side, rng):
        """A part of one, which may be reduced, enlarged or tilted, in other colours and tones."""
        picture = self.pictures[rng.choice(len(self.pictures), p=self.chances)]
        tilted = rng.random() < 0.2
        wanted = int(side * 1.42) if tilted else side
        zoom = rng.choice([1, between(rng, 1, 3), between(rng, 0.4, 1)], p=[0.35, 0.55, 0.1])
        reach = min(int(wanted * zoom), *picture.size)
        left, top = (int(rng.integers(n - reach + 1)) for n in picture.size)
        part = picture.crop((left, top, left + reach, top + reach))
        part = part.resize((wanted, wanted), rng.choice([Image.LANCZOS] * 2 + [Image.BICUBIC]))
        if tilted:
            rim = (wanted - side) // 2
            part = part.rotate(rng.uniform(0, 90), Image.BICUBIC)
            part = part.crop((rim, rim, rim + side, rim + side))
        image = np.rot90(as_array(part), rng.integers(4), (1, 2))
        return graded(image, rng) if rng.random() < 0.7 else image

    def scene(self, side, rng, drawn=0.15):
        """A photograph, but for the share that is `drawn`."""
        if rng.random() < drawn:
            image = as_array(self.stocked(one_of(rng, DRAWN), side, rng))
            return graded(image, rng) if rng.random() < 0.5 else image
        image = self.photograph(side, rng)
        if rng.random() < 0.12:
            image = image + rng.uniform(0.2, 1.2) * (image - blurred(image, rng.uniform(0.6, 1.5)))
        if rng.random() < drawn / 3:  # a title
            cover = 1 - as_array(self.stocked(page, side, rng)).mean(axis=0)
            cover = (1.5 * (cover - np.median(cover[::8, ::8]))).clip(0, 1)
            image = image + cover * (
                rng.choice([0, 1, rng.random()], (3, 1, 1)).astype("f") - image
            )
        return image.clip(0, 1).astype("f")


def graded(image, rng):
    image = image[rng.permutation(3)] if rng.random() < 0.5 else image
    grey = image.mean(axis=0)
    image = grey + between(rng, 0.6, 1.7) * (image - grey)
    image = grey.mean() + between(rng, 0.85, 1.4) * (image - grey.mean())
    return image.clip(0, 1) ** between(rng, 0.7, 1.5)


def greyed(image):
    return image.mean(axis=0, keepdims=True).repeat(3, 0)


def grain(side, rng):
    """Noise with a standard deviation of 1, fine or coarse, grey or coloured."""
    noise = rng.standard_normal((rng.choice([1, 3]), side, side), "f")
    noise = blurred(noise, rng.uniform(0.4, 1.1)) if rng.random() < 0.5 else noise
    return noise / noise.std()


def linear(image):
    return np.where(image < 0.04045, image / 12.92, ((image.clip(0) + 0.055) / 1.055) ** 2.4)


def srgb(light):
    return np.where(light < 0.0031308, 12.92 * light, 1.055 * light.clip(0) ** (1 / 2.4) - 0.055)


def in_bytes(image):
    return np.rint(255 * image.clip(0, 1)).astype("u1")
