"""Draws docs/images/ from sample_images/."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

import imrestore

SAMPLES, IMAGES = Path(__file__).parent.parent / "sample_images", Path(__file__).parent / "images"
GAP, LABEL = 6, 22


def load(name):
    return np.asarray(Image.open(SAMPLES / f"{name}.png")) / 255


def draw(name, rows, zoom=1):
    """Each row maps a label to an image."""
    height, width = (zoom * n for n in next(iter(rows[0].values())).shape[:2])
    size = (max(map(len, rows)) * (width + GAP) - GAP, len(rows) * (height + LABEL))
    sheet = Image.new("RGB", size, "white")
    for i, row in enumerate(rows):
        for j, (label, image) in enumerate(row.items()):
            panel = Image.fromarray(np.rint(255 * image.clip(0, 1)).astype(np.uint8))
            left, top = j * (width + GAP), i * (height + LABEL)
            sheet.paste(panel.resize((width, height), Image.NEAREST), (left, top + LABEL))
            ImageDraw.Draw(sheet).text((left, top + 3), label, "black", ImageFont.load_default(14))
    sheet.save(IMAGES / f"{name}.png", optimize=True)


IMAGES.mkdir(exist_ok=True)
shaken = load("coffee_shaken")
found = imrestore.deblur(shaken, channel_axis=-1)
sharp, psf = found.image[84:308, 100:324], np.kron(found.psf / found.psf.max(), np.ones((2, 2)))
sharp[: psf.shape[0], : psf.shape[1]] = psf[..., None]
cat, colour = load("cat_noisy"), {"channel_axis": -1}
grainy = {"grainy": cat, "imrestore fix": imrestore.fix(cat, **colour).image}
steadied = {"shaken": shaken[84:308, 100:324], "imrestore deblur, and its PSF": sharp}
draw("before-after", [{label: image[:, 32:256] for label, image in grainy.items()} | steadied])
draw("gallery-grainy", [grainy])
draw("gallery-shaken", [steadied])

rng = np.random.default_rng(0)
light = imrestore.degrade(load("cat") ** 2.2, "disk:4", **colour)
soft = np.rint(255 * rng.normal(light.clip(0) ** (1 / 2.2), 0.003)) / 255
focused = imrestore.deblur(soft, **colour).image
draw("gallery-defocused", [{"out of focus": soft, "imrestore deblur": focused}])

mended = imrestore.inpaint(dusty := load("cat_dusty"), "auto", **colour)
panels = {"dusty": dusty, "imrestore inpaint --mask auto": mended.image, "found": 1.0 * mended.mask}
draw("gallery-scratched", [panels])

cells = np.zeros((16, 128, 128))
cells[*(rng.integers(n, size=60) for n in cells.shape)] = 1
cells = 0.05 + np.tanh(ndimage.gaussian_filter(cells, 3) ** 2 * 1e6) * 0.7
stack = rng.poisson(20 * cells) / 20
panels = {"one plane of 16": stack[8], "imrestore denoise": imrestore.denoise(stack).image[8]}
draw("gallery-stack", [panels], zoom=2)

moves = [(0, 0, 0), *rng.uniform(-3, 3, (5, 3)) * [1, 1, 0]]
shots = [rng.normal(ndimage.shift(load("cat"), move, mode="reflect"), 0.07) for move in moves]
panels = {
    "one shot of 6": shots[0],
    "imrestore denoise": imrestore.denoise(shots[0], **colour).image,
}
draw("gallery-burst", [panels | {"imrestore merge": imrestore.merge(shots, 0, **colour).image}])

crop, rows = np.s_[28:124, 72:168], []
for name, options in (
    ("noisy", ({}, {"prior": "tgv"}, {"prior": "framelet"}, {"config": "best"})),
    ("impulse", ({}, {"model": "l1-tv"}, {"model": "rof"}, {"config": "best"})),
    ("speckle", ({}, {"model": "rayleigh"}, {"model": "rof"}, {"config": "best"})),
):
    z = load(f"camera_{name}")
    labels = ("".join(f"--{k} {v}" for k, v in given.items()) or "default" for given in options)
    results = (imrestore.denoise(z, **given).image[crop] for given in options)
    rows.append({name: z[crop]} | dict(zip(labels, results, strict=True)))
draw("models", rows, zoom=2)

rng, rows = np.random.default_rng(0), []
scene = ndimage.gaussian_filter(load("camera")[16:240, 16:240], 1)
for name, power, widths in (
    ("ultrasound", 1e3**scene, (1, 2)),
    ("radar", (0.1 + scene) ** 2, (0.6, 0.6)),
):
    waves = ndimage.gaussian_filter(rng.normal(size=(2, *scene.shape)) * power**0.5, (0, *widths))
    z = np.sum(waves**2, axis=0) * np.prod(widths)
    z = 0.35 + np.log10(z) / 5 if name == "ultrasound" else 2.3 * np.sqrt(z)
    runs = {
        "default": {"noise": "speckle"},
        "--config best": {"noise": "speckle", "config": "best"},
        "--model rayleigh": {"model": "rayleigh"},
    }
    rows.append({name: z} | {k: imrestore.denoise(z, **given).image for k, given in runs.items()})
draw("speckle", rows)
draw("gallery-speckled", [{"speckled": rows[1]["radar"], "imrestore denoise": rows[1]["default"]}])

small = load("camera_small")
cubic = np.asarray(Image.fromarray(small.astype("f")).resize((256, 256), Image.BICUBIC))
enlarged = {"bicubic": cubic, "imrestore upscale": imrestore.upscale(small, 4).image}
draw("gallery-small", [{"input": np.kron(small, np.ones((4, 4)))} | enlarged])

torn, mask = load("brick_torn"), load("brick_mask")
filled = {"--prior tv": imrestore.inpaint(torn, mask, prior="tv").image}
filled["default"] = imrestore.inpaint(torn, mask).image
draw("inpaint", [{"input": torn} | filled | {"original": load("brick")}])

for step, source, plain in (
    ("ct", "sinogram", "filtered back-projection"),
    ("mri", "kspace", "zero filling"),
):
    measured, restore = np.load(SAMPLES / f"{source}.npy"), getattr(imrestore, step)
    images = {plain: restore(measured, tol=0, max_iter=0).image}
    images |= {f"imrestore {step}": restore(measured).image, "original": load("phantom")}
    draw(step, [{label: 2 * image for label, image in images.items()}], zoom=2)

race = "compare camera_noisy.png --model rof --lambda 14 --reference camera.png --solver auto"
race += " --solver pd --solver implicit --solver two-step:theta=0.5 --plot"
subprocess.run(
    [sys.executable, "-m", "imrestore", *race.split(), IMAGES.resolve() / "race.png"],
    cwd=SAMPLES,
    check=True,
)
