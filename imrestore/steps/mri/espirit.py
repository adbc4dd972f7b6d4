"""Coil sensitivities as eigenvectors, from the fully sampled centre of k-space.

After Uecker et al., "ESPIRiT: an eigenvalue approach to autocalibrating parallel MRI". There is
one set of maps, and it is not cut off outside the object.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imrestore.errors import RestoreError
from imrestore.image.arrays import Array
from imrestore.steps.mri.kspace import calibration_region, estimate_maps

KERNEL = 6  # samples a side
THRESHOLD = 0.02  # of the largest singular value, above which a kernel spans signal


def espirit_maps(kspace: Array, sampled: Array) -> Array:
    """The sensitivities as (coil, row, column), with unit length at each pixel.

    The windows of k-space lie in a small subspace. A point of the object makes windows that are
    its sensitivities times a plane wave, so they are the vector that this subspace keeps best.
    """
    coils, rows, columns = kspace.shape
    if coils == 1:
        return np.ones_like(kspace)
    centre = kspace[:, *calibration_region(sampled)]
    if min(centre.shape[1:]) < 2 * KERNEL:
        raise RestoreError(
            f"ESPIRiT needs a fully sampled centre of more than {2 * KERNEL} samples a side; "
            "leave out --calibration, or give --maps"
        )
    windows = sliding_window_view(centre, (KERNEL, KERNEL), (1, 2))
    calibration = np.moveaxis(windows, 0, 2).reshape(-1, coils * KERNEL**2)
    _, singular_values, vectors = np.linalg.svd(calibration, full_matrices=False)
    signal = vectors[singular_values > THRESHOLD * singular_values[0]]
    kernels = signal.conj().reshape(-1, coils, KERNEL, KERNEL)

    maps = np.empty_like(kspace)
    across = _plane_waves(columns)
    for row, down in enumerate(_plane_waves(rows)):
        G = np.moveaxis(down @ kernels @ across.T, -1, 0)  # (column, kernel, coil)
        _, eigenvectors = np.linalg.eigh(G.conj().mT @ G)
        maps[:, row] = eigenvectors[..., -1].T
    # An eigenvector has any phase. That of the low-resolution maps keeps the image smooth.
    overlap = np.sum(maps.conj() * estimate_maps(kspace, sampled), axis=0)
    return np.asarray(maps * np.exp(1j * np.angle(overlap)))


def _plane_waves(n: int) -> Array:
    """For each of n pixels along an axis, the wave that it makes across a window of k-space."""
    return np.exp(-2j * np.pi * np.outer(np.arange(n) - n // 2, np.arange(KERNEL)) / n)
