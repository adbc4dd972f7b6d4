"""How soon the page of `view` gets its pixels, and what raw files and bursts cost."""

import json
import threading
from urllib.request import urlopen

import numpy as np
import tifffile
from common import heading, kodak, main, row, timed
from PIL import Image
from processes import metered, noisy, path

from imrestore.cli.view.server import serving
from imrestore.cli.view.session import Session


def slider():
    noisy("large.jpg", kodak(23), (4000, 6000), 0.03, quality=92)
    server, address = serving(Session(path("large.jpg")), 0)
    threading.Thread(target=server.serve_forever, daemon=True).start()

    def answer(strength):
        choices = {"denoise": {"on": True, "strength": strength}}
        question = {"choices": choices, "window": [2000, 2000, 2512, 2512]}
        with urlopen(address + "preview", json.dumps(question).encode()) as pixels:
            pixels.read()

    first, *later = (
        timed(answer, strength)[1] for strength in [1, *np.geomspace(0.5, 2, 8).tolist()]
    )
    heading("A 512x512 view of 24 megapixels, seconds", "first", "median after", "most after")
    row(first, float(np.median(later)), max(later))


def raw():
    """The same scene as a mosaic and as a JPEG, through `denoise --config best`."""
    noisy("large.jpg", kodak(23), (4000, 6000), 0.03, quality=92)
    light = (np.asarray(Image.open(path("large.jpg")), "f") / 255) ** 2.2
    colours = np.tile(np.array([[0, 1], [1, 2]], "u1"), (2000, 3000))
    counts = np.random.default_rng(0).poisson(500 * np.choose(colours, light.transpose(2, 0, 1)))
    tags = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2)), (50706, "B", 4, (1, 4, 0, 0))]
    tags += [(50708, "s", 0, "Simulated"), (50717, "H", 1, 4095)]
    tifffile.imwrite(path("large.dng"), 6 * counts.astype("u2"), photometric="cfa", extratags=tags)
    heading("24 megapixels", "input", "seconds", "GB")
    for name in ("large.dng", "large.jpg"):
        seconds, peak, _ = metered("denoise", path(name), "--config", "best")
        row(name, seconds, peak / 2**30)


def burst():
    scene = np.asarray(Image.fromarray(np.uint8(255 * kodak(23))).resize((4040, 3040)), "f")
    rng, names = np.random.default_rng(0), [path(f"{number}.jpg") for number in range(8)]
    for name, (top, left) in zip(names, rng.integers(40, size=(8, 2)), strict=True):
        shot = scene[top:, left:][:3000, :4000] + 8 * rng.standard_normal((3000, 4000, 3), "f")
        Image.fromarray(shot.clip(0, 255).astype("u1")).save(name, quality=92)
    seconds, peak, _ = metered("merge", *names, "-o", path("merged.jpg"))
    heading("Eight frames of 12 megapixels", "seconds", "GB")
    row(seconds, peak / 2**30)


if __name__ == "__main__":
    main(__doc__, slider, raw, burst)
