"""Fills holes patch by patch, each as a sparse blend of a dictionary of similar known patches.

After Shen, "Proximity Algorithms and Its Applications in Image Processing". The slides give the
outline and the model for a patch. The priority, the frame's size, the way to fit the Laplace
distributions and all constants are ours.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from imrestore.image.arrays import Array

HALF = 6  # pixels from a patch's centre to its side
SIDE = 2 * HALF + 1
SEARCH = 40  # pixels from the target within which similar patches are sought
CANDIDATES = 24  # the nearest patches by the sum of squared differences
ATOMS = 12  # those of them, nearest in the DCT-Haar domain, that make the dictionary
# For pictures scaled to unit variance:
LAMBDA = 0.5
GAMMA = 0.5
LEAST_SCALE = 0.01  # of a Laplace distribution, as a flat patch would give zero
LEAST_EDGE = 0.05  # added to the strength of edges, so that flat parts have an order too


def fill_planes(image: Array, holes: Array) -> Iterator[float]:
    """Fills an image in place, and yields the share done. The holes must hold a smooth first guess,
    which remains if there is no whole patch to copy from.
    """
    done = 0
    for index in np.ndindex(holes.shape[:-2]):
        for count in _fill(image[:, *index], holes[index]):
            done += count
            yield done / holes.sum()


def _fill(image: Array, holes: Array) -> Iterator[int]:
    """Fills a (channel, row, column) image in place, and yields how many pixels each patch set."""
    is_source = ~ndimage.maximum_filter(holes, SIDE, mode="constant", cval=True)
    if not (holes.any() and is_source.any()):
        return
    offset = float(image.mean())
    unit = float(image.std()) or 1.0
    values = np.pad((image - offset) / unit, [(0, 0), (HALF, HALF), (HALF, HALF)], "edge")
    missing = np.pad(holes, HALF)
    confidence = np.pad(~holes, HALF).astype(float)  # zero in the holes and beyond the picture
    patches = sliding_window_view(values, (SIDE, SIDE), (1, 2), writeable=True)

    priority = _priorities(values, missing, confidence)
    while priority.max() > 0:
        row, column = np.unravel_index(priority.argmax(), priority.shape)
        window = np.s_[row : row + SIDE, column : column + SIDE]
        target = patches[:, row, column]
        known = confidence[window] > 0
        new = missing[window].copy()

        near = _sources_near(is_source, np.array([row, column]))
        atoms = dictionary(target, known, patches[:, *near.T].swapaxes(0, 1))
        alpha = coefficients(atoms[..., known].reshape(len(atoms), -1).T, target[:, known].ravel())
        target[:, new] = np.tensordot(alpha, atoms[..., new], 1)

        confidence[window][new] = confidence[window].mean()
        missing[window] = False
        _update_priorities(priority, (row, column), values, missing, confidence)
        yield int(new.sum())
    image[:, holes] = offset + unit * values[:, HALF:-HALF, HALF:-HALF][:, holes]


def _sources_near(is_source: Array, place: Array) -> Array:
    """The places of the whole patches within SEARCH, or further out if those are too few."""
    reach = SEARCH
    while True:
        corner = np.maximum(place - reach, 0)
        found = corner + np.argwhere(is_source[*map(slice, corner, place + reach + 1)])
        if len(found) >= CANDIDATES or reach >= max(is_source.shape):
            return np.asarray(found)
        reach *= 2


def _priorities(values: Array, missing: Array, confidence: Array) -> Array:
    """For each whole patch, by its corner: zero unless its centre is on the rim of a hole.

    There it is the patch's mean confidence times its strongest edge, so that lines are continued
    first. After Criminisi, Pérez and Toyama, "Region filling and object removal by exemplar-based
    image inpainting".
    """
    known = confidence > 0
    slopes = np.hypot(*np.gradient(values.mean(axis=0))) * ndimage.minimum_filter(known, 3)
    edges = LEAST_EDGE + ndimage.maximum_filter(slopes, 5)
    rim = missing & ndimage.maximum_filter(known, 3)
    trust = np.maximum(ndimage.uniform_filter(confidence, SIDE), np.finfo(np.float32).tiny)
    return np.asarray(rim * trust * edges)[HALF:-HALF, HALF:-HALF]


def _update_priorities(
    priority: Array, corner: tuple[np.intp, np.intp], values: Array, missing: Array, trust: Array
) -> None:
    """Recomputes the priority of the patches that overlap the one at this corner."""
    corners = tuple(slice(max(at - SIDE, 0), at + SIDE) for at in corner)
    pixels = tuple(slice(span.start, span.stop + 2 * HALF) for span in corners)
    priority[corners] = _priorities(values[:, *pixels], missing[pixels], trust[pixels])


def dictionary(target: Array, known: Array, patches: Array) -> Array:
    """The patches that are most like the target where it is known, in value and then in texture."""
    squared_distances = ((patches[..., known] - target[:, known]) ** 2).sum(axis=(1, 2))
    candidates = patches[np.argsort(squared_distances, kind="stable")[:CANDIDATES]]
    # A stable sort keeps the first order where too little is known to tell textures apart.
    order = np.argsort(laplace_distances(target, known, candidates), kind="stable")
    return candidates[order[:ATOMS]]


def laplace_distances(target: Array, known: Array, patches: Array) -> Array:
    """The squared L2 distance between the Laplace densities of the target and of each patch.

    One density is fitted to each high-pass band of the DCT-Haar frame, whose filters are the
    basis of the 3×3 DCT. Only coefficients of known pixels count.
    """
    usable = sliding_window_view(known, (3, 3)).all(axis=(2, 3))
    if not usable.any():
        return np.zeros(len(patches))

    def scales(patch: Array) -> Array:
        windows = sliding_window_view(patch, (3, 3), (-2, -1))[..., usable, :, :]
        bands = fft.dctn(windows, axes=(-2, -1), norm="ortho") / 3
        mean_sizes = abs(bands).mean(axis=(-4, -3))  # over the channels and the places
        return LEAST_SCALE + mean_sizes.reshape(*mean_sizes.shape[:-2], 9)[..., 1:]

    b, c = scales(target), scales(patches)
    return np.asarray(np.sum(1 / (4 * b) + 1 / (4 * c) - 1 / (b + c), axis=-1))


def coefficients(D: Array, x: Array, lam: float = LAMBDA, gamma: float = GAMMA) -> Array:
    """The α that minimises ½‖Dα − x‖² + λ(‖α‖₁ + γ/2·‖α‖²), subject to Σα = 1."""
    from scipy import optimize  # slow to import, and the other methods need none of it

    n = D.shape[1]
    D = D.astype(float)
    hessian = D.T @ D + lam * gamma * np.eye(n)
    linear = D.T @ x
    size = hessian.trace() / n  # SLSQP's tolerance is absolute
    signs = np.repeat([1.0, -1.0], n)

    # With α = p − q and p, q ≥ 0, the L1 norm is linear.
    def energy_and_gradient(parts: Array) -> tuple[float, Array]:
        alpha = parts[:n] - parts[n:]
        slope = hessian @ alpha - linear
        energy = alpha @ (slope - linear) / 2 + lam * parts.sum()
        return energy / size, (signs * np.tile(slope, 2) + lam) / size

    found = optimize.minimize(
        energy_and_gradient,
        np.maximum(signs, 0) / n,
        method="SLSQP",
        jac=True,
        bounds=optimize.Bounds(0, np.inf),
        constraints=optimize.LinearConstraint(signs, 1, 1),
        options={"ftol": 1e-10, "maxiter": 200},
    )
    return np.asarray(found.x[:n] - found.x[n:])
