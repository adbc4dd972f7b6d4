"""How soon `view` shows a preview and a folder, and what raw files and bursts cost."""

import json
import os
import shutil
import subprocess
import sys
import threading
import time
from importlib.util import find_spec
from urllib.request import urlopen

import numpy as np
import tifffile
from common import heading, kodak, main, row, timed
from PIL import Image
from processes import COMMAND, call, metered, noisy, path

from imrestore.cli.view.server import serving
from imrestore.cli.view.session import Session
from imrestore.run import records

# The cards that are in sight, once each has its thumbnail.
FIRST_SCREEN = """() => {
  const bottom = document.querySelector("#cards").getBoundingClientRect().bottom;
  const cards = [...document.querySelectorAll("#cards li:nth-child(-n + 60)")];
  const seen = cards.filter((card) => card.getBoundingClientRect().top < bottom);
  return seen.every((card) => card.querySelector("img").naturalWidth) && seen.length;
}"""
THUMBNAILS = """
import sys
from PIL import Image
for name in sys.argv[1:]:
    Image.open(name).thumbnail((400, 400))
"""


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


def results(count):
    """A folder of 12-megapixel results with their records. Hard links spare the disk."""
    first, photos, fixed = path("fixed/first.jpg"), path(f"photos-{count}"), path(f"fixed-{count}")
    if not first.exists():
        noisy("first.jpg", kodak(23), (3000, 4000), 0.02, quality=92)
        call("denoise", path("first.jpg"), "-o", first)
    record = json.loads(records.path_of(first).read_text())
    photos.mkdir()
    (fixed / records.FOLDER).mkdir(parents=True)
    for name in (f"{number}.jpg" for number in range(count)):
        os.link(path("first.jpg"), photos / name)
        os.link(first, fixed / name)
        record["input"]["path"] = f"../{photos.name}/{name}"
        record["output"]["path"] = name
        records.path_of(fixed / name).write_text(json.dumps(record, indent=1))
    return fixed


def first_screen(browser, folder):
    """Returns the number of cards in sight, and the seconds from the start of the command."""
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    started = time.perf_counter()
    command = [COMMAND, "view", folder, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            page.goto(server.stdout.readline().decode())
            seen = page.wait_for_function(FIRST_SCREEN, polling=20).json_value()
            return seen, time.perf_counter() - started
        finally:
            server.terminate()
            page.close()


def sheet():
    """From the start of `view FOLDER` until an open Chromium has every thumbnail in sight. The
    peer is a script that only makes those thumbnails, with Pillow.
    """
    if not find_spec("playwright"):
        print("\nSkipped sheet: it needs Playwright and Chromium, as `make test-browser` does.")
        return
    from playwright.sync_api import sync_playwright

    columns = "pictures", "in sight", "least", "most", "least over Pillow's"
    heading("The first screen of a folder, seconds", *columns)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for count in (200, 2000):
            folder = results(count)
            (seen, *_), seconds = zip(
                *(first_screen(browser, folder) for _ in range(3)), strict=True
            )
            script = [sys.executable, "-c", THUMBNAILS, *sorted(folder.glob("*.jpg"))[:seen]]
            peer = min(timed(subprocess.check_call, script)[1] for _ in range(3))
            row(count, seen, min(seconds), max(seconds), min(seconds) / peer)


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
    main(__doc__, slider, sheet, raw, burst)
