"""Fits imrestore/noise/defects.npz on simulated pictures. Fitting needs PyTorch.

Each picture is a photograph, glitter, a graphic or a field of stars, under some noise, and often
with bad pixels. The network learns the cause of each candidate that the screen finds in it. The
priors are then set on further pictures, which have no bad pixels.
"""

import argparse
import io
import string
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, special

from imrestore.images.arrays import Array, Scalars
from imrestore.noise import defects
from imrestore.noise.defects import CAUSES, IS_FAULT
from imrestore.noise.profile import NoiseProfile

SIDE = 112
HELD_OUT = 8  # every so many photographs judge the network, and take no part in fitting it
MOST = 48  # candidates of one cause from one picture, so that crowded pictures do not dominate
STRONG = 8  # σ, the height that parts warm pixels from hot ones, and cool from dead
WIDTHS = {"sharp star": (0.8, 1.2), "star": (1.2, 1.8), "soft star": (1.8, 4.5)}  # FWHM
HIDDEN = 96, 48
# The shares of flawless pictures that may seem to have many bad pixels, and that may lose a pixel
# to each fault.
SEEMING, LOSING = 0.05, 0.01
FONTS = [ImageFont.load_default(size) for size in range(7, 19)]


def between(low: float, high: float, rng: Generator, size: int | None = None) -> Scalars:
    """Returns log-uniform draws."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def clouds(rng: Generator) -> Array:
    """Returns a smooth random field of unit variance."""
    coarse = rng.standard_normal((rng.integers(3, 12),) * 2, np.float32)
    return np.asarray(Image.fromarray(coarse).resize((SIDE, SIDE), Image.Resampling.BICUBIC))


def planes(picture: Image.Image) -> Array:
    """Returns the picture as three channels on [0, 1]."""
    return np.asarray(picture.convert("RGB"), np.float32).transpose(2, 0, 1) / 255


def crop(photographs: list[Image.Image], rng: Generator) -> Image.Image:
    """Returns a part of a photograph, often reduced, and by a method that may alias."""
    whole = photographs[rng.integers(len(photographs))]
    side = min(int(SIDE * max(between(0.6, 4, rng), 1)), *whole.size)
    left, top = (int(rng.integers(n - side + 1)) for n in whole.size)
    method = Image.Resampling[rng.choice(["LANCZOS", "LANCZOS", "BOX", "NEAREST"])]
    return whole.resize((SIDE, SIDE), method, (left, top, left + side, top + side))


def photograph(photographs: list[Image.Image], rng: Generator) -> Array:
    """Returns a crop, at times sharpened or in linear light."""
    scene = planes(crop(photographs, rng))[rng.permutation(3)]
    if rng.random() < 0.3:
        scene += rng.uniform(0, 1.5) * (scene - ndimage.gaussian_filter(scene, (0, 1, 1)))
    return scene.clip(0, 1) ** rng.choice([1, 1, 2.2])


def points(places: Array, peaks: Array, fwhm: float, rng: Generator) -> Array:
    """Returns elliptical Gaussian spots at (2, spot) places, integrated over each pixel."""
    edges, profiles = np.arange(SIDE + 1) - 0.5, []
    for centres in places:
        width = fwhm / 2.355 * between(0.87, 1.15, rng)
        profile = np.diff(special.ndtr((edges - centres[:, None]) / width))
        profiles.append(profile / special.erf(0.5 / width / 2**0.5))
    return (profiles[0].T * peaks) @ profiles[1]


def glitter(photographs: list[Image.Image], rng: Generator) -> Array:
    """Returns a photograph with sharp glints, which gather in patches and on texture."""
    scene = photograph(photographs, rng)
    texture = ndimage.uniform_filter(abs(ndimage.laplace(scene[1])), 5)
    odds = ((texture + 1e-4) ** rng.uniform(1, 2) * np.exp(2.0 * clouds(rng))).ravel().astype(float)
    count = int(between(20, 600, rng))
    places = np.array(np.divmod(rng.choice(odds.size, count, p=odds / odds.sum()), SIDE))
    places = places + rng.uniform(-0.5, 0.5, places.shape)
    peaks, fwhm = between(0.05, 2, rng, count), between(0.5, 1.6, rng)
    tints = np.exp(rng.uniform(0, 0.5) * rng.standard_normal((3, count)))
    same = int(rng.integers(1 << 30))  # the colours share the spots' shape
    light = [points(places, peaks * tint, fwhm, np.random.default_rng(same)) for tint in tints]
    return (scene + np.array(light)).clip(0, 1)


def dither(photographs: list[Image.Image], rng: Generator) -> Array:
    """Returns a photograph in few tones, by error diffusion or by an ordered matrix."""
    tones = 255 * np.linspace(0, 1, 256) ** between(0.03, 1.5, rng)  # pale tones have lone dots
    tones = tones if rng.random() < 0.5 else 255 - tones
    picture, kind = crop(photographs, rng).point(np.tile(tones, 3).round().tolist()), rng.random()
    if kind < 0.5:
        return planes(picture.convert("1"))
    if kind < 0.7:
        return planes(picture.convert("P", palette=Image.Palette.WEB))
    matrix = np.zeros((1, 1))
    for _ in range(rng.integers(1, 4)):
        matrix = np.block([[4 * matrix, 4 * matrix + 2], [4 * matrix + 3, 4 * matrix + 1]])
    limits = np.tile((matrix + 0.5) / matrix.size, (SIDE // len(matrix),) * 2)
    steps = rng.integers(1, 6)
    return np.floor(steps * planes(picture.convert(rng.choice(["L", "RGB"]))) + limits) / steps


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
    return planes(sheet)


def stars(photographs: list[Image.Image], cause: str, rng: Generator) -> tuple[Array, Array]:
    """Returns a sky, or a specimen, and the light of the points on it. The sky is near 1."""
    count = int(between(10, 500, rng))
    peaks = between(0.03, 3, rng) * rng.random(count) ** -rng.uniform(0.6, 1.6)
    places, fwhm = rng.uniform(-1, SIDE, (2, count)), between(*WIDTHS[cause], rng)
    light = points(places, peaks.clip(max=3000), fwhm, rng)
    light += rng.choice([0, 0.3]) * rng.random() * ndimage.gaussian_filter(light, fwhm)  # wings
    sky = np.exp(between(0.003, 0.4, rng) * clouds(rng)) * np.ones((3, 1, 1))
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
        width = between(0.3, 1, rng)
        white = ndimage.gaussian_filter(white, (0, width, width))
        variance = sigma**2 * (clean / mean + 0.1) ** rng.uniform(-0.5, 1)
        return clean + np.sqrt(variance) * white / white.std(), variance, "noise"
    if law < 0.6:  # speckle
        looks = between(1, 30, rng)
        z = clean * rng.gamma(looks, 1 / looks, clean.shape)
        return z, (clean**2 + 1e-3 * mean**2) / looks, "photons"
    step = sigma**2 / mean if law < 0.8 else mean / between(0.01, 10, rng)
    counts: Array = rng.poisson(clean / step)
    excess = 1.0
    if rng.random() < 0.3:  # multiplied, as in a photomultiplier or an EMCCD
        shape = between(1, 10, rng)
        counts, excess = rng.gamma(shape * counts, 1 / shape), 1 + 1 / shape
    read = rng.choice([0, 1]) * between(0.05, 2, rng)
    variance = step**2 * (excess * clean / step + read**2 + 0.005)
    return step * (counts + read * white), variance, "photons" if mean < 30 * step else "noise"


def with_faults(z: Array, sigmas: Array, rng: Generator) -> Array:
    """Returns the picture with one or two kinds of bad pixel."""
    z, low, high = z.copy(), min(z.min(), 0), z.max()
    for kind in rng.choice(6, rng.integers(1, 3)):
        hit = rng.random((rng.choice([1, len(z)]), SIDE, SIDE)) < between(3e-4, 0.012, rng)
        hit = np.broadcast_to(hit, z.shape)
        draws = np.broadcast_to(rng.random((rng.choice([1, len(z)]), SIDE, SIDE)), z.shape)[hit]
        z[hit] = (
            z[hit] + sigmas[hit] * 4 * 5**draws,
            z[hit] + sigmas[hit] * 5 * between(2, 1000, rng) ** draws,
            z[hit] - sigmas[hit] * 4 * between(2, 100, rng) ** draws,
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


def compressed(z: Array, rng: Generator) -> Array:
    """Returns the picture after JPEG."""
    levels = np.rint(255 * z.clip(0, 1)).astype(np.uint8).transpose(1, 2, 0).squeeze()
    Image.fromarray(levels).save(file := io.BytesIO(), "JPEG", quality=int(rng.integers(70, 99)))
    return planes(Image.open(file))[: len(z)]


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
        clean, sigma = sky + light, between(0.01, 0.4, rng)
    else:
        draw, cause = scenes[rng.integers(len(scenes))]
        clean, sigma = draw(photographs, rng)[:channels], between(0.002, 0.12, rng)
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
        z = z.clip(max=np.quantile(z, 1 - between(1e-3, 0.02, rng)))
    if in_bytes and rng.random() < 0.15:
        z = compressed(z, rng)
    elif rng.random() < faulty:
        flawed = with_faults(z, sigmas, rng)
        flawed = flawed.clip(0, 1) if in_bytes else flawed
        hit, errors = flawed != z, (flawed - clean) / sigmas
        grade = np.where(abs(errors) > STRONG, 1 + (hit.sum(axis=0) > 1), 0)
        faults = grade + np.where(errors > 0, CAUSES.index("warm"), CAUSES.index("cool"))
        z, causes = flawed, np.where(hit & (abs(flawed - z) > 2 * sigmas), faults, causes)
    if rng.random() < 0.05:
        z = np.where(rng.random(z.shape[1:]) < between(0.002, 0.2, rng), np.nan, z)
    return z.astype(np.float32), causes, misjudged(clean, variance, rng)


def examples(photographs: list[Image.Image], count: int, rng: Generator) -> tuple[Array, Array]:
    """Returns the features and the causes of candidates from so many pictures."""
    features, causes = [], []
    for _ in range(count):
        z, truth, profile = case(photographs, 0.7, rng)
        if found := list(defects.candidates(z, profile)):
            own = np.concatenate([truth[*batch.places] for batch in found])
            kept = np.concatenate(
                [rng.permutation(np.flatnonzero(own == cause))[:MOST] for cause in np.unique(own)]
            )
            features.append(np.vstack([batch.features for batch in found])[kept])
            causes.append(own[kept])
    return np.vstack(features), np.concatenate(causes)


def log_frequencies(causes: Array) -> Array:
    """Returns the logarithm of each cause's count."""
    return np.log(np.bincount(causes, minlength=len(CAUSES)) + 1, dtype=np.float32)


