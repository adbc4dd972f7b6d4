"""Times every step with no options, through Python and through the command, beside a peer.

    python benchmarks/steps.py [ROW ...] [--megapixels 0.1 1 10] [--pictures FOLDER]

Times are by the clock, on all cores, and each ratio is our time over the peer's. The peer is timed
in Python only, so the command's ratio includes our start, reading and writing. Growth is the time
in Python over that at the size before. Each run is a process of its own, and MB is its peak.
The input is a mosaic of pictures that no fitting script uses, or of those in the folder.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from resource import RUSAGE_SELF, getrusage
from typing import NamedTuple

import numpy as np
import step_inputs as inputs
import step_peers as peers
from common import heading, row, timed
from PIL import Image

import imrestore

PATIENCE = 3  # seconds, within which a run is repeated, up to three times
WARM_UP = 0.04  # megapixels, on which the loops are compiled first
RSS_UNIT = 1 if sys.platform == "darwin" else 1024  # bytes


class Row(NamedTuple):
    spoil: Callable  # makes a list of arrays from a clean picture
    command: str  # in which {0} and so on are their files, and {all} is all of them
    ours: Callable  # of those arrays
    peer: Callable = peers.non_local_means


def colour(name, *arguments, **options):
    """Our function of this name, for a picture with its colours last."""

    def call(*arrays):
        return getattr(imrestore, name)(*arrays, *arguments, channel_axis=-1, **options)

    return call


ROWS = {
    "denoise": Row(inputs.noisy, "denoise {0}", colour("denoise")),
    "best": Row(inputs.noisy, "denoise {0} --config best", colour("denoise", config="best")),
    "fix": Row(inputs.noisy, "fix {0}", colour("fix")),
    "given": Row(
        inputs.shaken,
        f"deblur {{0}} --blur {inputs.SHAKE}",
        colour("deblur", inputs.SHAKE),
        peers.richardson_lucy,
    ),
    "blind": Row(inputs.shaken, "deblur {0}", colour("deblur"), peers.richardson_lucy),
    "inpaint": Row(inputs.holed, "inpaint {0} --mask {1}", colour("inpaint"), peers.biharmonic),
    "dust": Row(inputs.dusty, "inpaint {0} --mask auto", colour("inpaint", "auto")),
    "descreen": Row(inputs.screened, "fix {0} --steps descreen", colour("fix", steps=["descreen"])),
    "unfade": Row(inputs.faded, "fix {0} --steps unfade", colour("fix", steps=["unfade"])),
    "upscale": Row(inputs.clean, "upscale {0}", colour("upscale", 2)),
    "merge": Row(
        inputs.burst, "merge {all}", lambda *shots: colour("merge")(shots), peers.temporal_means
    ),
    "ct": Row(inputs.sinogram, "ct {0}", lambda z: imrestore.ct(z), peers.back_projection),
    "mri": Row(inputs.kspace, "mri {0}", lambda z: imrestore.mri(z), peers.sense),
}


def write_inputs(name, megapixels, pictures, folder):
    """Saves pictures as PNG and all else as NumPy's files, and lists them."""
    side = round(1000 * math.sqrt(megapixels))
    rng = np.random.default_rng(0)
    paths = []
    for number, array in enumerate(ROWS[name].spoil(inputs.mosaic(side, pictures, rng), rng)):
        if array.dtype == np.uint8:
            paths.append(folder / f"{side}-{number}.png")
            Image.fromarray(array).save(paths[-1], compress_level=1)
        else:
            paths.append(folder / f"{side}-{number}.npy")
            np.save(paths[-1], array)
    return paths


def read(paths):
    return [np.load(p) if p.suffix == ".npy" else np.array(Image.open(p)) for p in paths]


def least_seconds(work):
    times = [timed(work)[1]]
    while len(times) < 3 and sum(times) < PATIENCE:
        times.append(timed(work)[1])
    return min(times)


def in_python(name, side, small, paths):
    """The seconds and the peak MB of one side of a row: `ours` or `peer`."""
    function = getattr(ROWS[name], side)
    function(*read(small))
    seconds = least_seconds(partial(function, *read(paths)))
    return seconds, getrusage(RUSAGE_SELF).ru_maxrss * RSS_UNIT / 1e6


def by_command(name, paths):
    """The seconds and the peak MB of our command."""
    words = []
    for word in ROWS[name].command.split():
        words += paths if word == "{all}" else [word.format(*paths)]
    output = paths[0].with_stem("result")
    command = [sys.executable, "-m", "imrestore", *words, "-o", output, "--quiet", "--force"]
    peaks = []

    def run():
        with subprocess.Popen(command) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{name}: the command failed")
        peaks.append(usage.ru_maxrss * RSS_UNIT / 1e6)

    return least_seconds(run), min(peaks)


def apart(function, *arguments):
    """Runs it in a new process. This one must stay small, as a child's peak starts from its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure(name, sizes, pictures, folder):
    small = apart(write_inputs, name, WARM_UP, pictures, folder)
    before = None
    for megapixels in sizes:
        paths = apart(write_inputs, name, megapixels, pictures, folder)
        peer, peer_peak = apart(in_python, name, "peer", small, paths)
        python, python_peak = apart(in_python, name, "ours", small, paths)
        command, command_peak = by_command(name, paths)
        row(
            name,
            f"{megapixels:g}",
            *(ROWS[name].peer.__doc__.rstrip("."), peer, round(peer_peak)),
            *(python, python / peer, round(python_peak)),
            *(command, command / peer, round(command_peak)),
            f"{python / before:.1f}" if before else "",
        )
        before = python


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(ROWS)}; default: all")
    parser.add_argument("--megapixels", nargs="+", type=float, default=[0.1, 1, 10])
    parser.add_argument("--pictures", type=Path, help="a folder of clean pictures")
    given = parser.parse_args()
    if unknown := set(given.rows) - set(ROWS):
        parser.error(f"there is no row {unknown.pop()}")
    heading(
        "Every step",
        *("step", "MP", "peer", "its s", "its MB"),
        *("Python s", "ratio", "MB", "command s", "ratio", "MB", "growth"),
    )
    for each in given.rows or ROWS:
        with tempfile.TemporaryDirectory() as scratch:
            measure(each, given.megapixels, given.pictures, Path(scratch))
