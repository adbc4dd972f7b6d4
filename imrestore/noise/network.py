"""From a survey of a picture to the noise in it. docs/noise.md has this network's card.

Texture and noise differ in many small ways, and no rule on one of them holds for long. So a small
network weighs them all. It looks at each window and at each bin of brightness, pools what it sees,
and says how much of each band is noise.
"""

from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imrestore.images.arrays import Array

STRIDES = {"look1": 2, "look2": 2, "look3": 1, "look4": 1}  # of the convolutions, by name


class Reading(NamedTuple):
    """Variances are logarithms, in the survey's unit. The rest are log-odds."""

    spectrum: Any  # (..., 3, band)
    gains: Any  # (..., bin)
    noisy: Any
    white: Any
    even: Any
    counted: Any  # the variance rises in a line with the brightness, as for photons
    compressed: Any  # it is speckle on a logarithmic scale, as in ultrasound
    amplitude: Any  # it is speckle that multiplies an amplitude
    intensity: Any  # or an intensity
    rician: Any


@cache
def stored_weights(name: str) -> dict[str, Array]:
    with np.load(Path(__file__).with_name(f"{name}.npz")) as file:
        return {name: weights.astype(np.float32) for name, weights in file.items()}


def convolved(images: Array, weight: Array, bias: Array, stride: int) -> Array:
    """Returns what PyTorch's conv2d does. That takes its place while the network is fitted."""
    patches = sliding_window_view(images, weight.shape[2:], (2, 3))[:, :, ::stride, ::stride]
    return np.moveaxis(np.tensordot(patches, weight, ([1, 4, 5], [1, 2, 3])) + bias, -1, 1)


def reading_of(
    floor: Any,
    features: Any,
    windows: Any,
    window_features: Any,
    w: Mapping[str, Any],
    xp: Any = np,
    convolve: Callable[..., Any] = convolved,
) -> Reading:
    """Returns the noise in a survey, or in a batch of them. `xp` is NumPy or PyTorch."""

    def layer(x: Any, name: str) -> Any:
        return x @ w[name].T + w[f"{name}_bias"]

    def soft(x: Any) -> Any:
        return x * (1 + xp.tanh(x)) / 2

    seen = windows.reshape(-1, *windows.shape[-3:])
    for name, stride in STRIDES.items():
        seen = convolve(seen, w[name], w[f"{name}_bias"], stride).clip(0)
    seen = seen.mean((2, 3)).reshape(*windows.shape[:-3], -1)
    seen = soft(layer(seen, "window") + layer(window_features, "window_features"))
    seen = seen + soft(layer(seen, "window_own") + layer(seen.mean(-2), "others")[..., None, :])
    # Each window has its own say in each finding, so one that is unlike the others can drop out.
    say = xp.exp(4 * xp.tanh(layer(seen, "say") / 4))
    seen = (say * seen).sum(-2) / say.sum(-2)

    each = soft(layer((features - w["centre"]) / w["spread"], "first"))
    each = each + soft(layer(each, "second") + layer(seen, "hint")[..., None, :])
    pooled = layer(each.mean(-2), "mean") + layer(xp.amax(each, -2), "most") + layer(seen, "seen")
    pooled = soft(pooled) + soft(layer(soft(pooled), "third"))
    each = soft(layer(each, "own") + layer(pooled, "shared")[..., None, :])
    # Where a bin's flattest patches hold only noise, its gain can simply follow their energy.
    typical, finest = xp.log(floor).mean(-3), xp.log(floor[..., 0, :2].mean(-1))
    own, follows = xp.moveaxis(layer(each, "gains"), -1, 0)
    gains = own + follows * (finest - finest.mean(-1)[..., None])
    spectrum = typical + layer(pooled, "spectrum").reshape(typical.shape)
    odds = 2 * layer(pooled, "odds")
    return Reading(spectrum, gains - gains.mean(-1)[..., None], *xp.moveaxis(odds, -1, 0))
