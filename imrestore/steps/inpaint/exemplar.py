"""Fills large holes with patches from around them, which must all agree with each other.

From coarse to fine, each patch in a hole finds its match outside, and each pixel takes the mean
of what the matches have there. After Wexler, Shechtman and Irani, "Space-time completion of
video", with the texture features of Newson et al., "Non-local patch-based image inpainting".
"""

import itertools
from collections.abc import Iterator

import cv2
import numpy as np
from scipy import ndimage

from imrestore.compiling import ZERO, in_place
from imrestore.image.arrays import Array, Window
from imrestore.image.sampling import shrunk

HALF = 3  # pixels from a patch's centre to its side
LARGE_HOLE = 7  # pixels from a hole's deepest point to its rim, past which smoothness shows
DEEPEST = 4  # that distance at the coarsest level
TEXTURE = 2.0  # the weight of a patch's roughness, without which smooth ones would win
SHADE = 0.7  # the share of the difference in brightness that a match is let off
CONTEXT = 2  # a hole copies from as far away as this many times its width,
LEAST_CONTEXT = 48  # and this many pixels more
MANY = 6000  # patches, past which only some are matched


def large(holes: Array) -> Array:
    """The parts of a plane's holes that are too wide for a smooth fill."""
    deep = ~_grown(~holes, LARGE_HOLE)
    return holes & _grown(deep, 2 * LARGE_HOLE)


def _grown(mask: Array, reach: int) -> Array:
    return cv2.dilate(mask.astype(np.uint8), np.ones((2 * reach + 1,) * 2, np.uint8)) > 0


def fill_planes(image: Array, holes: Array, only_large: bool) -> Iterator[float]:
    """Fills an image in place, and yields the share done. The holes must hold a smooth first guess,
    which remains if there is no whole patch to copy from.
    """
    for index in np.ndindex(holes.shape[:-2]):
        hole = large(holes[index]) if only_large else holes[index]
        windows = _surroundings(hole) if hole.any() else []
        for number, window in enumerate(windows):
            if _sources(hole[window]).any():
                for done in _fill(image[:, *index, *window], hole[window]):
                    yield (number + done) / len(windows)


def _surroundings(holes: Array) -> list[Window]:
    """Windows that do not overlap, and hold each hole with the pixels that it may copy from."""
    covered = np.zeros(holes.shape, bool)
    for left, top, width, height in _boxes(holes):
        margin = LEAST_CONTEXT + CONTEXT * min(width, height)
        rows = slice(max(top - margin, 0), top + height + margin)
        columns = slice(max(left - margin, 0), left + width + margin)
        covered[rows, columns] = True
    while True:
        windows: list[Window] = [np.s_[y : y + h, x : x + w] for x, y, w, h in _boxes(covered)]
        if all(covered[window].all() for window in windows):
            return windows
        for window in windows:
            covered[window] = True


def _boxes(mask: Array) -> list[list[int]]:
    """The left, top, width and height of each connected part."""
    boxes: list[list[int]]
    boxes = cv2.connectedComponentsWithStats(mask.astype(np.uint8))[2][1:, :4].tolist()
    return boxes


def _sources(holes: Array) -> Array:
    return ~ndimage.maximum_filter(holes, 2 * HALF + 1, mode="constant", cval=True)


def _fill(image: Array, holes: Array) -> Iterator[float]:
    offset = float(image.mean())
    unit = float(image.std()) or 1.0
    values = ((image - offset) / unit).astype("f")
    slopes = abs(np.array(np.gradient(values.mean(axis=0))))
    texture = TEXTURE * ndimage.uniform_filter(slopes, (1, 5, 5))
    levels = [(np.concatenate([values, texture]), holes)]
    while ndimage.distance_transform_cdt(levels[-1][1]).max() > DEEPEST:
        planes, hole = levels[-1]
        smaller = shrunk(hole * 1.0, 2) > 0
        if _sources(smaller).sum() < 50:
            break
        levels.append((shrunk(planes, 2), smaller))
    # It can settle in a poor fill, so it sets out in several ways while that is cheap.
    rng = np.random.default_rng(0)
    split = max(len(levels) - 3, 1) if len(levels) > 2 else 0
    starts = itertools.product({len(levels), max(len(levels) - 1, split + 1)}, (1, 0.01))
    tries = [_refined(levels[split:end], len(image), None, first, rng) for end, first in starts]
    matches = min(tries, key=lambda matches: matches.energy)
    for done, level in enumerate(levels[:split][::-1], 1):
        yield done / (split + 1)
        matches = _refined([level], len(image), matches, 1, rng)
    image[:, holes] = offset + unit * matches.seamless()[:, holes]
    yield 1


