"""The denoise command with no options, on the noise of real cameras and microscopes."""

import tempfile
from functools import cache, partial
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
from denoisers import bm3d, nl_means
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
# Each peer, the variants that are tried, and what changes once it is tuned.
PEERS = {
    "`bm3d`": (bm3d, [{"exact": False}], {"exact": True}),
    "non-local means": (nl_means, [{"patch": 3}, {"patch": 5}, {"patch": 7}], {}),
}
TUNING_SIDE, TUNING_COUNT = 96, 12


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


def peer_scores(name, peer, variants, finally_with):
    """Its sigma is a factor times each picture's true noise level. The factor and the variant are
    tuned against the truth, on small crops of pictures from all over the set.
    """
    seen = SIDES[name]
    crops = [(middle(read(path), seen), middle(clean, seen)) for path, clean in pairs(name)]
    sample = crops[:: -(-len(crops) // TUNING_COUNT)]
    sample = [[middle(image, TUNING_SIDE) for image in pair] for pair in sample]

    def scores(cases, variant, factor, side=None):
        return [
            kept_psnr(peer, z, x, side=side, sigma=round(factor * np.std(z - x), 4), **variant)
            for z, x in cases
        ]

    variant, factor, _ = tune(lambda *setting: np.mean(scores(sample, *setting)), variants, 2.0)
    final = partial(scores, variant=variant | finally_with, side=seen - 2 * RIM)

    def check(factor):
        return np.mean(final(crops[::10], factor=factor))

    while finally_with and check(0.6 * factor) > check(factor):  # the exact bm3d smooths more
        factor *= 0.6
    return factor, final(crops, factor=factor)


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
        for title, peer in PEERS.items():
            factor, scores = peer_scores(name, *peer)
            row(name, f"{title}, factor {factor:.1f}", *gains(scores, before))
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
