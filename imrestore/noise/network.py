"""From a survey of a picture to the noise in it. docs/noise.md has this network's card.

Texture and noise differ in many small ways, and no rule on one of them holds for long. So a small
network weighs them all. It looks at each window and at each bin of brightness, pools what it sees,
and says how much of each band is noise.
"""

from typing import Any, NamedTuple

import numpy as np

from imrestore import networks
from imrestore.image.arrays import Array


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


def reading_of(floor: Array, features: Array, windows: Array, window_features: Array) -> Reading:
    """Returns the noise in a survey."""
    spectrum, gains, odds = networks.run(
        "estimator",
        floor=floor.astype(np.float32),
        features=features,
        windows=windows,
        window_features=window_features,
    )
    return Reading(spectrum, gains, *odds)