def _refined(
    levels: list[tuple[Array, Array]],
    colours: int,
    coarser: "_Matches | None",
    first: float,
    rng: np.random.Generator,
) -> "_Matches":
    """Finds the matches at the first of these levels. The guess in the holes has the weight
    `first` to begin with: if that is small, what runs into them is carried on.
    """
    for planes, holes in levels[::-1]:
        if coarser:
            planes = _carried(coarser.planes(), planes, holes)
        matches = _Matches(planes, holes, colours, coarser.offsets() if coarser else None, rng)
        shade = SHADE if coarser or first == 1 else 0.0
        if coarser:
            matches.vote(1)
            guess_weights = np.ones(3 if holes.sum() > MANY / 2 else 6)
        else:
            guess_weights = np.geomspace(first, 1, 12)
        for guess in guess_weights:
            matches.improve(guess, shade)
            matches.vote(shade)
        coarser = matches
    return matches


def _carried(coarse: Array, planes: Array, holes: Array) -> Array:
    """A level with the fill of the one above in its holes."""
    places = (np.argwhere(holes).T - 0.5) / 2
    planes = planes.copy()
    planes[:, holes] = [ndimage.map_coordinates(c, places, order=1, mode="nearest") for c in coarse]
    return planes


class _Matches:
    """For the patches that touch the holes, where their matches are, by flat index."""

    def __init__(
        self,
        planes: Array,
        holes: Array,
        colours: int,
        coarse: Array | None,
        rng: np.random.Generator,
    ) -> None:
        self._colours = colours
        self._rng = rng
        self._holes = np.pad(holes, HALF)
        self._valid = np.pad(_sources(holes), HALF)
        self._width = width = self._holes.shape[1]
        padded = np.pad(planes, [(0, 0), (HALF, HALF), (HALF, HALF)], "edge")
        self._pixels = np.ascontiguousarray(padded.reshape(len(planes), -1).T)
        self._within = np.add.outer(*np.ogrid[-HALF : HALF + 1] * np.array([[width], [1]])).ravel()
        touching = ndimage.maximum_filter(holes, 2 * HALF + 1)
        self._step = 1 if touching.sum() < MANY else 2
        rows, columns = np.nonzero(touching[:: self._step, :: self._step])
        places = self._step * np.array([rows, columns])
        self._targets = (places[0] + HALF) * width + places[1] + HALF
        if coarse is not None:
            above = np.minimum(places.T // 2, np.array(coarse.shape[1:]) - 1).T
            places = places + 2 * coarse[:, *above]
        away, nearest = ndimage.distance_transform_edt(~self._valid, return_indices=True)
        self._nearest = np.ravel_multi_index(nearest, self._valid.shape).ravel()
        self._found = self._at(places[0] + HALF, places[1] + HALF)
        depth = ndimage.distance_transform_edt(self._holes).ravel()[self._targets]
        self._trust = 1.3 ** -np.minimum(depth, 30)
        self._reach = 3 * away[self._holes].max()
        self._distances = np.ones(len(self._targets))

    def _at(self, rows: Array, columns: Array) -> Array:
        """The whole patches that are nearest to these places."""
        return self._nearest[np.ravel_multi_index((rows, columns), self._valid.shape, "clip")]

    def _patches(self, centres: Array) -> Array:
        return self._pixels.take(centres[:, None] + self._within, axis=0)

    def improve(self, guess: float, shade: float) -> None:
        """Tries the neighbours' offsets, and random ones. Barnes et al., "PatchMatch"."""
        count = len(self._targets)
        weights = np.where(self._holes.ravel()[np.add.outer(self._targets, self._within)], guess, 1)
        weights = (weights / weights.sum(axis=1, keepdims=True)).astype("f")
        let_off = np.zeros(self._pixels.shape[1], "f")
        let_off[: self._colours] = shade * (2 - shade)

        def tries() -> Iterator[Array]:
            for jump in (4, 1) * np.array(self._step):
                for move in (jump, -jump, jump * self._width, -jump * self._width):
                    other = np.searchsorted(self._targets, self._targets + move) % count
                    moved = self._found[other] + self._targets - self._targets[other]
                    yield self._nearest[moved % len(self._nearest)]
            for radius in np.geomspace(self._reach, 1, 5):
                jitter = np.rint(self._rng.normal(0, radius, (2, count))).astype(int)
                yield self._at(*(np.divmod(self._found, self._width) + jitter))

        own = self._patches(self._targets)
        self._distances = np.full(count, np.inf, "f")
        for tried in itertools.chain([self._found], tries()):
            best = self._found, self._distances
            _keep_nearer(self._pixels, self._within, own, weights, let_off, tried, *best)

    def _mean(self, shade: float, selectivity: float) -> tuple[Array, Array]:
        """What the matches have at each pixel, and whether any covers it."""
        patches = self._patches(self._found)
        colours = np.s_[..., : self._colours]
        difference = (self._patches(self._targets) - patches)[colours].mean(axis=1, keepdims=True)
        patches[colours] += shade * difference
        typical = np.quantile(self._distances, 0.75) + 1e-9
        weights = self._trust * np.exp(-np.minimum(selectivity * self._distances / typical, 30))
        taper = np.exp(-np.add.outer(*[np.arange(-HALF, HALF + 1) ** 2] * 2) * selectivity / 16)
        weights = np.outer(weights, taper).ravel()
        places = np.add.outer(self._targets, self._within).ravel()
        sums = [
            np.bincount(places, weights * c, len(self._pixels))
            for c in patches.reshape(len(places), -1).T
        ]
        total = np.bincount(places, weights, len(self._pixels))
        return np.transpose(sums / (total + 1e-300)), total > 0

    def vote(self, shade: float) -> None:
        holes = self._holes.ravel()
        self._pixels[holes] = self._mean(shade, 1)[0][holes]

    @property
    def energy(self) -> float:
        return float(np.average(self._distances, weights=self._trust))

    def planes(self) -> Array:
        return self._pixels.T.reshape(-1, *self._holes.shape)[:, HALF:-HALF, HALF:-HALF]

    def offsets(self) -> Array:
        """The shift from each pixel to its match."""
        field = np.zeros((2, *self._holes.shape), int)
        rows, columns = np.divmod(self._targets, self._width)
        found = np.divmod(self._found, self._width)
        for down, across in np.ndindex(self._step, self._step):
            field[:, rows + down, columns + across] = np.subtract(found, (rows, columns))
        return field[:, HALF:-HALF, HALF:-HALF]

    def seamless(self) -> Array:
        """The final colours. Few matches decide each pixel, so that texture keeps its
        contrast, and what they miss at the rim fades inwards.
        """
        mean, covered = self._mean(SHADE, 6)
        mean, given = (
            a.T[: self._colours].reshape(-1, *self._holes.shape) for a in (mean, self._pixels)
        )
        rim = (
            covered.reshape(self._holes.shape)
            & ~self._holes
            & ndimage.maximum_filter(self._holes, 3)
        )
        spread = ndimage.gaussian_filter(np.array([*((given - mean) * rim), rim]), (0, 1, 1))
        return (mean + spread[:-1] / (spread[-1] + 0.03))[:, HALF:-HALF, HALF:-HALF]


@in_place
def _keep_nearer(
    pixels: Array,
    within: Array,
    own: Array,
    weights: Array,
    let_off: Array,
    tried: Array,
    found: Array,
    distances: Array,
) -> None:
    """Takes each tried match that is nearer to its `own` patch than the one found so far.

    The distance is the weighted mean square, less a share of the squared mean for each channel.
    """
    for n in range(len(tried)):
        if tried[n] == found[n] and distances[n] < np.inf:
            continue
        distance = ZERO
        for channel in range(len(let_off)):
            mean = square = ZERO
            for k in range(len(within)):
                difference = pixels[tried[n] + within[k], channel] - own[n, k, channel]
                mean += weights[n, k] * difference
                square += weights[n, k] * difference * difference
            distance += square - let_off[channel] * mean * mean
            if distance >= distances[n]:
                break
        if distance < distances[n]:
            found[n] = tried[n]
            distances[n] = distance
