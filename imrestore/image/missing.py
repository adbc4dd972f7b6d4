"""Missing pixels, which are NaN or infinite."""

import numpy as np

from imrestore.image.arrays import Array, Window
from imrestore.image.resizing import nearest


def filled(image: Array, missing: Array | None) -> Array:
    """Missing pixels take the value of the nearest one in their channel that is not."""
    if missing is None or not missing.any():
        return image
    from scipy.ndimage import distance_transform_edt

    result = image.copy()
    last = None  # channels often have the same holes
    for channel, holes in zip(result, np.broadcast_to(missing, image.shape), strict=True):
        if holes.all():
            channel[...] = 0
        elif holes.any():
            if last is None or not np.array_equal(holes, last):
                last = holes
                near = _around(holes)
                nearest = distance_transform_edt(holes[near], None, False, return_indices=True)
                sources = tuple(nearest[:, holes[near]])
            channel[near][holes[near]] = channel[near][sources]
    return result


def _around(holes: Array) -> Window:
    """The holes' bounding box, grown by a pixel to hold the nearest known pixel of each."""
    axes = set(range(holes.ndim))
    spans = (np.flatnonzero(holes.any(axis=tuple(axes - {axis}))) for axis in range(holes.ndim))
    return tuple(slice(max(span[0] - 1, 0), span[-1] + 2) for span in spans)


def with_gaps(image: Array, gaps: Array | None) -> Array:
    """Puts NaN back into a result where its input was missing. The result may be enlarged."""
    if gaps is None:
        return image
    rows, columns = map(nearest, gaps.shape[-2:], image.shape[-2:])
    return np.where(gaps[..., rows[:, None], columns], np.nan, image)


def missing_in(image: Array) -> Array | None:
    """Where the image is NaN or infinite, or None if nowhere."""
    if np.isfinite(image.min()) and np.isfinite(image.max()):
        return None
    return ~np.isfinite(image)
