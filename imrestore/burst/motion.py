"""How one frame lies against another. A flow gives, on a coarse grid over the base frame, how far
each place has moved, in pixels of the whole frame.
"""

import numpy as np
from scipy import ndimage, signal

from imrestore.images.arrays import Array, Shape
from imrestore.images.sampling import shrunk

CELL = 8  # pixels of a level, for each vector of its flow
COARSEST, FINEST = 64, 1100  # the least and the most pixels along a level's shorter side
TURNS = (0, -3, 3, -6, 6, -10, 10)  # degrees, that are tried at first
FITS = 0.3  # the correlation under which a frame is of another scene
STRAY = 1.0  # pixels of a level, by which parts of a scene usually move by themselves
SURE = 40  # times what noise would explain, from which a part's own motion is believed


def levels_of(grey: Array) -> list[Array]:
    """Returns it ever smaller, without its shading, which differs with the light."""
    levels = [shrunk(grey, 2 ** int(np.log2(max(2 * min(grey.shape) / FINEST, 1))))]
    while min(levels[-1].shape) >= 2 * COARSEST:
        levels.append(shrunk(levels[-1], 2))
    bands = [
        ndimage.gaussian_filter(level, 0.8) - ndimage.gaussian_filter(level, 6) for level in levels
    ]
    # Nor may one bright thing that moves outweigh a faint scene.
    spreads = [np.sqrt(ndimage.gaussian_filter(band**2, 5)) for band in bands]
    return [
        band / (s + np.median(s) + 0.05 * s.mean() + 1e-12)
        for band, s in zip(bands, spreads, strict=True)
    ]


def places(flow: Array, size: Shape, whole: Shape, rows: slice = slice(None)) -> Array:
    """Returns where these rows of a level of this size lie in the other frame's level."""
    factor = round(whole[0] / size[0])
    at = np.ix_(np.arange(size[0], dtype="f")[rows], np.arange(size[1], dtype="f"))
    for axis, (line, n) in enumerate(zip(at, whole, strict=True), 1):
        node = (line.ravel() + 0.5) * factor * flow.shape[axis] / n - 0.5
        before = np.floor(node).clip(0, flow.shape[axis] - 2).astype(int)
        share = np.expand_dims(node - before, (0, 3 - axis)).astype("f")
        flow = (1 - share) * flow.take(before, axis) + share * flow.take(before + 1, axis)
    return np.array([at[0] + flow[0] / factor, at[1] + flow[1] / factor])


def rigid_flow(turn: complex, shift: complex, whole: Shape) -> Array:
    """Returns that which takes each place p, as column + i·row, to turn·p + shift."""
    rows, columns = np.ix_(*((np.array([0.25, 0.75]) * n - 0.5) for n in whole))
    way = (turn - 1) * (columns + 1j * rows) + shift
    return np.array([way.imag, way.real], "f")


def first_flow(base: Array, other: Array, whole: Shape) -> tuple[Array, float]:
    """Returns the turn and shift at which two coarse levels agree best, and their correlation."""
    best, factor = (-1.0, np.zeros(0)), whole[0] / len(base)
    middle, other = complex(whole[1] - 1, whole[0] - 1) / 2, np.tanh(other)
    for degrees in TURNS:
        turn = np.exp(1j * np.radians(degrees))
        back = rigid_flow(1 / turn, middle * (1 - 1 / turn), whole)
        turned = np.tanh(ndimage.map_coordinates(base, places(back, base.shape, whole), order=1))
        match = signal.correlate(other, turned, "same", "fft")
        row, column = np.subtract(
            np.unravel_index(match.argmax(), match.shape), np.array(match.shape) // 2
        )
        likeness = float(match.max() / (np.linalg.norm(other) * np.linalg.norm(turned) or np.inf))
        if likeness > best[0]:
            best = (
                likeness,
                rigid_flow(turn, middle * (1 - turn) + factor * complex(column, row), whole),
            )
    return best[::-1]


def flow_between(base: list[Array], other: list[Array], whole: Shape) -> Array | None:
    """Returns the camera's motion, with that of any parts that clearly move by themselves, or None
    if the scenes differ.
    """
    flow, likeness = first_flow(base[-1], other[-1], whole)
    if likeness < FITS:
        return None
    for own, moved in zip(base[::-1], other[::-1], strict=True):
        spline = ndimage.spline_filter(moved, output="f")
        for _ in range(3 if own.size > 300**2 else 5):
            flow, camera = _refined(own, spline, flow, whole)
        # Beside what has come or gone, the flow strays. It stays only where it explains the change.
        near, plain = (_errors(own, spline, each, whole) for each in (flow, camera))
        better = (near < 0.7 * plain) & (near < 3 * np.median(near))
        flow = np.where(ndimage.maximum_filter(better, 3) & (near < plain), flow, camera)
    return flow


