"""What `fix --scan` costs beside plain `fix`, on one large scan. It may take 1.5 times as long.

IMRESTORE_MEGAPIXELS sets the size, which is 24 by default.
"""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from common import fastest, heading, main, row, unseen_colour
from PIL import Image, ImageDraw

ALLOWED = 1.5


def scan_of_a_print(megapixels):
    """An enlarged picture with faded dyes, grain, and 40 specks of dust in each megapixel."""
    rng, side = np.random.default_rng(0), round(1000 * megapixels**0.5)
    picture = Image.fromarray(np.rint(255 * unseen_colour(400)[0]).astype("u1"))
    fresh = np.asarray(picture.resize((min(side, 800),) * 2, Image.LANCZOS), "f") / 255
    fresh = np.pad(fresh, [(0, side - len(fresh))] * 2 + [(0, 0)], "symmetric")
    faded = (0.02 + 0.9 * fresh) ** np.array([0.5, 0.75, 0.65], "f")
    grainy = faded + 0.02 * rng.standard_normal(faded.shape, "f")
    scan = Image.fromarray(np.rint(255 * grainy.clip(0, 1)).astype("u1"))
    pen = ImageDraw.Draw(scan)
    for place in rng.uniform(0, side, (round(40 * megapixels), 2)).tolist():
        pen.circle(place, rng.uniform(1, 4), (10, 10, 10))
    return scan


def cost():
    megapixels = float(os.environ.get("IMRESTORE_MEGAPIXELS", 24))
    heading("CPU seconds", "megapixels", "fix", "fix --scan", "ratio", f"within {ALLOWED}")
    with tempfile.TemporaryDirectory() as folder:
        scan_of_a_print(megapixels).save(path := Path(folder, "scan.png"), compress_level=1)
        command = ["imrestore", "fix", path, "--threads", "1", "--quiet", "--force"]
        runs = [
            lambda: subprocess.run(command, check=True),
            lambda: subprocess.run([*command, "--scan"], check=True),
        ]
        plain, scan = fastest(runs, rounds=1 if megapixels > 4 else 2)
    row(megapixels, plain, scan, scan / plain, "yes" if scan <= ALLOWED * plain else "NO")


if __name__ == "__main__":
    main(__doc__, cost)
