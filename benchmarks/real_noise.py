"""The denoise command with no options, on the noise of real cameras and microscopes."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import tifffile
from blurring import aligned_psnr
from common import (
    GAINS,
    channel_axis,
    data_path,
    gains,
    heading,
    kodak,
    main,
    maximise,
    middle,
    psnr,
    row,
    set12,
    tune,
)
from denoisers import anscombe_bm3d, correlated_bm3d, nl_means, noise_spectrum
from kept import kept_psnr
from PIL import Image
from scipy import ndimage
from skimage import data

import imrestore
from imrestore.cli.app import run

FOLDER = tempfile.TemporaryDirectory()
WAYS = {"default": (), "`--config best`": ("--config", "best")}
SETS = {"CC": "camera/cc", "PolyU": "camera/polyu", "phone": "camera/phone", "confocal": "confocal"}
# The peers are slow, so they are given the middle of each picture. Its rim is not scored.
SIDES, RIM = {"CC": 256, "PolyU": 128, "phone": 128, "confocal": 256}, 12
TUNING_SIDE = 80


def read(path):
    return np.asarray(tifffile.imread(path) if path.suffix == ".tif" else Image.open(path)) / 255


def denoised(path, *options):
    """By the command, which also sees a JPEG's tables. The result is rounded to 8 bits."""
    output = Path(FOLDER.name, "out.png")
    assert run(["denoise", str(path), "-o", str(output), "--no-log", "--quiet", *options]) == 0
    return read(output)


def pairs(name):
    folder = SETS[name]
    for path in sorted(data_path(f"{folder}/noisy").iterdir()):
        yield path, read(next(data_path(f"{folder}/clean").glob(f"{path.stem}.*")))


def both_scores(name, image, clean):
    """The dB of the whole, and of the middle that is compared with the peers."""
    side = SIDES[name] - 2 * RIM
    return psnr(image, clean), psnr(middle(image, side), middle(clean, side))


@cache
def input_scores(name):
    return np.transpose([both_scores(name, read(path), clean) for path, clean in pairs(name)])


@cache
def our_scores(name, way):
    return np.transpose([both_scores(name, denoised(p, *WAYS[way]), x) for p, x in pairs(name)])


def crops(name):
    return [[middle(image, SIDES[name]) for image in (read(p), x)] for p, x in pairs(name)]


def peer_scores(name, score, variants, guess, count):
    """The best variant and factor for score(z, clean, side, variant, factor), and each crop's dB.

    They are tuned against the truth, on smaller crops of `count` pictures from all over the set.
    """
    cases = crops(name)
    sample = [
        [middle(image, TUNING_SIDE) for image in pair] for pair in cases[:: -(-len(cases) // count)]
    ]

    def mean_score(variant, factor):
        return np.mean([score(z, x, None, variant, round(factor, 2)) for z, x in sample])

    variant, factor, _ = tune(mean_score, variants, guess, 1.3)
    side, factor = SIDES[name] - 2 * RIM, round(factor, 2)
    return variant, factor, [score(z, x, side, variant, factor) for z, x in cases]


def by_bm3d(name):
    """It is told the true spectrum of each crop's noise, or the size of a microscope's photon."""

    def score(z, clean, side, _, factor):
        if name == "confocal":
            photon = round(np.var(z - clean) / clean.mean(), 5)
            return kept_psnr(anscombe_bm3d, z, clean, side=side, photon=photon, factor=factor)
        spectrum = noise_spectrum(z - clean)
        return kept_psnr(correlated_bm3d, z, clean, side=side, spectrum=spectrum, factor=factor)

    _, factor, scores = peer_scores(name, score, [None], 1.0, 6)
    return f"`bm3d`, factor {factor}", scores


def by_nl_means(name):
    """It is told the true level of each crop's noise."""

    def score(z, clean, side, variant, factor):
        sigma = round(factor * np.std(z - clean), 4)
        return kept_psnr(nl_means, z, clean, side=side, sigma=sigma, **variant)

    labs = (0,) if name == "confocal" else (0, 2)
    variants = [{"patch": patch, "lab": lab} for patch in (3, 5, 7) for lab in labs]
    variant, factor, scores = peer_scores(name, score, variants, 1.3, 12)
    return f"non-local means, factor {factor}, {variant}", scores


def cameras():
    heading("Whole pictures", "pictures", "count", "method", *GAINS)
    for name in SETS:
        before = input_scores(name)[0]
        for way in WAYS:
            row(name, len(before), way, *gains(our_scores(name, way)[0], before))


def peers():
    heading("The middle of each picture", "pictures", "method", *GAINS)
    for name in SETS:
        before = input_scores(name)[1]
        for title, scores in (by_nl_means(name), by_bm3d(name)):
            row(name, title, *gains(scores, before))
        for way in WAYS:
            row(name, way, *gains(our_scores(name, way)[1], before))


def confocal():
    """The clean frames lie a little off the noisy ones, which favours a smooth result."""
    paths, truths = zip(*pairs("confocal"), strict=True)
    noisy = [read(path) for path in paths]

    def aligned(images):
        return [aligned_psnr(image, clean) for image, clean in zip(images, truths, strict=True)]

    def smoothed(sigma):
        return [ndimage.gaussian_filter(z, sigma) for z in noisy]

    sigma, _ = maximise(lambda sigma: np.mean(aligned(smoothed(sigma))), 1.0)
    heading("Confocal frames, aligned", "method", "dB", "largest change of brightness")
    results = {f"Gaussian filter, sigma {sigma:.2f}": smoothed(sigma)}
    results |= {way: [denoised(path, *WAYS[way]) for path in paths] for way in WAYS}
    for name, images in results.items():
        change = max(abs(x.mean() / z.mean() - 1) for x, z in zip(images, noisy, strict=True))
        row(name, np.mean(aligned(images)), f"{change:.2%}")


def textures():
    """Pure texture, which is the easiest to mistake for noise."""
    yield from (image[:256, :256] / 255 for image in (data.gravel(), data.grass()))
    for number, top, left in ((13, 250, 0), (13, 0, 200), (14, 0, 0), (18, 0, 0), (22, 330, 0)):
        crop = kodak(number)[top : top + 160, left : left + 160]
        yield from (crop, crop.mean(axis=2))


def clean_pictures():
    def kept(image, config):
        result = imrestore.denoise(image, config=config, channel_axis=channel_axis(image))
        return min(psnr(result.image + 1e-9, image), 99.0)

    columns = ("default, median", "default, least", "`--config best`, least")
    heading("Clean pictures, dB against the input", "pictures", *columns)
    for name, images in (
        ("The 24 Kodak photographs", list(map(kodak, range(1, 25)))),
        ("12 crops of pure texture", list(textures())),
    ):
        default, best = ([kept(image, config) for image in images] for config in (None, "best"))
        cells = (np.median(default), min(default), min(best))
        row(name, *("unchanged" if db == 99 else f"{db:.1f}" for db in cells))


def jpeg():
    heading("Set12 saved as JPEG", "JPEG quality", "method", *GAINS)
    path = Path(FOLDER.name, "in.jpg")
    for quality in (15, 50):
        scores = []
        for clean in set12():
            Image.fromarray(np.rint(255 * clean).astype("u1")).save(path, quality=quality)
            images = (read(path), *(denoised(path, *options) for options in WAYS.values()))
            scores.append([psnr(image, clean) for image in images])
        before, *ours = np.transpose(scores)
        for way, after in zip(WAYS, ours, strict=True):
            row(quality, way, *gains(after, before))


if __name__ == "__main__":
    main(__doc__, cameras, peers, confocal, clean_pictures, jpeg)