def _errors(base: Array, spline: Array, flow: Array, whole: Shape) -> Array:
    other = ndimage.map_coordinates(spline, places(flow, base.shape, whole), prefilter=False)
    return ndimage.gaussian_filter(shrunk((base - other) ** 2, CELL), 0.7)


def _refined(base: Array, spline: Array, flow: Array, whole: Shape) -> list[Array]:
    """Returns the flow after a step of Lucas and Kanade's method in each cell, and the camera's
    own, towards which that is drawn.
    """
    at, factor = places(flow, base.shape, whole), round(whole[0] / len(base))
    other = ndimage.map_coordinates(spline, at, prefilter=False, cval=np.nan)
    slopes = np.nan_to_num(np.array(np.gradient(base + other)) / 2)
    # Each frame's noise is its own, so these products hold the scene's slopes alone.
    own, theirs = np.array(np.gradient(base)), np.nan_to_num(np.gradient(other))
    miss, ways = np.nan_to_num(base - other), at - np.indices(base.shape, "f")
    shared = shrunk(own[:, None] * theirs + theirs[:, None] * own, CELL) / 2
    A = np.moveaxis(0.8 * shared + 0.2 * shrunk(slopes[:, None] * slopes, CELL), (0, 1), (2, 3))
    ways, errors = np.moveaxis(shrunk(ways, CELL), 0, 2)[..., None], shrunk(miss**2, CELL)
    b = A @ ways + np.moveaxis(shrunk(slopes * miss, CELL), 0, 2)[..., None]
    noise = float(np.median(errors[errors > 0])) + 1e-9 if errors.any() else 1.0

    # A plane seen by a camera that turns a little: eight numbers.
    rows, columns = (
        (np.arange(n) + 0.5) * CELL / k - 0.5 for n, k in zip(errors.shape, base.shape, strict=True)
    )
    y, x = np.meshgrid(rows, columns, indexing="ij")
    one, none = np.ones_like(x), np.zeros_like(x)
    down, across = (
        [one, y, x, none, none, none, y * y, x * y],
        [none, none, none, one, y, x, x * y, x * x],
    )
    J = np.moveaxis(np.array([down, across]), (0, 1), (2, 3))
    weights = 1 / (1 + (ndimage.uniform_filter(errors, 3) / (3 * noise)) ** 2)
    held = A + 1e-3 * float(abs(A).mean() + 1e-9) * np.eye(2)  # where all is flat, nothing changes
    gram = np.einsum("rc,rcki,rckj->ij", weights, J, held @ J, optimize=True)
    pull = np.einsum("rc,rcki,rck->i", weights, J, (b + (held - A) @ ways)[..., 0], optimize=True)
    overall = J @ np.linalg.lstsq(gram, pull)[0][:, None]

    A_near, b_near = (ndimage.gaussian_filter(a, (1.2, 1.2, 0, 0)) for a in (A, b - A @ overall))
    count = 18 * CELL**2 / 8  # of independent pixels in that neighbourhood
    least = np.maximum(-np.linalg.eigvalsh(A_near)[..., :1, None], 0) + noise / count / STRAY**2
    own_way = np.linalg.solve(A_near + 2 * least * np.eye(2), b_near)
    explained = count * np.sum(own_way * b_near, axis=(2, 3), keepdims=True) / noise
    ways = overall + own_way.clip(-CELL, CELL) * explained**2 / (explained**2 + SURE**2)
    return [factor * _spread(each[..., 0], base.shape) for each in (ways, overall)]


def _spread(ways: Array, size: Shape) -> Array:
    """Returns the cells' vectors on a grid over the whole level, of which they leave out a rim."""
    pairs = zip(ways.shape, size, strict=False)
    nodes = np.meshgrid(
        *((np.arange(n) + 0.5) * k / n / CELL - 0.5 for n, k in pairs), indexing="ij"
    )
    wide = np.pad(np.moveaxis(ways, 2, 0), [(0, 0), (0, 1), (0, 1)], "reflect", reflect_type="odd")
    return np.array([ndimage.map_coordinates(w, nodes, order=1, mode="nearest") for w in wide], "f")


def warped(image: Array, flow: Array) -> Array:
    """Returns a frame on the base frame's pixels, with NaN where it does not reach."""
    size, result = image.shape[1:], np.empty(image.shape, "f")
    for channel, out in zip(image, result, strict=True):
        spline = ndimage.spline_filter(channel, output="f")
        for top in range(0, size[0], 256):
            at = places(flow, size, size, rows := slice(top, top + 256))
            out[rows] = ndimage.map_coordinates(spline, at, prefilter=False, cval=np.nan)
    return result
