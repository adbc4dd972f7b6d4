"""Fills large holes patch by patch, from similar patches nearby.

The outline is from Shen, "Proximity Algorithms and Its Applications in Image Processing". The
priority follows Criminisi, Pérez and Toyama, "Region filling and object removal by
exemplar-based image inpainting". The DCT-Haar distance is our own design.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from imrestore.images.arrays import Array
from imrestore.operators.basis import dct_matrix

CANDIDATES, ATOMS = 16, 6
SEARCH = 6  # patch widths, each way
LARGE_HOLE = 7  # pixels from a hole's deepest point to its rim, past which smoothness shows


def _dct_haar() -> Array:
    """High-pass 3×3 filters: those of the DCT, and Haar's in one corner."""
    dct, haar = dct_matrix(3), np.pad(dct_matrix(2), [(0, 0), (0, 1)])
    return np.concatenate([np.kron(dct, dct)[1:], np.kron(haar, haar)[1:]])


def fill_planes(image: Array, holes: Array, only_large: bool) -> Iterator[float]:
    """`fill` on each plane, with patches to suit the size of its holes."""
    for index in np.ndindex(holes.shape[:-2]):
        plane, hole = image[:, *index], holes[index]
        if hole.all() or not hole.any() or min(hole.shape) < 3:
            continue
        depth = ndimage.distance_transform_edt(hole)
        if only_large:
            deep = depth > LARGE_HOLE
            hole = hole & ndimage.binary_dilation(deep, np.ones((3, 3)), LARGE_HOLE + 1)
        yield from fill(plane, hole, half=int(np.clip(depth.max() / 2, 4, 10)))


def fill(image: Array, holes: Array, half: int) -> Iterator[float]:
    """Fills a (channels, rows, columns) image in place, and yields the share done.

    The holes must hold a smooth first guess. It shows where edges run in, and it is what remains
    if the image has no whole patch to copy from.
    """
    side, count = 2 * half + 1, int(holes.sum())
    sources = ~ndimage.maximum_filter(holes, side, mode="constant", cval=True)
    if not sources.any():
        return
    margins = [(half, half)] * 2
    canvas = np.pad(image, [(0, 0), *margins], "edge")
    patches = np.moveaxis(sliding_window_view(canvas, (side, side), (1, 2)), 0, 2)
    todo, confidence = np.pad(holes, margins), np.pad(~holes * 1.0, margins)
    priority = np.zeros(todo.shape)
    _update_priority(priority, canvas, todo, confidence, side, (slice(None),) * 2)

    done, scale = 0, float(image.std()) or 1.0
    while done < count:
        row, column = (int(i) - half for i in np.unravel_index(priority.argmax(), priority.shape))
        here = slice(row, row + side), slice(column, column + side)
        seen, target = confidence[here] > 0, canvas[:, *here]
        atoms = _dictionary(patches, sources, (row, column), target, seen, scale)
        weights = elastic_net(
            atoms[..., seen].reshape(len(atoms), -1).T / scale, target[:, seen].ravel() / scale
        )
        empty = todo[here].copy()
        target[:, empty] = np.tensordot(weights, atoms, 1)[:, empty]
        confidence[here][empty], todo[here] = confidence[here].mean(), False
        near = tuple(slice(max(at - 2 * side, 0), at + 3 * side) for at in (row, column))
        _update_priority(priority, canvas, todo, confidence, side, near)
        done += int(empty.sum())
        yield done / count
    image[...] = canvas[:, half:-half, half:-half]


def _update_priority(
    priority: Array,
    canvas: Array,
    todo: Array,
    confidence: Array,
    side: int,
    near: tuple[slice, ...],
) -> None:
    """On the rim of the holes: how well a patch is known, times the edge that runs into it."""
    hole, grey = todo[near], canvas[:, *near].mean(axis=0)
    rim = hole & ndimage.maximum_filter(confidence[near] > 0, 3)
    (down, across), (out, over) = (
        np.gradient(grey),
        np.gradient(ndimage.uniform_filter(hole * 1.0, 5)),
    )
    inflow = ndimage.maximum_filter(abs(down * over - across * out) * ~hole, 5)
    trust = ndimage.uniform_filter(confidence[near], side)
    fresh = rim * np.maximum(trust * (inflow + 0.01 * grey.std()), 1e-200)
    # Filters are wrong near the rim of this region, but nothing changed that far out.
    inner = tuple(
        slice(side if part.start else 0, -side if part.stop and part.stop < n else None)
        for part, n in zip(near, todo.shape, strict=True)
    )
    priority[near][inner] = fresh[inner]


def _dictionary(
    patches: Array, sources: Array, at: tuple[int, int], target: Array, seen: Array, scale: float
) -> Array:
    """The nearest patches by squared difference, thinned to those whose texture is most alike."""
    reach = SEARCH * len(seen)
    while True:
        near = tuple(slice(max(i - reach, 0), i + reach + 1) for i in at)
        if sources[near].any():
            break
        reach *= 2
    nearby, distances = patches[near], np.where(sources[near], 0, np.inf)
    for i, j in np.argwhere(seen):
        distances += ((nearby[..., i, j] - target[:, i, j]) ** 2).sum(axis=-1)
    order = np.argsort(distances, axis=None)[: min(CANDIDATES, int(sources[near].sum()))]
    found = nearby[np.unravel_index(order, distances.shape)]
    texture = texture_distances(found / scale, target / scale, seen)
    return found[np.argsort(np.argsort(np.argsort(texture)) + np.arange(len(found)))[:ATOMS]]


def texture_distances(patches: Array, target: Array, seen: Array) -> Array:
    """The squared L2 distance between Laplace laws fitted to each DCT-Haar band, summed.

    Unlike a difference of pixels, it does not favour flat patches.
    """
    usable = sliding_window_view(seen, (3, 3)).all(axis=(2, 3))
    if not usable.any():
        return np.zeros(len(patches))
    grey = np.concatenate([target[None], patches]).mean(axis=1)
    windows = sliding_window_view(grey, (3, 3), (1, 2))[:, usable]
    widths = abs(windows.reshape(len(grey), -1, 9) @ _dct_haar().T).mean(axis=1) + 0.01
    a, b = widths[0], widths[1:]
    return (1 / (4 * a) + 1 / (4 * b) - 1 / (a + b)).sum(axis=1)


def elastic_net(
    D: Array, x: Array, lam: float = 0.05, gamma: float = 0.2, steps: int = 60
) -> Array:
    """argmin of ½‖Dα − x‖²/m + λ(‖α‖₁ + γ‖α‖²/2) with Σα = 1, for m rows, by ADMM."""
    n, nu = D.shape[1], 2 * lam
    misfit = (D - x[:, None]).astype(np.float64)  # Dα − x = misfit·α, since the weights sum to one
    inverse = np.linalg.inv(misfit.T @ misfit / len(x) + (lam * gamma + nu) * np.eye(n))
    along = inverse.sum(axis=1) / inverse.sum()
    alpha = sparse = along
    dual = np.zeros(n)
    for _ in range(steps):
        alpha = inverse @ (nu * sparse - dual)
        alpha += (1 - alpha.sum()) * along
        shifted = dual + nu * alpha
        dual = shifted.clip(-lam, lam)
        sparse = (shifted - dual) / nu
    return alpha
