"""Detector cells of uneven gain, which draw stripes in a sinogram and rings in its slice."""

import numpy as np
from scipy import ndimage

from imrestore.image.arrays import Array
from imrestore.image.sigma import robust_sigma

MAD = 0.6745  # the median absolute deviation of a normal law
FAINTEST = 1e-3  # of the range, below which a stripe leaves no visible ring


def stripes(views: Array, centre: float) -> Array | None:
    """Returns what each cell adds to every view of (detector, angle), or None if nothing clear."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    n, count = views.shape
    if n < 48 or count < 12:
        return None
    # The object moves from view to view and a stripe does not, so it stays in the typical bend.
    bends = np.diff(views, 2, axis=0)
    bend = np.sort(bends, axis=1)[:, count // 4 : count - count // 4].mean(axis=1)
    doubt = 1.2 * np.median(abs(bends - bend[:, None]), axis=1) / MAD / count**0.5
    doubt = np.hypot(doubt, FAINTEST * np.ptp(views) + 1e-150)

    # A round object on the axis stays too, but on both sides of it.
    cells = np.arange(n - 2)
    mirror = 2 * (centre - 1) - cells
    sharp = np.diff(bend, 2, prepend=bend[0], append=bend[-1]) / 70**0.5  # a stripe's own size
    sigma = robust_sigma(sharp)
    lopsided = (sharp - np.interp(mirror, cells, sharp, 0, 0)) / 2**0.5
    uneven = min(np.median(abs(each) / (doubt / 6**0.5)) for each in (sharp, lopsided)) > 1.8 * MAD
    far = abs(bend) > 5 * np.hypot(doubt, 6**0.5 * sigma)
    steadiness = abs(np.sign(bends).mean(axis=1))
    twins = ndimage.maximum_filter1d(abs(bend) * (steadiness > 0.5), 5)
    paired = np.interp(mirror, cells, twins) > abs(bend) / 4
    lone = far & ~paired & (steadiness > 0.8)
    lone &= ndimage.morphological_gradient(np.sign(bend) * far, 3) > 1  # it bends both ways
    if not (uneven or lone.any()):
        return None

    variance = np.pad(uneven * sigma**2 + (lone * bend) ** 2, 1, constant_values=uneven * sigma**2)
    object_bend = ndimage.maximum_filter1d(abs(bend) * far * paired, 5)
    object_bend *= ~ndimage.maximum_filter1d(lone, 3)
    floor = doubt**2 + object_bend**2 + (0.03 * sigma) ** 2
    D = sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(n - 2, n))
    misfit = np.zeros(n - 2)
    for _ in range(4):  # Wiener's estimate. What it leaves over is the object's own bend.
        gram = D @ sparse.diags_array(variance) @ D.T + sparse.diags_array(floor + misfit)
        found = variance * (D.T @ spsolve(gram.tocsc(), bend))
        misfit = ndimage.uniform_filter1d((D @ found - bend) ** 2, 9)
    return found
