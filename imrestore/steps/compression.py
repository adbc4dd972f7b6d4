"""Removes the artefacts of JPEG, WebP and AVIF, whatever was done to the picture afterwards.

Pictures have one or three channels on [0, 1], and no missing pixels. docs/networks.md has the
network's card.
"""

from typing import Any

from imrestore.image.arrays import Array
from imrestore.networks.photographs import restored, verdicts

WINDOWS = 9
WORTHWHILE = 0.5  # dB of expected gain, below which a picture keeps its pixels


def expected_gain(image: Any) -> float:
    """The dB that `without_artefacts` would gain, as the network judges it on a sample."""
    return float(verdicts("compression", image, WINDOWS).mean())


def without_artefacts(image: Array) -> Array:
    """The picture as it likely was before it was compressed, with whatever noise it had then."""
    return restored("compression", image)
