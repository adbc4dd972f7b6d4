"""The denoise command, on the noise of real cameras and phones."""

import tempfile
from pathlib import Path

import numpy as np
from common import GAINS, data_path, gains, heading, main, psnr, row
from PIL import Image

from imrestore.cli.app import run

WAYS = {"default": (), "`--config best`": ("--config", "best")}
SETS = {"CC": "camera/cc", "PolyU": "camera/polyu", "phone": "camera/phone"}


def read(path):
    return np.asarray(Image.open(path)) / 255


def denoised(path, options):
    """By the command, which also sees a JPEG's tables. The result is rounded to 8 bits."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "out.png")
        assert run(["denoise", str(path), "-o", str(output), "--no-log", "--quiet", *options]) == 0
        return read(output)


def pairs(folder):
    """The path of each noisy picture, and the clean picture."""
    for path in sorted(data_path(f"{folder}/noisy").iterdir()):
        yield path, read(next(data_path(f"{folder}/clean").glob(f"{path.stem}.*")))


def cameras():
    heading("Real noise", "pictures", "count", "method", *GAINS)
    for name, folder in SETS.items():
        before = [psnr(read(path), clean) for path, clean in pairs(folder)]
        for way, options in WAYS.items():
            after = [psnr(denoised(path, options), clean) for path, clean in pairs(folder)]
            row(name, len(before), way, *gains(after, before))


if __name__ == "__main__":
    main(__doc__, cameras)
