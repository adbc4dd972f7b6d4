"""The unit of a scan's angles, where its file names none."""

import numpy as np

from imrestore.image.arrays import Array

TURN = 2 * np.pi


def in_degrees(angles: Array, views: Array) -> Array:
    """Returns angles in either unit as degrees, given a projection for each as (angle, detector).

    Radians may go past one turn, as golden angles do. In the right unit, views that are next to
    each other on the circle look alike.
    """
    angles = np.asarray(angles, np.float64)
    if np.ptp(angles) <= TURN:
        return np.degrees(angles)
    if np.allclose(angles, angles.round(2), rtol=0, atol=1e-4):  # as only degrees are
        return angles
    views = np.nan_to_num(np.asarray(views, np.float64), posinf=0, neginf=0)

    def roughness(degrees: Array) -> float:
        around = views[np.argsort(degrees % 360, kind="stable")]
        return float(np.sum(np.diff(around, axis=0) ** 2))

    return min(angles, np.degrees(angles), key=roughness)
