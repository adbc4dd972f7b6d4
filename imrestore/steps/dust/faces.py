"""Finds the eyes, ears and mouths of upright faces, with the cascade that scikit-image ships."""

from typing import Any

import numpy as np

from imrestore.image.arrays import Array
from imrestore.image.sampling import shrunk

SIDE, LEAST = 384, 32  # pixels across the copy that is searched, and across the smallest face
TILTS = (0, -18, 18)  # degrees
HITS = 3  # windows that must agree on a face
# Their middles, half widths and half heights, in sides of the cascade's square from its corner.
EYES = ((0.3 + 0.35j, 0.17, 0.14), (0.7 + 0.35j, 0.17, 0.14))
EARS = ((-0.02 + 0.5j, 0.14, 0.24), (1.02 + 0.5j, 0.14, 0.24))
MOUTH = (0.5 + 0.78j, 0.3, 0.15)


def features_in(z: Any, levels: tuple[float, float]) -> Array:
    """Returns whether each pixel of a plane is on or beside an eye, an ear or a mouth."""
    from PIL import Image
    from skimage import data, feature

    factor = -(-max(z.shape[1:]) // SIDE)
    if min(z.shape[1:]) < factor * LEAST:
        return np.zeros(z.shape[1:], bool)
    strips = (z[:, top : top + factor] for top in range(0, z.shape[1] - factor + 1, factor))
    grey = np.concatenate([shrunk(strip, factor).mean(axis=0) for strip in strips])
    grey = np.nan_to_num((grey - levels[0]) / (levels[1] - levels[0])).clip(0, 1).astype("f")
    grey = np.pad(grey, rim := min(grey.shape) // 8, "edge")  # a close face's square sticks out
    rows, columns = (np.arange(n) - n / 2 for n in grey.shape)
    cascade = feature.Cascade(data.lbp_frontal_face_cascade_filename())
    found = np.zeros(grey.shape, bool)
    for tilt in TILTS:
        turned = np.array(Image.fromarray(grey).rotate(tilt, Image.Resampling.BILINEAR))
        places = np.add.outer(1j * rows, columns) / np.exp(1j * np.radians(tilt))
        for face in cascade.detect_multi_scale(turned, 1.2, 1, (LEAST, LEAST), grey.shape, HITS):
            corner = complex(columns[face["c"]], rows[face["r"]])
            for middle, wide, tall in (*EYES, *EARS, MOUTH):
                off = (places - corner) / face["width"] - middle
                found |= np.hypot(off.real / wide, off.imag / tall) < 1
    rims = [(0, n % factor) for n in z.shape[1:]]
    return np.pad(found[rim:-rim, rim:-rim].repeat(factor, 0).repeat(factor, 1), rims)
