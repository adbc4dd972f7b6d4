"""Rules of thumb for the lambda of total variation.

fitting/lambda_rules.py fits those for pictures. fitting/scan_rules.py fits that for CT, and
shows what that for MRI loses, which was chosen on the Shepp-Logan phantom.
"""

import math

import numpy as np

from imrestore.image.arrays import Array
from imrestore.image.missing import missing_in
from imrestore.image.sampling import planes, shrunk

# Each rule is log λ = a + b·log(first) + c·log(second), with the features named below.
RULES = {
    "denoise": (0.42, -0.29, 0.0),  # λσ, from σ/detail
    "deblur": (0.17, -0.54, -1.03),  # λσ, from σ/detail and sharpness
    "l1": (0.5, 0.66, 0.0),  # λ, from the share of pixels spared
    "l1-blur": (0.27, 2.06, -2.02),  # λ, from that share and sharpness
    "impulse-blur": (0.61, -0.51, -0.84),  # λ, from σ/detail and sharpness
    "ct": (-1.07, -0.49, 0.0),  # λσ‖column‖, from the noise in the image over its range
    "mri": (-0.75, -0.3, 0.0),  # λσ, from the same
}
LEAST_NOISE = 5e-4  # of the image's range: about what rounding to 8 bits leaves


def rule(name: str, first: float, second: float = 1.0) -> float:
    a, b, c = RULES[name]
    return math.exp(a) * first**b * second**c


def detail(sample: Array, sigma: float, scale: float) -> float:
    """The mean step between 4×4 blocks, which neither noise nor a mild blur changes much."""
    grey = planes(sample)
    side = min(4, *grey.shape[1:])
    if (missing := missing_in(grey)) is None:
        means = shrunk(grey, side) / scale
    else:
        known = shrunk((~missing).astype("f"), side)
        with np.errstate(invalid="ignore"):
            means = shrunk(np.where(missing, 0, grey), side) / scale / known
    steps = np.concatenate([abs(np.diff(means, axis=axis)).ravel() for axis in (1, 2)])
    steps = steps[np.isfinite(steps)]
    mean, noise = float(steps.mean()) if steps.size else 0.0, 1.13 * sigma / scale / side
    return scale * max(mean**2 - noise**2, 0.1 * mean**2, 1e-6) ** 0.5
