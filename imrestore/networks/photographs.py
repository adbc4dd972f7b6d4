"""Runs the networks that take a colour photograph, on grey ones and on samples too."""

from typing import Any

import numpy as np

from imrestore import networks, threads
from imrestore.image.arrays import Array
from imrestore.image.missing import filled, missing_in
from imrestore.image.sampling import blocks
from imrestore.networks import parts

MULTIPLE = 8  # of the sides that they take
WINDOW = 144  # pixels across the windows of a sample, which is the size that they were trained on


def in_colour(image: Array) -> Array:
    """A picture of one or three channels, as three in float32 within [0, 1] and with no gaps."""
    image = filled(image, missing_in(image)).clip(0, 1)
    return np.broadcast_to(image, (3, *image.shape[1:])).astype(np.float32, order="C")


def restored(name: str, image: Array) -> Array:
    """A network's first output for a picture of any size, in the picture's channels and type.

    What lies beyond black and white stays so far beyond them, and missing pixels stay missing.
    """

    def restore(part: Array) -> Array:
        colours = in_colour(part)
        change = networks.run(name, image=colours[None])[0][0].clip(0, 1) - colours
        if len(part) == 1:
            change = change.mean(axis=0, keepdims=True)
        return part + change.astype(part.dtype)

    return parts.in_parts(restore, [image], MULTIPLE)


def windows_of(image: Any, most: int) -> Array:
    """Up to `most` evenly spread windows, or all of a small picture, on a new first axis."""
    return blocks(image, WINDOW, most, most * WINDOW**2)


def tried(name: str, windows: Array) -> tuple[Array, Array]:
    """How a network would change each of these windows, and its verdict on each, as a plane."""

    def tried_on(window: Array) -> tuple[Array, Array]:
        margins = [(0, 0), *((0, -n % MULTIPLE) for n in window.shape[1:])]
        padded = np.pad(in_colour(window), margins, "symmetric")
        result, verdict = networks.run(name, image=padded[None])
        return result[0] - padded, verdict[0, 0]

    changes, verdicts = zip(*threads.each(tried_on, windows), strict=True)
    return np.stack(changes), np.stack(verdicts)
