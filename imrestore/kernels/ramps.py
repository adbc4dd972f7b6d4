"""Linear interpolation between a few knots, for whole images."""

import numpy as np

from imrestore import kernels
from imrestore.images.arrays import Array

FEW = 1024  # values, up to which NumPy is as quick


def interpolated(x: Array, knots: Array, values: Array) -> Array:
    """Returns what `np.interp` does, in the type of x."""
    if not (kernels.core and x.dtype == np.float32 and x.size > FEW):
        return np.interp(x, knots, values).astype(x.dtype)
    ramps = np.column_stack([knots[:-1], 1 / np.diff(knots).clip(1e-37), np.diff(values)])
    out, ramps = np.empty(x.shape, "f"), ramps.clip(-1e38, 1e38).astype("f")
    kernels.core.sum_ramps(
        x.ravel(), ramps, values[0], values.min(), out.ravel(), kernels.threads()
    )
    return out
