"""Takes a frame's alpha and other extra channels to the output, since no step restores them."""

import numpy as np

from imrestore.image.arrays import Array, Shape
from imrestore.image.missing import filled
from imrestore.image.resizing import AREA, resized
from imrestore.io.lazy import bands
from imrestore.run.frames import UnitView


def erased_area(alpha: Array) -> Array:
    """Returns the transparent pixels, with the soft rim that an eraser leaves around them."""
    from scipy.ndimage import binary_propagation

    holes = alpha == 0
    return binary_propagation(holes, mask=holes | (alpha < alpha.max()))


def made_opaque(extra: Array) -> Array:
    """Returns the channels once what an eraser took has been filled in."""
    result = filled(extra, extra[:1] == 0).copy()
    result[0] = np.where(erased_area(extra[0]), 1, extra[0])
    return result


def carry(source: UnitView, target: UnitView, holes: Array | None) -> None:
    """Copies or resizes the channels. An erased thing's outline goes with it, in the `holes`."""
    if holes is None and source.shape == target.shape:
        for band in bands(source.shape, 8):
            target[band] = source[band]
    else:
        target[...] = _resized(filled(source[...], holes), target.shape)


def _resized(extra: Array, shape: Shape) -> Array:
    from imrestore.steps.upscale.enlarging import enlarged_alpha

    if extra.shape == shape:
        return extra
    if shape[-1] < extra.shape[-1]:
        return resized(extra, shape[-2:], AREA)
    return np.concatenate([enlarged_alpha(channel[None], shape[-2:]) for channel in extra])
