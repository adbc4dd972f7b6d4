"""Fills holes by kriging, with a covariance that is learnt from the patches around each.

A patch y that touches a hole is taken to be Gaussian, with the covariance C of the patches that are
most like it. Its expected value is then C(C + N)⁻¹y, where the diagonal N is small at the known
pixels and large at the guessed ones. Each round matches anew, and trusts the guess more. No other
patch is visited, so the work follows the size of the mask.

The model is that of Lebrun, Buades and Morel, "A nonlocal Bayesian image denoising algorithm".
"""

import itertools
from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from scipy.linalg import lapack

from imrestore import threads
from imrestore.compiling import ZERO, in_place
from imrestore.image.arrays import Array, Shape
from imrestore.image.sampling import box_sums
from imrestore.priors import Evidence, Prior
from imrestore.priors.observation import Observation
from imrestore.solvers.driver import Solution, Watch, drive
from imrestore.solvers.forms import State, States
from imrestore.solvers.method import Method

SIDE = 8  # of a patch
AREA = SIDE**2
REACH = 16  # pixels, by which a match may be shifted
SPAN = 2 * REACH  # the shifts along an axis, from −REACH on, which fill whole vector registers
MARGIN = REACH + SIDE
MATCHES = 64
STEP = 4  # pixels between the patches of one round
ROUNDS = ((0, 0), (2, 2), (1, 3), (3, 1), (0, 2))  # where the grid of each begins
BATCH = 128  # patches, whose matrices then stay in the cache
DIFFUSIONS = 16
LEAST_MISMATCH = 1e-6  # for a picture whose range is 1
LEAST_NOISE = LEAST_MISMATCH / 10
ROUNDING = 1e-4  # of the variance: enough noise for float32 to factor any covariance
# fitting/kriging.py fits these. Variances are in units of the mean squared mismatch.
FITTED = {
    "first_guess": 1370.0,  # the variance of a guessed pixel in the first round
    "last_guess": 6.9,  # and in the last
    "known": 0.00701,  # that of a known pixel
    "luma": 1.01,  # the weight of the picture's own noise in it
    "chroma": 12.0,  # the same for colour, which has less signal
    "generic": 0.733,  # that of the covariance which all pictures share
    "smoothness": 1.28,  # the power of its variogram
    "smoothing": 2.37,  # in σ: the steps that the guide keeps when it is denoised
    "guess_weight": 0.203,  # of a guessed pixel, in matching
    "distrust": 1.33,  # a match's weight falls by e to this, times the share of it that is guessed
    "taper": 2.04,  # pixels: the width of the Gaussian by which patches are blended
}


@dataclass(frozen=True)
class Kriging(Prior):
    name = "kriging"
    needs_noise = True  # for the grain that follows

    def tuned(self, evidence: Evidence) -> Self:
        return self

    def minimise(self, observed: Observation, method: Method, watch: Watch) -> Solution:
        states = itertools.chain([State(observed.start)], _rounds(observed))
        problem = observed.problem(None, [])
        steps = len(ROUNDS)
        return drive(problem, states, self.name, "auto", 0, method.max_iter, watch, steps=steps)

    def workspace(self, pixels: int) -> int:
        return 12_000_000 * threads.thread_count()


def _rounds(observed: Observation) -> States:
    """Yields the image after each round. A volume is taken plane by plane."""
    assert observed.known is not None
    missing = ~observed.known
    x = observed.start.copy()
    for channel, holes in zip(x, missing, strict=True):
        _diffuse(channel, holes)
    # Colours share their edges, and so their covariance. Other channels may not.
    are_colours = len(x) == 3 and (missing == missing[0]).all()
    groups = [slice(0, 3)] if are_colours else [slice(c, c + 1) for c in range(len(x))]
    variances = np.geomspace(FITTED["first_guess"], FITTED["last_guess"], len(ROUNDS))
    for origin, variance in zip(ROUNDS, variances, strict=True):
        x = x.copy()
        for group, plane in itertools.product(groups, np.ndindex(x.shape[1:-2])):
            holes = missing[group.start, *plane]
            if holes.any():
                image = x[group, *plane]
                image[:, *np.nonzero(holes)] += _Round(image, holes, observed, variance).changes(
                    origin
                )
        yield State(x)


