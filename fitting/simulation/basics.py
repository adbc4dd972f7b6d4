"""Small operations on images."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage, signal


def between(rng, low, high):
    """Evenly on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def one_of(rng, weights):
    """A key of the mapping, with a chance in proportion to its value."""
    chances = np.array(list(weights.values()), float)
    return list(weights)[rng.choice(len(weights), p=chances / chances.sum())]


def blurred(image, sigma):
    return ndimage.gaussian_filter(image, (0, sigma, sigma), truncate=3)


def shaken(image, rng):
    """Blurred along a random smooth path."""
    path = np.cumsum(np.cumsum(rng.normal(size=(2, 24)), 1) + rng.normal(0, 3, (2, 1)), 1)
    path = np.rint(path * rng.uniform(4, 20) / np.ptp(path, axis=1).max()).astype(int)
    return blurred(np.mean([np.roll(image, shift, (1, 2)) for shift in path.T], axis=0), 0.5)


def defocused(image, rng):
    """Blurred by a disk."""
    radius = between(rng, 1, 7)
    disk = (radius + 0.5 - np.hypot(*np.mgrid[-8:9, -8:9])).clip(0, 1).astype("f")
    wide = np.pad(image, [(0, 0), (8, 8), (8, 8)], "reflect")
    return signal.fftconvolve(wide, disk[None] / disk.sum(), "valid", axes=(1, 2)).clip(0)


def field(side, width, rng):
    """A smooth random plane with a standard deviation of 1."""
    step = max(int(width / 2), 1)
    small = blurred(rng.standard_normal((1, side // step + 2, side // step + 2), "f"), width / step)
    plane = resized(small, side)[0] if step > 1 else small[0, :side, :side]
    return plane / plane.std()


def resized(image, side, how=Image.BICUBIC):
    return np.stack([Image.fromarray(c).resize((side, side), how) for c in image.astype("f")])


def as_array(picture):
    return np.moveaxis(np.asarray(picture.convert("RGB"), "f") / 255, -1, 0)


def as_picture(image):
    pixels = np.rint(255 * image.clip(0, 1)).astype("u1")
    return Image.fromarray(np.moveaxis(pixels, 0, -1) if len(image) == 3 else pixels[0])


def jpeg(image, quality, subsampling):
    """The image after a round trip, and its tables by component."""
    stored = io.BytesIO()
    as_picture(image).save(stored, "jpeg", quality=quality, subsampling=2 * (subsampling - 1))
    picture = Image.open(stored)
    tables = np.reshape([picture.quantization[min(c, 1)] for c in range(len(image))], (-1, 8, 8))
    return as_array(picture)[: len(image)], tables


def webp(image, quality):
    """The image after a round trip."""
    stored = io.BytesIO()
    as_picture(image).save(stored, "webp", quality=quality, method=0)
    return as_array(Image.open(stored))[: len(image)]
