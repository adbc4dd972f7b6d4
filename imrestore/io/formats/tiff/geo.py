"""The tags of GeoTIFF and GDAL, which place a picture on the Earth."""

from typing import Any

import numpy as np

from imrestore.io.geometry import Zoom

SCALE, TIE_POINTS, MATRIX, KEYS, NODATA = 33550, 33922, 34264, 34735, 42113
TAGS = (SCALE, TIE_POINTS, MATRIX, KEYS, 34736, 34737, NODATA)
POINTS = [1025, 0, 1, 2]  # the key by which indices count pixels' centres, and not their corners


def resized(tags: dict[int, Any], zoom: Zoom) -> dict[int, Any]:
    keys = tags[KEYS].values.reshape(-1, 4).tolist() if KEYS in tags else []
    affine = zoom.affine if POINTS in keys else np.diag([*zoom.steps, 1, 1])
    new = {
        tag: tags[tag].values.astype(float) for tag in (SCALE, TIE_POINTS, MATRIX) if tag in tags
    }
    if SCALE in new:
        new[SCALE][:2] *= zoom.steps
    for point in new.get(TIE_POINTS, np.zeros(0)).reshape(-1, 6):
        point[:2] = (point[:2] - affine[:2, 3]) * zoom
    if MATRIX in new:
        new[MATRIX] = (new[MATRIX].reshape(4, 4) @ affine).ravel()
    return tags | {tag: tags[tag]._replace(values=values) for tag, values in new.items()}