def _diffuse(image: Array, holes: Array) -> None:
    """Smooths the first guess in place, by giving each missing pixel the mean around it."""
    places = np.unravel_index(np.flatnonzero(holes), holes.shape)
    around = [np.ravel_multi_index(places, holes.shape)]
    for axis, move in itertools.product(range(holes.ndim), (-1, 1)):
        moved = (*places[:axis], places[axis] + move, *places[axis + 1 :])
        around.append(np.ravel_multi_index(moved, holes.shape, "clip"))
    for _ in range(DIFFUSIONS):
        image.put(around[0], sum(image.take(each) for each in around) / len(around))


class _Round:
    """One round on a (channel, row, column) image. Its arrays are mirrored into a margin."""

    def __init__(self, image: Array, holes: Array, observed: Observation, guess_variance: float):
        self.scale = observed.scale
        self.guess_variance = guess_variance
        self.grain = (observed.noise.sigma / self.scale) ** 2 if observed.noise else 0.0
        self.pixels = np.pad(image, [(0, 0), (MARGIN, MARGIN), (MARGIN, MARGIN)], "reflect")
        self.guessed = np.pad(holes, MARGIN, "reflect")
        self.counts = box_sums(self.guessed.astype(np.uint8), SIDE, SIDE)  # by patch
        self.guide = ((self.pixels.mean(axis=0) - image[0, 0, 0]) / self.scale).astype(np.float32)
        if self.grain:
            tolerance = FITTED["smoothing"] * (self.grain / len(image)) ** 0.5
            self.guide = cv2.bilateralFilter(self.guide, 5, tolerance, sigmaSpace=2)
        self.generic = _generic_covariance()

    def changes(self, origin: Shape) -> Array:
        """The blend of the changes to all patches of a grid, as (channel, missing pixel)."""
        shape = self.guide.shape
        sums = np.zeros((len(self.pixels), self.guide.size), self.pixels.dtype)
        total = np.zeros_like(sums[0])
        within = np.ravel_multi_index(np.indices((SIDE, SIDE)), shape).ravel()
        corners = self._corners(origin)
        batches = [corners[at : at + BATCH] for at in range(0, len(corners), BATCH)]
        results = threads.starmap(self._kriged, zip(batches), threads.thread_count())
        for batch, (changes, weights) in zip(batches, results, strict=True):
            places = np.add.outer(np.ravel_multi_index(batch.T, shape), within).ravel()
            for target, values in zip([*sums, total], [*weights * changes, weights], strict=True):
                np.add.at(target, places, values.astype(target.dtype).ravel())
        rows, columns = np.nonzero(self.guessed[MARGIN:-MARGIN, MARGIN:-MARGIN])
        places = np.ravel_multi_index((rows + MARGIN, columns + MARGIN), shape)
        return np.asarray(sums[:, places] / np.maximum(total[places], 1e-12))

    def _corners(self, origin: Shape) -> Array:
        """The top left pixels of a grid's patches that touch a hole.

        Those deep inside one are left out, since neither they nor their neighbours know anything.
        """
        top, left = first = np.array(origin) + MARGIN - SIDE + 1
        bottom, right = np.array(self.guide.shape) - MARGIN
        counts = self.counts[top:bottom:STEP, left:right:STEP]
        informed = ndimage.binary_dilation(counts < AREA)
        return np.ascontiguousarray(first + STEP * np.argwhere((counts > 0) & informed))

    def _kriged(self, corners: Array) -> tuple[Array, Array]:
        """The change to each channel of these patches, and the weight of each of their pixels."""
        guessed = _patches(self.guessed, corners)
        C, mismatch = self._covariances(corners, guessed)
        N = np.where(guessed, self.guess_variance, FITTED["known"]) + LEAST_NOISE / mismatch
        y = _patches(self.pixels, corners)
        y = (y - y.mean(axis=-1, keepdims=True)) / self.scale
        # Where the matches differ by little but grain, their covariance is mostly that of grain.
        grain = self.grain / mismatch
        luma_noise = N + FITTED["luma"] * (grain / len(y)) ** 2
        if len(y) == 1 or not self.grain:
            changes = _expected_change(C, luma_noise, y)
        else:
            luma = y.mean(axis=0, keepdims=True)
            changes = _expected_change(C, N + FITTED["chroma"] * grain, y - luma)
            changes += _expected_change(C, luma_noise, luma)

        taper = np.exp(-(((np.arange(SIDE) - (SIDE - 1) / 2) / FITTED["taper"]) ** 2) / 2)
        known = AREA - guessed.sum(axis=1, keepdims=True)
        return self.scale * changes, np.outer(taper, taper).ravel() * (1 + known) ** 2

    def _covariances(self, corners: Array, guessed: Array) -> tuple[Array, Array]:
        """For each patch: its covariance in units of its matches' mismatch, and that mismatch."""
        distances = np.empty((len(corners), SPAN**2), np.float32)
        trust = np.where(guessed, FITTED["guess_weight"], 1).astype(np.float32) / AREA
        _distances(self.guide.ravel(), self.guide.shape[1], corners, trust, distances)
        distances[:, REACH * SPAN + REACH] = np.inf  # a patch would only confirm its own guess
        nearest = np.argpartition(distances, MATCHES)[:, :MATCHES]
        distances = np.take_along_axis(distances, nearest, axis=1) + LEAST_MISMATCH
        found = corners[:, None] + np.stack(np.divmod(nearest, SPAN), axis=-1) - REACH

        guessed_share = self.counts[found[..., 0], found[..., 1]] / np.float32(AREA)
        weights = np.exp(-FITTED["distrust"] * guessed_share) / np.sqrt(distances)
        weights /= weights.sum(axis=1, keepdims=True)
        mismatch = np.sum(weights * distances, axis=1, keepdims=True)
        matches = _patches(self.guide, found)
        matches -= matches @ np.full((AREA, 1), 1 / AREA, np.float32)
        matches *= np.sqrt(weights / mismatch)[..., None]
        return matches.mT @ matches + self.generic, mismatch


