"""Removes a printer's dots, their moiré, and the pattern of embossed paper.

Pictures have one or three channels on [0, 1], and no missing pixels. docs/networks.md has the
network's card.
"""

from typing import Any

from imrestore.image.arrays import Array
from imrestore.networks.photographs import restored, tried, windows_of

WINDOWS = 16
SURE = 3.0  # the mean log-odds in a window that shows a screen


def has_screen(image: Any) -> bool:
    """Whether some window of a sample plainly shows a screen."""
    return bool(tried("descreen", windows_of(image, WINDOWS))[1].mean(axis=(1, 2)).max() > SURE)


def descreened(image: Array) -> Array:
    """The picture as ever finer screens would show it. Solid type stays as it is."""
    return restored("descreen", image)