def fit(features: Array, causes: Array, epochs: int, seed: int) -> dict[str, Array]:
    """Returns the weights. The causes' frequencies are added to the network's output in the loss,
    so that it learns likelihoods, and not posteriors.
    """
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    x, y, prior = map(torch.from_numpy, (features, causes, log_frequencies(causes)))
    sizes, w = (x.shape[1], *HIDDEN, len(CAUSES)), {}
    for name, inputs, outputs in zip(("first", "second", "last"), sizes, sizes[1:], strict=False):
        w[name] = torch.randn(inputs, outputs) / inputs**0.5
        w[f"{name}_bias"] = torch.zeros(outputs)
    optimiser = torch.optim.AdamW(
        [v.requires_grad_() for v in w.values()], weight_decay=0.05, fused=True
    )
    w |= {"centre": x.mean(0), "spread": x.std(0) + 0.01}
    size = 512
    steps = len(x) // size
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, epochs * steps)
    for _ in range(epochs):
        for part in torch.randperm(len(x))[: steps * size].split(size):
            logs = defects.log_likelihoods(x[part], w) + prior
            optimiser.zero_grad()
            torch.nn.functional.cross_entropy(logs, y[part]).backward()
            optimiser.step()
            schedule.step()
    return {name: value.detach().numpy().astype(np.float16) for name, value in w.items()}


