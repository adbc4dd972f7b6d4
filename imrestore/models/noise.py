"""Seeded noise. Nothing is clipped."""

import numpy as np

from imrestore.arrays import Array
from imrestore.config.specs import Noise
from imrestore.errors import RestoreError


def add_noise(image: Array, noise: Noise, rng: "np.random.Generator") -> Array:
    kind, level = noise.kind, noise.level
    assert level is not None
    if kind == "gaussian":
        return image + level * rng.standard_normal(image.shape)
    if kind == "rayleigh":
        return image + level * np.sqrt(np.maximum(image, 0)) * rng.standard_normal(image.shape)
    finite = np.isfinite(image)
    if kind == "poisson":
        rates = level * np.where(finite, np.maximum(image, 0), 0).astype(np.float64)
        if rates.max() > 1e18:
            raise RestoreError("the photon counts would be too large; lower the peak")
        return np.where(finite, rng.poisson(rates) / level, image)
    black, white = image.min(initial=0, where=finite), image.max(initial=1, where=finite)
    draw = rng.random(image.shape)
    return np.where(draw < level, np.where(draw < level / 2, black, white), image)
