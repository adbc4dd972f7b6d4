"""Whole commands: their time beside a scikit-image script, their memory, and how both grow."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from common import eight_bit, fastest, heading, kodak, main, row, set12, timed
from PIL import Image

import imrestore

COMMAND = Path(sys.executable).with_name("imrestore")
SCRIPT = """
import sys
from skimage import io, restoration, util
image = io.imread(sys.argv[1])
clean = restoration.denoise_tv_chambolle(image, channel_axis=-1 if image.ndim == 3 else None)
io.imsave(sys.argv[2], util.img_as_ubyte(clean.clip(0, 1)))
"""
# A child starts with its parent's peak memory, so a small process in between does the measuring.
METER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)
"""
FOLDER = tempfile.TemporaryDirectory()


def path(name):
    return Path(FOLDER.name) / name


def call(*arguments):
    subprocess.run([COMMAND, *arguments, "--quiet"], check=True)


def metered(*arguments):
    """Seconds, peak bytes, and the JSON line."""
    command = [sys.executable, "-c", METER, COMMAND, *arguments, "--quiet", "--json"]
    output, seconds = timed(subprocess.check_output, command, text=True)
    line, peak = output.splitlines()
    return seconds, int(peak), json.loads(line)


def script(source):
    subprocess.run([sys.executable, "-c", SCRIPT, source, path("peer" + source.suffix)], check=True)


def boat():
    return set12([10])[0]


def noisy(name, clean, size, sigma, blur=None, **options):
    widths = [(0, max(n - k, 0)) for n, k in zip(size, clean.shape, strict=False)]
    scene = np.pad(clean, widths + [(0, 0)] * (clean.ndim - 2), "symmetric")[: size[0], : size[1]]
    scene = scene.astype(np.float32)
    z = imrestore.degrade(
        scene, blur, noise=f"gaussian:{sigma}", channel_axis=-1 if clean.ndim == 3 else None
    )
    Image.fromarray((255 * eight_bit(z)).round().astype(np.uint8)).save(path(name), **options)
    return path(name)


def against_script(title, source, rounds):
    runs = [lambda: script(source), lambda: call("denoise", source, "--threads", "1")]
    theirs, ours = fastest(runs, rounds)
    heading(f"{title}, CPU seconds on one thread", "script", "imrestore", "ratio")
    row(theirs, ours, theirs / ours)


def small():
    source = noisy("small.png", boat(), (512, 512), 0.1)
    against_script("512x512 PNG", source, rounds=5)


def batch():
    sources = [noisy(f"batch{i}.png", boat()[4 * i :], (64, 64), 0.1) for i in range(100)]
    together = timed(call, "denoise", *sources)[1]
    apart = sum(timed(call, "denoise", source)[1] for source in sources)
    heading("100 images of 64x64", "100 calls, s", "one call, s", "ratio")
    row(apart, together, apart / together)


def large():
    source = noisy("large.jpg", kodak(23), (4000, 6000), 0.06, quality=95)
    against_script("24-megapixel colour JPEG", source, rounds=1)


def heavy():
    heading("24-megapixel colour JPEG", "command", "seconds", "peak MB")
    for blur, sigma, command in (
        ("motion:21,30", 0.005, ["deblur"]),
        (None, 0.06, ["denoise", "--config", "best"]),
    ):
        source = noisy("large.jpg", kodak(23), (4000, 6000), sigma, blur, quality=95)
        seconds, peak, _ = metered(*command, source)
        row(" ".join(command), seconds, peak >> 20)


def growth():
    heading(
        "At ten times the pixels", "command", "megapixels", "seconds", "growth", "peak MB", "growth"
    )
    for command, side, sigma, blur in (
        (["denoise"], 1024, 0.1, None),
        (["denoise", "--prior", "framelet"], 256, 0.1, None),
        (["denoise", "--config", "best"], 512, 0.1, None),
        (["deblur", "--blur", "disk:15"], 512, 0.01, "disk:15"),
        (["upscale"], 128, 0, None),
        (["inpaint", "--mask", path("mask.png")], 160, 0, None),
    ):
        runs = []
        for n in (side, round(side * 10**0.5)):
            Image.fromarray(np.random.default_rng(0).random((n, n)) < 0.3).save(path("mask.png"))
            runs.append(metered(*command, noisy("growth.png", boat(), (n, n), sigma, blur)))
        (t1, m1, _), (t2, m2, _) = runs
        name = " ".join(word for word in command if isinstance(word, str)).removesuffix(" --mask")
        sizes = f"{side**2 / 1e6:.2g} to {side**2 / 1e5:.2g}"
        row(name, sizes, f"{t1:.1f} to {t2:.1f}", t2 / t1, f"{m1 >> 20} to {m2 >> 20}", m2 / m1)


def huge():
    side, rng, clean = 20_000, np.random.default_rng(0), boat().astype(np.float32) * 51_000 + 7000

    def tiles():
        for _ in range((side // 512 + 1) ** 2):
            yield (
                (clean + 3000 * rng.standard_normal(clean.shape, np.float32))
                .clip(0, 65535)
                .astype(np.uint16)
            )

    tifffile.imwrite(
        path("huge.tif"), tiles(), shape=(side, side), dtype=np.uint16, tile=(512, 512)
    )
    seconds, peak, _ = metered("denoise", path("huge.tif"), "--max-memory", "1G")
    with tifffile.TiffFile(path("huge.restored.tif")) as tif:
        corner = next(tif.pages.first.segments())[0][0, ..., 0]
    error = np.sqrt(np.mean((corner - clean[:256, :256]) ** 2))
    heading(
        "400-megapixel 16-bit tiled TIFF, --max-memory 1G",
        "seconds",
        "peak MB",
        "noise before",
        "after",
    )
    row(seconds, peak >> 20, 3000, round(float(error)))


if __name__ == "__main__":
    main(__doc__, small, batch, large, heavy, growth, huge)
