"""Resizes the last two axes by any factor. The picture's outer edges stay where they are."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from imrestore.image.arrays import Array, Shape


class Filter(NamedTuple):
    reach: float
    weights: Callable[[Array, float], Array]  # of a distance, and of the width of a fine pixel


def _cubic(t: Array, _: float) -> Array:
    t = abs(t)
    return np.where(t < 1, (1.5 * t - 2.5) * t * t + 1, ((-0.5 * t + 2.5) * t - 4) * t + 2)


AREA = Filter(1, lambda t, pixel: (0.5 + (0.5 - abs(t)) / pixel).clip(0, 1))
CUBIC = Filter(2, _cubic)
LANCZOS = Filter(3, lambda t, _: np.sinc(t) * np.sinc(t / 3))


def scaled(n: int, zoom: float) -> int:
    """The length that n pixels have after zooming, rounded half up."""
    return math.floor(n * zoom + 0.5)


def resampling(count: int, places: Array, step: float, filter: Filter) -> Any:
    """Builds the sparse matrix that resamples a line of `count` pixels.

    The new pixels are `step` times as wide, and have their centres at these `places`, which count
    from the outer edge of the first old pixel.
    """
    from scipy import sparse

    width = max(step, 1)
    reach = int(np.ceil(filter.reach * width))
    taps = places.astype(int)[:, None] + np.arange(-reach, reach + 1)
    distances = (taps + 0.5 - places[:, None]) / width
    weights = filter.weights(distances, min(step, 1 / step)) * (abs(distances) < filter.reach)
    weights *= (taps >= 0) & (taps < count)
    weights /= weights.sum(axis=1, keepdims=True)
    rows = np.arange(len(places)).repeat(taps.shape[1])
    entries = (weights.ravel(), (rows, taps.clip(0, count - 1).ravel()))
    matrix = sparse.csr_array(entries, (len(places), count))
    matrix.eliminate_zeros()
    return matrix


def through(image: Array, down: Any, across: Any) -> Array:
    """Resamples each plane by one matrix along its columns, and by the other along its rows."""
    down, across = down.astype(image.dtype), across.astype(image.dtype)
    planes = [down @ (across @ plane.T).T for plane in image.reshape(-1, *image.shape[-2:])]
    return np.reshape(planes, (*image.shape[:-2], *planes[0].shape))


def resized(image: Array, size: Shape, filter: Filter = LANCZOS) -> Array:
    pairs = zip(image.shape[-2:], size, strict=True)
    return through(image, *(resampling(n, centres(k, n / k), n / k, filter) for n, k in pairs))


def centres(count: int, step: float) -> Array:
    return (np.arange(count) + 0.5) * step


def nearest(before: int, after: int) -> Array:
    """For each of `after` new pixels, the index of the one of `before` old ones that it lies in."""
    return centres(after, before / after).astype(int)
