"""From a survey of a picture's flat parts to the noise in them.

Texture and noise differ in many small ways, and no rule on one of them holds for long. So a small
network weighs them all. It looks at each bin of brightness, pools what it sees, and says how much
of each band is noise. fitting/noise_estimator.py fits it on simulated noise.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from imrestore.images.arrays import Array

WEIGHTS = Path(__file__).with_name("estimator.npz")


@cache
def stored_weights() -> dict[str, Array]:
    with np.load(WEIGHTS) as file:
        return {name: weights.astype(np.float32) for name, weights in file.items()}


def predicted(features: Any, floor: Any, w: Mapping[str, Any], xp: Any = np) -> tuple[Any, Any]:
    """The logarithms of the spectrum (..., 3, band) and of the gains (..., bin), in the survey's
    unit. `xp` is NumPy, or PyTorch while fitting.
    """

    def layer(x: Any, name: str) -> Any:
        return x @ w[name] + w[f"{name}_bias"]

    def soft(x: Any) -> Any:
        return x * (1 + xp.tanh(x)) / 2

    each = soft(layer((features - w["centre"]) / w["spread"], "first"))
    each = each + soft(layer(each, "second"))
    pooled = soft(layer(each.mean(-2), "mean") + layer(xp.amax(each, -2), "most"))
    pooled = pooled + soft(layer(pooled, "third"))
    each = soft(layer(each, "own") + layer(pooled, "shared")[..., None, :])
    gains = layer(each, "gains")[..., 0]
    typical = xp.log(floor).mean(-3)
    spectrum = typical + layer(pooled, "spectrum").reshape(typical.shape)
    return spectrum, gains - gains.mean(-1)[..., None]
