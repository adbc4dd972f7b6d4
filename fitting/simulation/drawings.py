"""Kinds of picture that a folder of photographs lacks. Each function returns a Pillow image."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from simulation.basics import as_picture, between, blurred, field


def drawing(side, rng):
    """Text and lines, with or without smooth edges."""
    paper, ink = (tuple(rng.integers(a, b, 3).tolist()) for a, b in ((200, 256), (0, 90)))
    page = Image.new("RGB", (side, side), paper if rng.random() < 0.5 else "white")
    pen, size = ImageDraw.Draw(page), int(between(rng, 7, 30))
    pen.fontmode = rng.choice(["L", "1"])
    for top in range(0, side, int(size * rng.uniform(0.9, 2))) if rng.random() < 0.8 else ():
        words = "".join(rng.choice(list("etaoinshrdlu  .,W8Q"), 2 * side // size + 4))
        pen.text((0, top), words, ink, ImageFont.load_default(size))
    for _ in range(int(between(rng, 1, 60))):
        pen.line(rng.integers(0, side, 4).tolist(), ink, int(rng.integers(1, 4)))
    return page


def heap(side, rng):
    """Stones, leaves or hairs that hide each other, as few photographs have all over.

    It is the dead leaves model, with shading.
    """
    fine, length = 2 * side, between(rng, 1, 12) if rng.random() < 0.5 else 1
    size, spread = between(rng, 3, 24), rng.uniform(0.2, 0.8)
    ground, variety = rng.uniform(70, 190) * np.exp(rng.normal(0, 0.25, 3)), between(rng, 0.01, 0.2)
    contrast, lean, sway = between(rng, 0.1, 0.5), rng.uniform(0, np.pi), between(rng, 0.2, 3)
    canvas = Image.new("RGB", (fine, fine), tuple((ground / 3).astype(int).tolist()))
    count, pen = int(min(2.5 * fine**2 / size**2, 5000)), ImageDraw.Draw(canvas)
    turns = np.linspace(0, 2 * np.pi, 7, endpoint=False)
    radii = size / 2 * np.exp(rng.normal(0, spread, (count, 1)) + rng.normal(0, 0.2, (count, 7)))
    outlines = radii * (np.cos(turns) * length**0.5 + 1j * np.sin(turns) / length**0.5)
    outlines *= np.exp(1j * rng.normal(lean, sway, (count, 1)))
    outlines += fine * (rng.random((count, 1)) + 1j * rng.random((count, 1)))
    tones = rng.normal(0, contrast, (count, 1)) + rng.normal(0, variety, (count, 3))
    colours, rim = (ground * np.exp(tones)).clip(0, 255), rng.uniform(0.3, 1)
    for outline, colour, edge in zip(
        outlines, colours.astype(int), (rim * colours).astype(int), strict=True
    ):
        pen.polygon(outline.view(float).tolist(), tuple(colour.tolist()), tuple(edge.tolist()))
    image = np.moveaxis(np.asarray(canvas.reduce(2), "f"), -1, 0)
    relief = blurred(rng.standard_normal((1, side, side), "f"), between(rng, 0.6, 4))
    image *= np.exp(between(rng, 0.01, 0.15) * np.diff(relief, append=0) / relief.std())
    return Image.fromarray(np.moveaxis(image.clip(0, 255).astype("u1"), 0, -1))


def organelles(side, rng):
    """Dots and threads within cells, as fine as a microscope resolves them."""
    fine = field(side, between(rng, 1, 5), rng)
    fine = np.maximum(fine - rng.uniform(0, 1.5), 0) if rng.random() < 0.5 else np.exp(-9 * fine**2)
    cells = np.clip(2 * field(side, between(rng, 8, 30), rng) + rng.uniform(-1, 2), 0, 1)
    image = cells * (fine / fine.max() + between(rng, 0.01, 0.3))
    image = blurred(image[None] * np.exp(0.3 * field(side, 12, rng)), between(rng, 0.6, 1.5))
    return as_picture(image / (image.max() or 1))


def graphic(side, rng):
    """Gradients, shapes, patterns or dense print, as a program draws them."""
    y, x = np.mgrid[:side, :side] / side
    if (kind := rng.random()) < 0.4:
        page, size = Image.new("L", (side, side), 255), int(rng.integers(7, 15))
        for top in range(0, side, size + int(rng.integers(0, 4))):
            words = "".join(rng.choice(list("etaoinshrdlumw .,ij"), 3 * side // size))
            ImageDraw.Draw(page).text((0, top), words, 0, ImageFont.load_default(size))
        return page.convert("RGB")

    def shading():
        a, b, c, d = rng.normal(0, 0.3, (4, 3, 1, 1)) * (rng.random((4, 1, 1, 1)) < 0.7)
        wave = np.sin(between(rng, 3, 200) * (x * rng.normal() + y * rng.normal()))
        wave = 0 if kind < 0.8 else 0.2 * (np.sign(wave) if kind < 0.9 else wave)
        return rng.uniform(0.2, 0.8, (3, 1, 1)) + a * x + b * y + c * x * y + d * x * x + wave

    image = shading()
    for _ in range(rng.choice([0, 3, 20])):
        away = [(axis - rng.random()) / between(rng, 0.03, 0.5) for axis in (x, y)]
        image = np.where(np.linalg.norm(away, rng.choice([2, np.inf]), 0) < 1, shading(), image)
    return as_picture(image)


def listing(side, rng):
    """Print in many colours, so dense that no patch is empty, as on a screen or a poster."""
    ground = rng.choice([255, rng.integers(200, 255), rng.integers(0, 60)], p=[0.4, 0.35, 0.25])
    page, size = Image.new("RGB", (side, side), (int(ground),) * 3), int(rng.integers(8, 17))
    pen, font = ImageDraw.Draw(page), ImageFont.load_default(size)
    pen.fontmode = rng.choice(["L", "1"], p=[0.7, 0.3])
    inks, longest = rng.integers(0, 256, (int(between(rng, 1, 40)), 3)), int(between(rng, 4, 200))
    for top in range(0, side, size + int(rng.integers(-1, 5))):
        left = 0
        while left < side:
            word = "".join(rng.choice(list("etaoinshrdlumw  .,ij0(_T"), rng.integers(2, longest)))
            pen.text((left, top), word, tuple(rng.choice(inks).tolist()), font)
            left += round(pen.textlength(word, font))
    return page


def cells(side, rng):
    """Squares of random colour: a heat map, a bar code, a mosaic or pixel art."""
    pitch = between(rng, 2, 16)
    pitch = round(pitch) if rng.random() < 0.7 else pitch + 1
    tall = pitch * rng.choice([1, 1, 1, 2, 8])
    down, across = ((np.arange(side) / n).astype(int) for n in (tall, pitch))
    count = across[-1] + 1
    values = rng.random((count, count)) + rng.choice([0, 0, rng.random()]) * field(count, 3, rng)
    values = (values - values.min()) / np.ptp(values)
    stops = rng.random((rng.integers(2, 6), 3 if rng.random() < 0.6 else 1))
    if (kind := rng.random()) < 0.35:
        values, stops = values > 0.5, rng.choice([0, 1, 1]) * 0.2 * stops[:2]
        stops[1] = 1 - stops[1]
    image = np.stack([np.interp(values, np.linspace(0, 1, len(stops)), c) for c in stops.T])
    image = (rng.random(image.shape) if kind > 0.85 else image)[:, down][:, :, across]
    if pitch > 5 and rng.random() < 0.25:
        image[:, np.diff(down, prepend=0) > 0] = image[..., np.diff(across, prepend=0) > 0] = 1
    return as_picture(image)


def dithered(picture, rng):
    """With few colours, as in a GIF, or in the dots of a printer's screen."""
    if rng.random() < 0.6:
        return picture.quantize(palette=picture.quantize(int(between(rng, 4, 128)), 2))
    rows, columns = np.indices(picture.size[::-1]) * 2 * np.pi / between(rng, 3, 9)
    dots = (np.sin(rows + columns) + np.sin(rows - columns)) / 4 + 0.5
    grey = np.asarray(picture.convert("L"), "f") / 255
    return as_picture(blurred((grey > dots)[None].astype("f"), rng.uniform(0.1, 0.7)))
