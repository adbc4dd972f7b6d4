"""Random clean scenes, from a folder of photographs and from drawings."""

import pickle
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

from simulation import drawings
from simulation.basics import as_array, as_picture, between, blurred, field, one_of, resized

LARGEST = 256  # pixels a side
STOCK = {  # how many of each kind are drawn beforehand, since drawing is slow
    drawings.heap: 250,
    drawings.organelles: 100,
    drawings.drawing: 100,
    drawings.listing: 200,
    drawings.graphic: 300,
}
KINDS = {
    **{
        "photograph": 24,
        "texture": 19,
        "grit": 7,
        "soft": 22,
        "woven": 3,
        "specimen": 3,
        "dithered": 1.5,
    },
    **{drawings.heap: 9, drawings.organelles: 2, drawings.drawing: 3, drawings.listing: 4},
    **{drawings.graphic: 5, drawings.cells: 5, "relief": 4},
}


def pictures_in(folder):
    paths = sorted(
        p for p in Path(folder).iterdir() if p.suffix.lower() in (".png", ".jpg", ".tif")
    )
    return [Image.open(path).convert("RGB") for path in paths]


def crop(pictures, side, rng, textured=False, reduction=3):
    """Of several random crops, a `textured` one is that whose flattest parts are the roughest."""

    def one():
        picture = pictures[rng.integers(len(pictures))]
        reach = min(int(side * rng.choice([1, between(rng, 1, reduction)])), *picture.size)
        left, top = (int(rng.integers(n - reach + 1)) for n in picture.size)
        return picture.crop((left, top, left + reach, top + reach))

    def roughness(part):
        grey = np.asarray(part.convert("L").resize((48, 48), Image.NEAREST), "f")
        steps = abs(np.diff(grey, axis=0, append=0))[:-4].reshape(11, 4, 12, 4).mean(axis=(1, 3))
        return np.quantile(steps, 0.1)

    part = max((one() for _ in range(rng.integers(3, 12))), key=roughness) if textured else one()
    part = part.resize((side, side), rng.choice([Image.LANCZOS, Image.BOX, Image.BICUBIC]))
    return np.rot90(as_array(part), rng.integers(4), (1, 2))


def cut(pictures, side, rng):
    """A random crop that is not resampled, turned and mirrored."""
    picture = pictures[rng.integers(len(pictures))]
    left, top = (int(rng.integers(n - side + 1)) for n in picture.size)
    part = as_array(picture.crop((left, top, left + side, top + side)))
    return np.rot90(part[..., :: rng.choice([1, -1])], rng.integers(4), (1, 2))


def woven(image, rng):
    """Partly covered in fine curved stripes or checks, as on cloth, which few crops have."""
    side = image.shape[-1]
    rows, columns = np.indices(image.shape[1:])
    folds = [field(side, side / 5, rng) for _ in range(3)]
    pattern = 0
    for fold in folds[: rng.choice([1, 1, 2])]:
        pitch, turn = between(rng, 2.4, 12), rng.uniform(0, np.pi)
        across = rows * np.cos(turn) + columns * np.sin(turn) + rng.uniform(0, side / 25) * fold
        edge = between(rng, 0.3, 3)
        pattern += np.tanh(edge * np.sin(2 * np.pi * across / pitch)) / np.tanh(edge)
    covered = np.clip(8 * (folds[2] - np.quantile(folds[2], rng.uniform(0, 0.6))), 0, 1)
    return (image * (1 + between(rng, 0.04, 0.4) * covered * pattern)).astype("f")


def grit(pictures, side, rng):
    """Texture about as fine as the pixels, such as sand, asphalt, turf or cloth from afar."""
    if rng.random() < 0.6:  # a real texture, reduced, and repeated to fill the frame
        small = max(int(side / between(rng, 1, 2.5)), 8)
        tile = crop(pictures, small, rng, textured=True, reduction=5)
        image = np.pad(tile, [(0, 0), (0, side - small), (0, side - small)], "symmetric")
    else:  # lit grains, whose brightness is skewed and varies from place to place
        widths = between(rng, 0.3, 1.6) * np.exp(rng.normal(0, 0.25, 2))
        heights = ndimage.gaussian_filter(rng.standard_normal((side, side), "f"), widths)
        heights /= heights.std()
        shading = heights - rng.uniform(0, 0.8) * np.roll(heights, 1, rng.integers(2))
        shading += rng.uniform(0, 0.6) * field(side, between(rng, 1, 4), rng)
        shading += rng.normal(0, 0.25) * (shading**2).clip(0, 9)
        shading *= np.exp(rng.uniform(0.1, 0.5) * field(side, between(rng, 1, 12), rng))
        tints = 1 + between(rng, 0.02, 0.3) * rng.standard_normal((3, 1, 1))
        ground = blurred(crop(pictures, side, rng), between(rng, 3, 12)) + 0.05
        image = ground * np.exp(between(rng, 0.04, 0.45) * tints * shading / shading.std())
    if rng.random() < 0.25:  # beside something else
        front = field(side, side / 4, rng)
        cover = (8 * (front - np.quantile(front, rng.uniform(0.5, 0.95)))).clip(0, 1)
        image = image + cover * (crop(pictures, side, rng) - image)
    return image.astype("f")


