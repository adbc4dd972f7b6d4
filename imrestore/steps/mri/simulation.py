"""A simulated MRI scanner."""

import numpy as np

from imrestore.image.arrays import Array, Shape

COILS = 4


def coil_maps(size: Shape, coils: int = COILS) -> Array:
    """Coils on a ring round the image, each fading with distance. Their squares sum to 1."""
    rows, columns = np.ix_(*(np.linspace(-1, 1, n) for n in size))
    places = 1.5 * np.exp(2j * np.pi * (np.arange(coils) + 0.5) / coils)
    maps = 1 / (1 - (columns + 1j * rows) / places[:, None, None])
    return maps / np.linalg.norm(maps, axis=0)


def sampled_lines(size: Shape, rng: "np.random.Generator", share: float = 0.33) -> Array:
    """A share of the rows: all near the centre, and ever fewer of those further out."""
    distance = abs(np.arange(size[0]) - size[0] // 2)
    # The rows with the smallest keys are a weighted draw without replacement.
    keys = rng.exponential(size=size[0]) * distance * (distance > max(size[0] // 25, 1))
    sampled = np.zeros(size, bool)
    sampled[np.argsort(keys)[: max(round(share * size[0]), 3)]] = True
    return sampled
