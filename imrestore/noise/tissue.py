"""Whether a picture is a real scanner's ultrasound. docs/networks.md has this network's card.

A scanner filters its speckle until little of the law is left, and dark tissue shows hardly any.
What remains is a grain across the beam, in every bright window. fitting/ultrasound.py fits it.
"""

import numpy as np

from imrestore import networks
from imrestore.image.arrays import Array, quantile
from imrestore.image.sampling import planes
from imrestore.noise.echoes import CHROMA
from imrestore.noise.network import Reading
from imrestore.noise.windows import SHADING, SIDE

FEWEST, MOST = 4, 24  # windows
ELONGATION = 1.15  # a beam is wider than its pulse is long, so the steps along it are steeper
SURE = 4.6  # log-odds of a hundred to one
SCATTER = 1.5  # of their log-odds


def bright_windows(sample: Array) -> Array:
    """Returns (window, 1, row, column): grey ones from the brighter part, at unit contrast."""
    rows, columns = (n // SIDE for n in sample.shape[-2:])
    grid = np.moveaxis(sample, 1, 0)[..., : rows * SIDE, : columns * SIDE]
    grid = planes(grid).reshape(sample.shape[1], -1, SIDE, columns, SIDE).swapaxes(2, 3)
    windows = grid.reshape(len(grid), -1, SIDE, SIDE)
    glimpses = windows[..., ::4, ::4]
    light, contrast = glimpses.mean(axis=(0, 2, 3)), np.ptp(glimpses[0], axis=(1, 2))
    flat = np.mean(np.diff(glimpses[0]) == 0, axis=(1, 2)) > 0.5
    grey = np.ptp(glimpses, axis=0).max(axis=(1, 2)) < CHROMA + contrast / 4
    usable = np.flatnonzero(np.isfinite(light) & ~flat & grey)
    if 2 * len(usable) <= np.count_nonzero(~flat):  # it is a colour picture
        return np.empty((0, 1, SIDE, SIDE), "f")
    usable = usable[np.argsort(light[usable], kind="stable")][len(usable) // 3 :]
    chosen = windows[:, usable[:: -(-len(usable) // MOST)]].mean(axis=0, dtype=float)
    chosen = np.nan_to_num(chosen - chosen.mean(axis=(1, 2), keepdims=True))
    chosen -= SHADING.T @ (SHADING @ chosen @ SHADING.T) @ SHADING
    sizes = abs(chosen).mean(axis=(1, 2), keepdims=True) + 1e-300
    return np.arcsinh(chosen / sizes)[:, None].astype("f")


def is_ultrasound(sample: Array, reading: Reading) -> bool:
    """Returns whether its grain lies across a beam from above, and either network takes it for
    speckle. The windows' median counts, since a photograph has only a few that look like tissue.
    """
    if min(sample.shape[-2:]) < SIDE or len(windows := bright_windows(sample)) < FEWEST:
        return False
    along, across = (abs(np.diff(windows[..., ::2, ::2], axis=k)).mean((1, 2, 3)) for k in (2, 3))
    if quantile(along / (across + 1e-9)) < ELONGATION:
        return False
    (each,) = networks.run("tissue", windows=windows)
    odds = quantile(each) - SCATTER / len(windows) ** 0.5
    return bool(max(odds, reading.compressed) > 0 and reading.noisy > -SURE)