def specimen(side, rng):
    """Cells or stars on a dark ground."""
    glow = field(side, between(rng, 1.5, 10), rng)[None]
    glow = np.maximum(glow + rng.uniform(-1, 1), 0) ** rng.uniform(0.3, 2)
    points = rng.random(glow.shape) < between(rng, 1e-4, 1e-2)
    stars = blurred((points * rng.pareto(1.5, glow.shape)).astype("f"), between(rng, 0.7, 2.5))
    image = rng.choice([0, 1, 1]) * glow + between(rng, 1, 100) * rng.choice([0, 1]) * stars
    image = image if image.any() else glow + stars
    return np.repeat(image / (image.max() or 1) + between(rng, 1e-3, 0.2), 3, axis=0).clip(0, 1)


def relief(side, rng):
    """Heights or another measured field, which is steep but has no fine detail."""
    heights = field(side, between(rng, 2.5, 20), rng) + rng.random() * field(side, side / 4, rng)
    return np.repeat((heights - heights.min())[None] / np.ptp(heights), 3, axis=0).astype("f")


def sky(side, rng):
    """Stars or beads of very different brightness, in photons."""
    points = (rng.random((1, side, side)) < between(rng, 2e-4, 8e-2)).astype("f")
    rarity = 1 + rng.pareto(rng.uniform(0.7, 2), points.shape)
    points *= between(rng, 30, 1e4) * rarity.clip(0, 300)
    glow = between(rng, 0.001, 0.5) * field(side, side / 8, rng)
    return blurred(points, between(rng, 0.5, 2.5)) + between(rng, 0.5, 2000) * np.exp(glow)


class Scenes:
    def __init__(self, pictures, seed=0, share=1):
        """It draws up to this `share` of the STOCK, and less for few pictures."""
        share = min(share, len(pictures) / 66)
        rng, self.pictures = np.random.default_rng(seed), pictures
        self.stock = {
            kind: [kind(LARGEST, rng) for _ in range(int(share * count) + 1)]
            for kind, count in STOCK.items()
        }

    @classmethod
    def kept_in(cls, path, pictures, seed=0):
        """Those that an earlier run left in this file, if it did."""
        if not path.exists():
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(pickle.dumps(cls(pictures, seed)))
        return pickle.loads(path.read_bytes())

    def drawn(self, side, rng, kinds=KINDS):
        """A colour scene on [0, 1], of one of these kinds."""
        kind = one_of(rng, kinds)
        if kind == "specimen":
            return specimen(side, rng).astype("f")
        if kind == "relief":
            return relief(side, rng)
        if kind == "dithered":
            return as_array(drawings.dithered(as_picture(crop(self.pictures, side, rng)), rng))
        if kind == "soft":  # as at a large sensor's own size, or out of focus
            small = crop(self.pictures, int(side / between(rng, 1.3, 6)), rng)
            return _graded(blurred(resized(small, side), between(rng, 0.3, 2)), rng)
        if kind is drawings.cells:
            image = as_array(kind(side, rng))
        elif kind == "grit":
            image = grit(self.pictures, side, rng)
        elif kind in self.stock:
            left, top = rng.integers(LARGEST - side + 1, size=2).tolist()
            picture = self.stock[kind][rng.integers(len(self.stock[kind]))]
            image = as_array(picture.crop((left, top, left + side, top + side)))
        else:
            image = crop(self.pictures, side, rng, kind == "texture")
            image = woven(image, rng) if kind == "woven" else image
        if callable(kind) and kind is not drawings.heap and rng.random() < 0.7:
            return image
        if (softness := rng.random()) < 0.2:
            image = blurred(image, between(rng, 0.4, 1.1 if softness < 0.15 else 4))
        elif softness < 0.4:
            image = image + rng.uniform(0, 1.5) * (image - blurred(image, 1))
        return _graded(image, rng)


def _graded(image, rng):
    image = image[rng.permutation(3)] if rng.random() < 0.3 else image
    image = image.mean(axis=0) + between(rng, 0.6, 1.5) * (image - image.mean(axis=0))
    return (between(rng, 0.7, 1) * image.clip(0, 1) ** between(rng, 0.7, 1.6)).astype("f")
