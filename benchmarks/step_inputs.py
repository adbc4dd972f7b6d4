"""The inputs of steps.py. Each makes a list of arrays from a clean colour picture on [0, 1]."""

import numpy as np
from PIL import Image, ImageDraw
from skimage import data

import imrestore

PIECE = 400  # pixels across a piece of the mosaic
SHAKE = "motion:13,65"
SPECKS = 150  # in a megapixel
COILS = 4


def mosaic(side, folder, rng):
    """A square of random crops, so that a large picture has as much detail as a small one."""
    if folder:
        paths = (p for p in sorted(folder.iterdir()) if p.suffix in Image.registered_extensions())
        pictures = [np.asarray(Image.open(path).convert("RGB")) for path in paths]
    else:
        motorcycle = data.stereo_motorcycle()
        pictures = [*motorcycle[:2], data.immunohistochemistry(), data.retina()[::2, ::2]]

    def piece():
        picture = pictures[rng.integers(len(pictures))]
        short = [(0, max(PIECE - n, 0)) for n in picture.shape[:2]]
        picture = np.rot90(np.pad(picture, [*short, (0, 0)], "symmetric"), rng.integers(4))
        top, left = (rng.integers(n - PIECE + 1) for n in picture.shape[:2])
        return picture[top : top + PIECE, left : left + PIECE]

    starts = range(0, side, PIECE)
    whole = np.vstack([np.hstack([piece() for _ in starts]) for _ in starts])
    return whole[:side, :side] / np.float32(255)


def stored(x):
    return np.rint(255 * x.clip(0, 1)).astype(np.uint8)


def clean(x, rng):
    return [stored(x)]


def noisy(x, rng):
    return [stored(x + 0.05 * rng.standard_normal(x.shape, "f"))]


def shaken(x, rng):
    return [stored(imrestore.degrade(x, SHAKE, noise="gaussian:0.005", channel_axis=-1))]


def marks(side, rng):
    """Specks and hairs, which cover about 1% of the picture."""
    canvas = Image.new("L", (side, side))
    pen = ImageDraw.Draw(canvas)
    for number, place in enumerate(rng.uniform(0, side, (round(SPECKS * side**2 / 1e6), 2))):
        if number % 4:
            pen.circle(place.tolist(), rng.uniform(1, 5), 255)
        else:
            pen.line([*place, *(place + rng.normal(0, 40, 2))], 255, int(rng.integers(2, 5)))
    return np.array(canvas)


def holed(x, rng):
    mask = marks(len(x), rng)
    return [stored(np.where(mask[..., None], 0.95, x)), mask]


def dusty(x, rng):
    return holed(x, rng)[:1]


def screened(x, rng):
    """Each colour is printed in dots of its own angle, five pixels apart."""
    rows, columns = np.ogrid[: len(x), : len(x)]
    dots = np.empty_like(x)
    for channel, degrees in enumerate((15, 75, 0)):
        turned = (columns + 1j * rows) * np.exp(1j * np.radians(degrees)) * 2 * np.pi / 5
        threshold = 0.5 + (np.cos(turned.real) + np.cos(turned.imag)) / 4
        dots[..., channel] = 0.5 + 2 * (x[..., channel] - threshold)
    return [stored(dots)]


def faded(x, rng):
    return [stored((0.05 + 0.85 * x) ** np.float32([0.5, 0.75, 0.65]))]


def burst(x, rng):
    return [noisy(np.roll(x, rng.integers(-6, 7, 2), (0, 1)), rng)[0] for _ in range(5)]


def sinogram(x, rng):
    """Half as many views as cells, over half a turn."""
    from imrestore.operators.radon import Radon

    degrees = np.linspace(0, 180, len(x) // 2, endpoint=False)
    rays = Radon(len(x), degrees)(x.mean(axis=2)[None])[0]
    return [rays + np.float32(0.003 * rays.max()) * rng.standard_normal(rays.shape, "f")]


def kspace(x, rng):
    """A third of the rows. The side is cut to a multiple of 32, as a scanner's is."""
    from imrestore.steps.mri import simulation

    side = len(x) // 32 * 32
    images = simulation.coil_maps((side, side), COILS) * x[:side, :side].mean(axis=2)
    full = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, (1, 2)), norm="ortho"), (1, 2))
    full += 0.01 * (rng.standard_normal(full.shape) + 1j * rng.standard_normal(full.shape))
    return [(full * simulation.sampled_lines((side, side), rng)).astype(np.complex64)]
