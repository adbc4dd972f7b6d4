"""Printed pages and cartoons. Each function returns a Pillow image."""

from functools import cache
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from simulation.basics import between

FINER = 2  # they are drawn this many times larger
FACES = ["DejaVuSans", "DejaVuSans-Bold", "DejaVuSans-Oblique", "DejaVuSansMono", "DejaVuSerif"]
FACES += ["DejaVuSerif-Bold", "STIXGeneral", "STIXGeneralItalic", "STIXGeneralBol"]
FACES += ["cmr10", "cmss10", "cmtt10", None, None]
LETTERS = list("eeettaaooiiinnsshrrdlcumwfgypbvkjx")


@cache
def _font(face, size):
    if face is None:
        return ImageFont.load_default(size)
    return ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts/ttf", f"{face}.ttf"), size)


def _word(rng):
    if rng.random() < 0.22:
        return rng.choice(list("...,:-/")).join(map(str, rng.integers(30, size=rng.integers(1, 4))))
    word = "".join(rng.choice(LETTERS, rng.integers(1, 9)))
    word = rng.choice([word, word.title(), word.upper()], p=[0.75, 0.2, 0.05])
    return word + rng.choice(
        ["", "", "", "", "", "", ".", ",", ";", ":", "!", "?", "'s", " ...", " -"]
    )


def page(side, rng):
    """Prose, a table, or a list of contents with rows of dots."""
    fine = FINER * side
    paper = np.clip(rng.uniform(200, 275) - rng.uniform(0, 25) * np.array([0, 0.4, 1.5]), 0, 255)
    ink = rng.uniform(0, 70) + rng.choice([0, 0, 0, 130]) * rng.random(3)
    paper, ink = (ink, paper) if rng.random() < 0.12 else (paper, ink)
    ink = tuple(ink.astype(int).tolist())
    sheet = Image.new("RGB", (fine, fine), tuple(paper.astype(int).tolist()))
    pen, size = ImageDraw.Draw(sheet), int(FINER * between(rng, 8, 44))
    font = _font(FACES[rng.integers(len(FACES))], size)
    layout = rng.choice(["prose", "contents", "table"], p=[0.4, 0.4, 0.2])
    leader, indent = rng.choice([".", ".", ". ", ". ", ".  ", "-"]), rng.uniform(-1, 0.3) * fine
    column, ruled = size * rng.uniform(4, 8), rng.random() < 0.4
    for top in np.arange(-rng.random() * size, fine, size * rng.uniform(1.1, 2.6)):
        if rng.random() < 0.1:
            continue
        if layout == "table":
            for left in np.arange(-size, fine, column):
                pen.text((left, top), _word(rng), ink, font)
                if ruled:
                    pen.line((left - size / 3, 0, left - size / 3, fine), ink, FINER)
            if ruled:
                pen.line((0, top, fine, top), ink, FINER)
        elif layout == "contents":
            title = f"{rng.integers(20)}.{rng.integers(10)}  {_word(rng)} {_word(rng)} "
            dots = leader * int(0.85 * fine / font.getlength(leader))
            pen.text((max(indent, -4 * size), top), f"{title}{dots} {rng.integers(300)}", ink, font)
        else:
            words = " ".join(_word(rng) for _ in range(rng.integers(1, fine // size // 2 + 3)))
            pen.text((max(indent, -size), top), words, ink, font)
    sheet = sheet.rotate(
        rng.choice([0, rng.normal(0, 1.5)]), Image.BICUBIC, fillcolor=sheet.getpixel((0, 0))
    )
    return sheet.resize((side, side), rng.choice([Image.BOX, Image.LANCZOS, Image.BILINEAR]))


def cartoon(side, rng):
    """Flat colours within outlines, as in a comic, a logo or a chart."""
    fine = FINER * side
    palette = [(255, 255, 255), (0, 0, 0), *map(tuple, rng.integers(256, size=(6, 3)).tolist())]

    def colour():
        return palette[rng.integers(len(palette))]

    sheet = Image.new("RGB", (fine, fine), colour())
    pen, width = ImageDraw.Draw(sheet), int(between(rng, 1.5, 10))
    outline = tuple(rng.integers(50, size=3).tolist()) if rng.random() < 0.65 else None
    turns, orders = np.linspace(0, 2 * np.pi, 60), np.arange(1, 6)[:, None]
    for radius in np.geomspace(fine / 2, fine / 25, int(between(rng, 4, 50))):
        middle = complex(*rng.uniform(0, fine, 2))
        if (kind := rng.random()) < 0.2:
            corners = [
                middle.real,
                middle.imag,
                *(rng.uniform(0.2, 2, 2) * radius + [middle.real, middle.imag]),
            ]
            pen.rectangle(corners, colour(), outline, width)
        elif kind < 0.3:
            font = _font(FACES[rng.integers(len(FACES))], int(between(rng, 18, 90)))
            pen.text((middle.real, middle.imag), _word(rng), colour(), font)
        else:
            waves = (
                rng.normal(0, 0.3, orders.shape)
                / orders
                * np.cos(orders * turns + 7 * rng.random(orders.shape))
            )
            points = (middle + radius * np.exp(1j * turns + waves.sum(axis=0))).view(float).tolist()
            pen.polygon(points, colour())
            if outline:
                pen.line(points, outline, width, "curve")
    return sheet.resize((side, side), rng.choice([Image.BOX, Image.LANCZOS, Image.BILINEAR]))
