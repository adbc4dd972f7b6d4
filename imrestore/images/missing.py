"""Missing pixels, which are NaN or infinite."""

import numpy as np

from imrestore.images.arrays import Array


def filled(image: Array, missing: Array | None) -> Array:
    """Missing pixels take the value of the nearest one in their channel that is not."""
    if missing is None or not missing.any():
        return image
    from scipy.ndimage import distance_transform_edt

    result = np.zeros_like(image)
    for out, channel, holes in zip(
        result, image, np.broadcast_to(missing, image.shape), strict=True
    ):
        if not holes.all():
            nearest = distance_transform_edt(holes, return_distances=False, return_indices=True)
            out[...] = channel[tuple(nearest)]
    return result


def missing_in(image: Array) -> Array | None:
    """Where the image is NaN or infinite, or None if nowhere."""
    if np.isfinite(image.min()) and np.isfinite(image.max()):
        return None
    return ~np.isfinite(image)
