"""What the benchmarks and the fitting scripts share. Run them from the repository's root.

The environment variable IMRESTORE_TEST_DATA names a folder with set12/01.png to 12.png and
kodak/kodim01.png to kodim24.png. A section that needs those pictures is skipped without them.
"""

import argparse
import functools
import math
import os
import time
import warnings
from pathlib import Path

import numpy as np
from PIL import Image
from skimage import color, data

import imrestore

warnings.simplefilter("ignore", imrestore.RestoreWarning)

HARM = 0.5  # dB below the input, past which a picture counts as harmed
GAINS = ("mean gain", "least gain", "harmed")

# The scripts in fitting/ use these scikit-image pictures, so no benchmark may.
TRAINING = {
    "camera": (50, 130),
    "astronaut": (30, 100),
    "coins": (0, 0),
    "chelsea": (20, 100),
    "coffee": (100, 200),
    "brick": (0, 0),
    "rocket": (150, 200),
}


def training(side=192):
    for name, (top, left) in TRAINING.items():
        image = getattr(data, name)()[top : top + side, left : left + side]
        yield color.rgb2gray(image) if image.ndim == 3 else image / 255


def unseen_colour(side=256):
    motorcycle = data.stereo_motorcycle()[0]
    sources = (
        motorcycle[100:, 250:],
        data.immunohistochemistry(),
        data.retina()[::3, ::3][100:, 30:],
    )
    return [image[:side, :side] / 255 for image in sources]


class MissingPicture(Exception):
    """Skips the section that asked for the picture."""


def data_path(name):
    folder = os.environ.get("IMRESTORE_TEST_DATA")
    if not folder or not Path(folder, name).exists():
        raise MissingPicture(name)
    return Path(folder, name)


def picture(name, mode):
    with Image.open(data_path(name)) as image:
        return np.asarray(image.convert(mode)) / 255


def set12(numbers=range(1, 13)):
    """Grey pictures. Numbers 1 to 7 are 256x256, and 8 to 12 are 512x512."""
    return [picture(f"set12/{n:02}.png", "L") for n in numbers]


def kodak(number):
    return picture(f"kodak/kodim{number:02}.png", "RGB")


def kodak_crops(side):
    return [middle(kodak(number), side) for number in range(1, 25)]


def middle(image, side):
    top, left = (max(n - side, 0) // 2 for n in image.shape[:2])
    return image[top : top + side, left : left + side]


def psnr(image, clean):
    return -10 * math.log10(np.mean((image - clean) ** 2))


def shown_psnr(image, clean):
    """Clipped to what a picture can hold, which not every tool does for itself."""
    return psnr(image.clip(0, 1), clean)


def eight_bit(image):
    return np.rint(np.clip(image, 0, 1) * 255) / 255


def with_noise(clean, sigma, seed=0):
    """By NumPy alone, so that a change to imrestore leaves the peers' kept scores valid."""
    return clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)


def channel_axis(image):
    return -1 if image.ndim == 3 else None


def cpu_seconds():
    """Of this process, and of its children that have ended."""
    children = os.times()
    return time.process_time() + children.children_user + children.children_system


def timed(function, *arguments, clock=time.perf_counter, **keywords):
    started = clock()
    result = function(*arguments, **keywords)
    return result, clock() - started


def race(functions, rounds=3):
    """The result and the least CPU time of each. They take turns, and each must use one thread."""
    runs = [[timed(function, clock=cpu_seconds) for function in functions] for _ in range(rounds)]
    return [min(own, key=lambda run: run[1]) for own in zip(*runs, strict=True)]


def fastest(functions, rounds=3):
    return [seconds for _, seconds in race(functions, rounds)]


def maximise(score, guess, ratio=1.4):
    """The positive argument with the highest score, and that score."""
    scores = {step: score(guess * ratio**step) for step in (-1, 0, 1)}
    while (best := max(scores, key=scores.get)) in (min(scores), max(scores)):
        if abs(best) == 12:
            return guess * ratio**best, scores[best]
        further = best + (1 if best > 0 else -1)
        scores[further] = score(guess * ratio**further)
    below, top, above = (scores[best + i] for i in (-1, 0, 1))
    peak = guess * ratio ** (best + (below - above) / (2 * (below - 2 * top + above) or 1))
    return max([(peak, score(peak)), (guess * ratio**best, top)], key=lambda pair: pair[1])


def tune(score, variants, guess, ratio=1.4):
    """The variant and the positive value with the highest score(variant, value), and that score."""
    found = [(v, *maximise(functools.partial(score, v), guess, ratio)) for v in variants]
    return max(found, key=lambda each: each[2])


def gains(scores, before):
    """The cells under GAINS, from each picture's dB and that of its input."""
    gain = np.subtract(scores, before)
    return gain.mean(), gain.min(), f"{np.mean(gain < -HARM):.0%}"


def row(*cells):
    print(
        "|",
        " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def heading(title, *columns):
    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def main(description, *sections):
    """Runs the sections named on the command line, or all."""
    by_name = {section.__name__.replace("_", "-"): section for section in sections}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", action="append", choices=list(by_name))
    arguments = parser.parse_args()
    for name in arguments.only or by_name:
        try:
            by_name[name]()
        except MissingPicture as missing:
            print(f"\nSkipped {name}: set IMRESTORE_TEST_DATA to a folder that holds {missing}.")