def _patches(image: Array, corners: Array) -> Array:
    """The patches at these (..., 2) corners, each flattened."""
    found = sliding_window_view(image, (SIDE, SIDE), (-2, -1))
    found = found[..., corners[..., 0], corners[..., 1], :, :]
    return np.asarray(found.reshape(*found.shape[:-2], AREA))


def _generic_covariance() -> Array:
    """That of a fractional Brownian surface about its mean, for what the matches do not span."""
    places = np.indices((SIDE, SIDE)).reshape(2, AREA)
    variogram = np.hypot(*(places[:, None] - places[..., None])) ** FITTED["smoothness"]
    centring = np.eye(AREA) - 1 / AREA
    covariance = -centring @ variogram @ centring
    return np.asarray(FITTED["generic"] * covariance / covariance.diagonal().mean(), np.float32)


def _expected_change(C: Array, N: Array, y: Array) -> Array:
    """C(C + N)⁻¹y − y, which is −N(C + N)⁻¹y, for y of (channel, patch, pixel)."""
    typical = C.diagonal(0, 1, 2).mean(axis=1, keepdims=True)
    N = N + ROUNDING * typical
    matrices = C + typical[..., None]  # a constant in C leaves the patch's brightness free
    matrices.reshape(len(N), -1)[:, :: AREA + 1] += N
    solved = y.astype(np.float32)
    for n, matrix in enumerate(matrices):  # NumPy's solver would widen them to float64
        solved[:, n] = lapack.sposv(matrix.T, solved[:, n].T, lower=True, overwrite_a=True)[1].T
    return np.asarray(-N * solved)


@in_place
def _distances(guide: Array, width: int, corners: Array, trust: Array, distances: Array) -> None:
    """The weighted squared distance from each patch of a flattened plane to each shifted one."""
    for n in range(len(corners)):
        corner = corners[n, 0] * width + corners[n, 1]
        distances[n] = ZERO
        for down in range(SPAN):
            sums = distances[n, down * SPAN :]
            for i in range(SIDE):
                own = guide[corner + i * width :]
                other = guide[corner + (i + down - REACH) * width - REACH :]
                weights = trust[n, i * SIDE :]
                for across in range(SPAN):
                    total = sums[across]
                    for j in range(SIDE):
                        difference = other[across + j] - own[j]
                        total += weights[j] * difference * difference
                    sums[across] = total
