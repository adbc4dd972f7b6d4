"""Pictures with points that stand out, each with its cause: stars, glints, print or bad pixels."""

import string

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, special

from imrestore.image.arrays import Array
from imrestore.noise.defects import CAUSES
from imrestore.noise.profile import NoiseProfile
from simulation.basics import as_array, between, jpeg

SIDE = 112
STRONG = 8  # σ, the height that parts warm pixels from hot ones, and cool from dead
WIDTHS = {"sharp star": (0.8, 1.2), "star": (1.2, 1.8), "soft star": (1.8, 4.5)}  # FWHM
FONTS = [ImageFont.load_default(size) for size in range(7, 19)]


def clouds(rng: Generator) -> Array:
    """Returns a smooth random field of unit variance."""
    coarse = rng.standard_normal((rng.integers(3, 12),) * 2, np.float32)
    return np.asarray(Image.fromarray(coarse).resize((SIDE, SIDE), Image.Resampling.BICUBIC))


def crop(photographs: list[Image.Image], rng: Generator) -> Image.Image:
    """Returns a part of a photograph, often reduced, and by a method that may alias."""
    whole = photographs[rng.integers(len(photographs))]
    side = min(int(SIDE * max(between(rng, 0.6, 4), 1)), *whole.size)
    left, top = (int(rng.integers(n - side + 1)) for n in whole.size)
    method = Image.Resampling[rng.choice(["LANCZOS", "LANCZOS", "BOX", "NEAREST"])]
    return whole.resize((SIDE, SIDE), method, (left, top, left + side, top + side))


def photograph(photographs: list[Image.Image], rng: Generator) -> Array:
    """Returns a crop, at times sharpened, in linear light or overexposed."""
    scene = as_array(crop(photographs, rng))[rng.permutation(3)]
    if rng.random() < 0.3:
        scene += rng.uniform(0, 1.5) * (scene - ndimage.gaussian_filter(scene, (0, 1, 1)))
    exposure = between(rng, 1.3, 5) if rng.random() < 0.2 else 1
    return exposure * scene.clip(0, 1) ** rng.choice([1, 1, 2.2])


def points(places: Array, peaks: Array, fwhm: float, rng: Generator) -> Array:
    """Returns elliptical Gaussian spots at (2, spot) places, integrated over each pixel."""
    edges, profiles = np.arange(SIDE + 1) - 0.5, []
    for centres in places:
        width = fwhm / 2.355 * between(rng, 0.87, 1.15)
        profile = np.diff(special.ndtr((edges - centres[:, None]) / width))
        profiles.append(profile / special.erf(0.5 / width / 2**0.5))
    return (profiles[0].T * peaks) @ profiles[1]


def glitter(photographs: list[Image.Image], rng: Generator) -> Array:
    """Returns a photograph with sharp glints, which gather in patches and on texture."""
    scene = photograph(photographs, rng)
    texture = ndimage.uniform_filter(abs(ndimage.laplace(scene[1])), 5)
    odds = ((texture + 1e-4) ** rng.uniform(1, 2) * np.exp(2.0 * clouds(rng))).ravel().astype(float)
    count = int(between(rng, 20, 600))
    places = np.array(np.divmod(rng.choice(odds.size, count, p=odds / odds.sum()), SIDE))
    places = places + rng.uniform(-0.5, 0.5, places.shape)
    peaks, fwhm = np.exp(rng.uniform(-3, 0.7, count)), between(rng, 0.5, 1.6)
    tints = np.exp(rng.uniform(0, 0.5) * rng.standard_normal((3, count)))
    same = int(rng.integers(1 << 30))  # the colours share the spots' shape
    light = [points(places, peaks * tint, fwhm, np.random.default_rng(same)) for tint in tints]
    return (scene + np.array(light)).clip(0, 1)