def flawless(
    photographs: list[Image.Image], w: dict[str, Array], count: int, rng: Generator
) -> list[Array]:
    """Returns the candidates' likelihoods in each of so many pictures that have no bad pixels."""
    pictures = []
    for _ in range(count):
        z, _, profile = case(photographs, 0, rng)
        if features := [batch.features for batch in defects.candidates(z, profile)]:
            pictures.append(defects.relative_likelihoods(np.vstack(features), w))
    return pictures


def priors(pictures: list[Array]) -> dict[str, Array]:
    """Returns the share of each cause that can pass for a fault, and the floor of its count, from
    the likelihoods in flawless pictures.
    """
    w = {"confusion": np.zeros(len(CAUSES)), "floor": np.where(IS_FAULT, 0.0, 1)}
    counts = np.array([defects.fitted_counts(each, w) for each in pictures])
    commonest = counts[:, ~IS_FAULT].argmax(axis=1)
    for cause in np.unique(commonest):
        own = counts[commonest == cause]
        ratios = own[:, IS_FAULT].max(axis=1) / own[:, cause]
        w["confusion"][cause] = np.quantile(ratios, 1 - SEEMING)
    odds = []
    for each in pictures:
        scene = each @ (defects.fitted_counts(each, w) * ~IS_FAULT)
        odds.append((each[:, IS_FAULT] / (scene[:, None] + 1e-30)).max(axis=0))
    w["floor"][IS_FAULT] = np.minimum(1 / np.quantile(odds, 1 - LOSING, axis=0), 1)
    return {name: value.astype(np.float16) for name, value in w.items()}


def report(w: dict[str, Array], features: Array, causes: Array) -> None:
    """Prints how often each cause is taken for a fault, before any fit to the picture."""
    logs = defects.log_likelihoods(features, w) + log_frequencies(causes)
    bad = special.softmax(logs, axis=1) @ IS_FAULT > 0.5
    for index, name in enumerate(CAUSES):
        own = causes == index
        print(f"{name}: {bad[own].mean():.1%} of {own.sum()} are taken for faults")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, help="a folder of clean photographs")
    parser.add_argument("--cases", type=int, default=12_000)
    parser.add_argument("--epochs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=defects.WEIGHTS)
    arguments = parser.parse_args()
    paths = sorted(arguments.pictures.glob("*.png"))
    everything = [Image.open(path).convert("RGB") for path in paths]
    own = [picture for i, picture in enumerate(everything) if i % HELD_OUT]
    rng = np.random.default_rng(arguments.seed)
    weights = fit(*examples(own, arguments.cases, rng), arguments.epochs, arguments.seed)
    others = np.random.default_rng([arguments.seed, 1])
    weights |= priors(flawless(everything, weights, arguments.cases // 6, others))
    np.savez(arguments.output, allow_pickle=False, **weights)
    report(weights, *examples(everything[::HELD_OUT], arguments.cases // 20, rng))