def dither(photographs: list[Image.Image], rng: Generator) -> Array:
    """Returns a photograph in few tones, by error diffusion or by an ordered matrix."""
    tones = 255 * np.linspace(0, 1, 256) ** between(rng, 0.03, 1.5)  # pale tones have lone dots
    tones = tones if rng.random() < 0.5 else 255 - tones
    picture, kind = crop(photographs, rng).point(np.tile(tones, 3).round().tolist()), rng.random()
    if kind < 0.5:
        return as_array(picture.convert("1"))
    if kind < 0.7:
        return as_array(picture.convert("P", palette=Image.Palette.WEB))
    matrix = np.zeros((1, 1))
    for _ in range(rng.integers(1, 4)):
        matrix = np.block([[4 * matrix, 4 * matrix + 2], [4 * matrix + 3, 4 * matrix + 1]])
    limits = np.tile((matrix + 0.5) / matrix.size, (SIDE // len(matrix),) * 2)
    steps = rng.integers(1, 6)
    return np.floor(steps * as_array(picture.convert(rng.choice(["L", "RGB"]))) + limits) / steps


def graphic(photographs: list[Image.Image], rng: Generator) -> Array:
    """Returns small print, thin lines and dotted lines, on paper or on a photograph."""

    def colour() -> tuple[int, ...]:
        return tuple(rng.integers(256, size=3).tolist())

    paper, ink = rng.permutation(["white", "black"]) if rng.random() < 0.6 else (colour(), colour())
    sheet = crop(photographs, rng) if rng.random() < 0.15 else Image.new("RGB", (SIDE, SIDE), paper)
    pen = ImageDraw.Draw(sheet)
    pen.fontmode = rng.choice(["L", "1"])
    font = FONTS[rng.integers(len(FONTS))]
    letters = list(string.ascii_letters + string.digits + string.punctuation + "iij..,:;    " * 4)
    for top in range(rng.integers(9), SIDE, int(rng.integers(12, 50))):
        words = "".join(rng.choice(letters, rng.integers(4, 24)))
        pen.text((rng.uniform(-5, 30), top), words, ink, font)
    for _ in range(rng.integers(6)):
        ends = np.sort(rng.integers(SIDE, size=(2, 2)), axis=0)
        shade, kind = ink if rng.random() < 0.5 else colour(), rng.integers(4)
        if kind == 0:
            pen.line(rng.permuted(ends, axis=0).ravel().tolist(), shade)
        elif kind < 3:
            (pen.rectangle, pen.ellipse)[kind - 1](ends.ravel().tolist(), outline=shade)
        else:
            step = rng.integers(2, 7) * np.array([(0, 1), (1, 0), (1, 1)])[rng.integers(3)]
            pen.point((ends[0] + np.outer(range(30), step)).ravel().tolist(), shade)
    return as_array(sheet)


def stars(photographs: list[Image.Image], cause: str, rng: Generator) -> tuple[Array, Array]:
    """Returns a sky, or a specimen, and the light of the points on it. The sky is near 1."""
    count = int(between(rng, 10, 500))
    peaks = between(rng, 0.03, 3) * rng.random(count) ** -rng.uniform(0.6, 1.6)
    places, fwhm = rng.uniform(-1, SIDE, (2, count)), between(rng, *WIDTHS[cause])
    light = points(places, peaks.clip(max=3000), fwhm, rng)
    light += rng.choice([0, 0.3]) * rng.random() * ndimage.gaussian_filter(light, fwhm)  # wings
    sky = np.exp(between(rng, 0.003, 0.4) * clouds(rng)) * np.ones((3, 1, 1))
    if rng.random() < 0.2:
        sky = sky + 2 * photograph(photographs, rng)
    tints = np.exp(rng.choice([0.1, 0.3, 1.5]) * np.array([clouds(rng) for _ in range(3)]))
    return sky, light * tints / tints.mean(axis=0)


def noisy(clean: Array, sigma: float, rng: Generator) -> tuple[Array, Array, str]:
    """Returns the picture with noise near σ, the noise's variance, and the cause of its tails."""
    law, mean = rng.random(), clean.mean() + 1e-3
    white = rng.standard_normal(clean.shape)
    if law < 0.35:
        return clean + sigma * white, np.full(clean.shape, sigma**2), "noise"
    if law < 0.55:  # processed by a camera
        white += rng.choice([0, 1, 3]) * rng.standard_normal(clean.shape[1:])
        width = between(rng, 0.3, 1)
        white = ndimage.gaussian_filter(white, (0, width, width))
        variance = sigma**2 * (clean / mean + 0.1) ** rng.uniform(-0.5, 1)
        return clean + np.sqrt(variance) * white / white.std(), variance, "noise"
    if law < 0.6:  # speckle
        looks = between(rng, 1, 30)
        z = clean * rng.gamma(looks, 1 / looks, clean.shape)
        return z, (clean**2 + 1e-3 * mean**2) / looks, "photons"
    step = sigma**2 / mean if law < 0.8 else mean / between(rng, 0.01, 10)
    counts: Array = rng.poisson(clean / step)
    excess = 1.0
    if rng.random() < 0.3:  # multiplied, as in a photomultiplier or an EMCCD
        shape = between(rng, 1, 10)
        counts, excess = rng.gamma(shape * counts, 1 / shape), 1 + 1 / shape
    read = rng.choice([0, 1]) * between(rng, 0.05, 2)
    variance = step**2 * (excess * clean / step + read**2 + 0.005)
    return step * (counts + read * white), variance, "photons" if mean < 30 * step else "noise"


def with_faults(z: Array, sigmas: Array, rng: Generator) -> Array:
    """Returns the picture with one or two kinds of bad pixel."""
    z, low, high = z.copy(), min(z.min(), 0), z.max()
    for kind in rng.choice(6, rng.integers(1, 3)):
        hit = rng.random((rng.choice([1, len(z)]), SIDE, SIDE)) < between(rng, 3e-4, 0.012)
        hit = np.broadcast_to(hit, z.shape)
        draws = np.broadcast_to(rng.random((rng.choice([1, len(z)]), SIDE, SIDE)), z.shape)[hit]
        z[hit] = (
            z[hit] + sigmas[hit] * 4 * 5**draws,
            z[hit] + sigmas[hit] * 5 * between(rng, 2, 1000) ** draws,
            z[hit] - sigmas[hit] * 4 * between(rng, 2, 100) ** draws,
            low + draws * (high - low),
            high * rng.choice([1, 1, 4]),
            low,
        )[kind]
    return z


def misjudged(clean: Array, variance: Array, rng: Generator) -> NoiseProfile:
    """Returns the model of the noise, with the errors that its estimate may have."""
    order = np.argsort(clean.ravel()[::7])
    values, gains = (
        np.array([part.mean() for part in np.array_split(a.ravel()[::7][order], 8)])
        for a in (clean, variance)
    )
    if rng.random() < 0.25:
        gains = np.full_like(gains, np.median(gains))
    gains *= np.exp(rng.normal(0, 0.15, len(gains)) + rng.normal(0, rng.choice([0.4, 0.4, 0.9])))
    spectrum = NoiseProfile.white(gains.mean() ** 0.5, len(clean)).spectrum
    return NoiseProfile(spectrum, values, gains / gains.mean())


def case(
    photographs: list[Image.Image], faulty: float, rng: Generator
) -> tuple[Array, Array, NoiseProfile]:
    """Returns a picture, the cause of each entry should it be a candidate, and its noise model.
    `faulty` is the chance that it has bad pixels.
    """
    scenes = [(photograph, "detail")] * 9 + [(glitter, "glint")] * 2 + [(graphic, "print")] * 3
    scenes += [(dither, "dither")]
    channels = rng.choice([1, 3])
    if starry := rng.random() < 0.35:
        cause = rng.choice(list(WIDTHS))
        sky, light = (a[:channels] for a in stars(photographs, cause, rng))
        clean, sigma = sky + light, between(rng, 0.01, 0.4)
    else:
        draw, cause = scenes[rng.integers(len(scenes))]
        clean, sigma = draw(photographs, rng)[:channels], between(rng, 0.002, 0.12)
        if cause in ("print", "dither"):
            clean = rng.uniform(0, 0.2) + rng.uniform(0.3, 0.8) * clean
            width = rng.choice([0, 0, 0.5]) * rng.random()
            clean = ndimage.gaussian_filter(clean, (0, width, width))
        around = ndimage.uniform_filter(clean, (1, 3, 3))
        light = abs(clean - around)
    z, variance, tails = noisy(clean, sigma, rng)
    sigmas = np.sqrt(variance)
    causes = np.where(light > 1.5 * sigmas, CAUSES.index(cause), CAUSES.index(tails))

    in_bytes = not starry and rng.random() < 0.6
    if in_bytes:
        z = np.rint(255 * z.clip(0, 1)) / 255
    elif rng.random() < 0.15:  # saturated
        z = z.clip(max=np.quantile(z, 1 - between(rng, 1e-3, 0.02)))
    if in_bytes and rng.random() < 0.15:
        z = jpeg(z, int(rng.integers(70, 99)), 2)[0]
    elif rng.random() < faulty:
        flawed = with_faults(z, sigmas, rng)
        flawed = flawed.clip(0, 1) if in_bytes else flawed
        hit, errors = flawed != z, (flawed - clean) / sigmas
        grade = np.where(abs(errors) > STRONG, 1 + (hit.sum(axis=0) > 1), 0)
        faults = grade + np.where(errors > 0, CAUSES.index("warm"), CAUSES.index("cool"))
        z, causes = flawed, np.where(hit & (abs(flawed - z) > 2 * sigmas), faults, causes)
    if rng.random() < 0.05:
        z = np.where(rng.random(z.shape[1:]) < between(rng, 0.002, 0.2), np.nan, z)
    return z.astype(np.float32), causes, misjudged(clean, variance, rng)
