"""Hot and dead pixels, told from stars, glints, print and the tails of the noise.

A screen finds the pixels that stand out from their neighbours. A small network gives each of these
candidates a likelihood under each of several causes, and the causes' frequencies are fitted to the
picture by expectation-maximisation. So a faint point is kept in a field of sharp stars, and mended
on a sensor that has many like it. fitting/bad_pixels.py fits the network and the priors.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple, Self

import numpy as np

from imrestore import networks, threads
from imrestore.image.arrays import Array, thinned
from imrestore.image.missing import missing_in
from imrestore.noise.profile import NoiseProfile

SCENE = (
    "noise",
    "photons",
    "detail",
    "glint",
    "print",
    "dither",
    "sharp star",
    "star",
    "soft star",
)
FAULTS = ("warm", "hot", "hot in all colours", "cool", "dead", "dead in all colours")
CAUSES = SCENE + FAULTS
IS_FAULT = np.isin(CAUSES, FAULTS)

REACH = 7  # pixels, within which `mended` depends on its input
SIGMAS = 3.0  # by which a candidate passes all its neighbours but one
UNMISTAKABLE = 5.0  # in place of SIGMAS, where the sample has shown no bad pixel
COMMON = 2e-4  # the share of bad pixels from which they mislead the estimate of the noise
ROUNDS = 50  # of expectation-maximisation
STRIP, BATCH = 1 << 20, 1 << 9  # entries and candidates at a time, which bound the memory
LARGEST = 1e6  # σ, at which the features are clipped

# A candidate's window is flattened, and these index it.
OFFSETS: Array = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1].reshape(2, -1)
DISTANCES = abs(OFFSETS).max(axis=0)
CORE = np.flatnonzero(DISTANCES <= 2).reshape(5, 5)
RINGS = np.flatnonzero((DISTANCES > 1) & (DISTANCES <= 3)), np.flatnonzero(DISTANCES > 3)
ORIENTATIONS = np.array([np.rot90(core, k).ravel() for core in (CORE, CORE.T) for k in range(4)])
RAMPS = np.zeros((len(DISTANCES), len(ORIENTATIONS)), np.float32)  # a slope in each orientation
np.put_along_axis(RAMPS, ORIENTATIONS.T, ((2, 1) @ OFFSETS[:, CORE.ravel()])[:, None], axis=0)


@dataclass(frozen=True)
class Defects:
    """A picture's bad pixels, as measured on a sample of it."""

    share: float  # of the sample's pixels that are bad, in one channel or more
    profile: NoiseProfile
    counts: tuple[float, ...]  # of the candidates of each cause, which are its prior odds

    @classmethod
    def found_in(cls, sample: Array, profile: NoiseProfile) -> Self | None:
        """Returns the measurement of a (block, channel, [plane,] row, column) sample, or None if
        there is no noise to judge a pixel by.

        A noisy sample with no bad pixel has a share of 0, and only unmistakable ones are mended.
        """
        if not profile.sigma:
            return None
        # The blocks are judged as one image, with a gap after each.
        gaps = [(0, 0)] * (sample.ndim - 1) + [(0, REACH)]
        floats = sample.astype(np.result_type(sample.dtype, np.float32), copy=False)
        joined = np.concatenate(list(np.pad(floats, gaps, constant_values=np.nan)), axis=-1)
        batches = list(_judged(joined, profile, SIGMAS))
        likelihoods = np.vstack([np.empty((0, len(CAUSES))), *(each for *_, each in batches)])
        counts = fitted_counts(likelihoods, *_priors())
        bad = np.zeros(joined.shape[1:], bool)
        for places, _, each in batches:
            bad[*places[1:, _is_bad(each, counts)]] = True
        known = np.count_nonzero(np.isfinite(sample).any(axis=1))
        return cls(float(bad.sum() / max(known, 1)), profile, tuple(counts.tolist()))

    def mended(self, z: Array) -> Array:
        """Returns a (channel, [plane,] row, column) image with each bad pixel replaced by the
        median of its neighbours. That is z itself if it has none.
        """
        result = z
        least = SIGMAS if self.share else UNMISTAKABLE
        for places, medians, likelihoods in _judged(z, self.profile, least):
            if (bad := _is_bad(likelihoods, np.array(self.counts))).any():
                result = z.copy() if result is z else result
                result[*places[:, bad]] = medians[bad]
        return result


def without_lone_pixels(sample: Array) -> Array:
    """Returns the sample with the mean of its four neighbours in place of each pixel that lies far
    outside their range, or the sample itself if there are few. It needs no estimate of the noise.
    """
    centre = sample[..., 1:-1, 1:-1]
    near = (
        sample[..., :-2, 1:-1],
        sample[..., 2:, 1:-1],
        sample[..., 1:-1, :-2],
        sample[..., 1:-1, 2:],
    )
    low, high = reduce(np.minimum, near), reduce(np.maximum, near)
    ranges = high - low
    some = thinned(ranges)
    some = some[np.isfinite(some)]
    usual = np.median(some) if some.size else 0
    # In texture, four neighbours now and then agree by chance. That is no sign of a bad pixel.
    least = SIGMAS * np.maximum(2 * ranges, usual)
    lone = (abs(centre - (low + high) / 2) > least) & (ranges > 0)
    if np.count_nonzero(lone) <= COMMON * lone.size:
        return sample
    calmed = sample.copy()
    calmed[..., 1:-1, 1:-1][lone] = np.mean([each[lone] for each in near], axis=0)
    return calmed


def _is_bad(likelihoods: Array, counts: Array) -> Array:
    """Returns whether each candidate is more probably a fault than not."""
    return likelihoods @ np.where(IS_FAULT, counts, -counts) > 0


def fitted_counts(likelihoods: Array, confusion: Array, floor: Array) -> Array:
    """Returns how many candidates have each cause, by maximum likelihood.

    Each fault's count is lessened by one, so that a lone glint is no evidence for its own mending,
    and by the share of each scene's candidates that can pass for it, as full stops do for dead
    pixels. No count falls below its floor, which is the prior for what the sample does not show.
    """
    counts = np.ones(len(CAUSES), np.float32)
    for _ in range(ROUNDS):
        counts *= (1 / (likelihoods @ counts)) @ likelihoods
        counts = np.maximum(counts - IS_FAULT * (1 + counts @ confusion), floor)
    return counts


def _judged(z: Array, profile: NoiseProfile, least: float) -> Iterator[tuple[Array, Array, Array]]:
    """Yields the candidates' indices, their neighbours' medians, and their relative likelihoods."""

    def judged(found: Candidates) -> tuple[Array, Array, Array]:
        logs = networks.run("defects", features=found.features())[0]
        return found.places, found.medians, np.exp(logs - logs.max(axis=1, keepdims=True))

    return threads.starmap(judged, zip(candidates(z, profile, least)))


def _priors() -> list[Array]:
    """Returns `confusion` and `floor`, which the network's file holds beside its weights."""
    (features,) = networks.session(networks.FOLDER / "defects.onnx").get_inputs()
    return networks.run("defects", features=np.zeros((1, features.shape[1]), np.float32))[1:]


class Candidates(NamedTuple):
    """Entries of an image that stand out from their neighbours."""

    places: Array  # (axis, candidate)
    medians: Array  # of the eight neighbours
    features: Callable[[], Array]  # makes the network's input: (candidate, feature)


def candidates(z: Array, profile: NoiseProfile, least: float = SIGMAS) -> Iterator[Candidates]:
    """Yields, in batches, the entries of a channel-first image that pass all their neighbours but
    one by `least` times the noise's σ.
    """
    step = max(STRIP // (len(z) * z.shape[-1]), REACH)
    for *plane, strip in np.ndindex(*z.shape[1:-2], -(-z.shape[-2] // step)):
        padded = _padded_rows(z[:, *plane], strip * step, step)
        where, medians, sigmas = _standing_out(padded, profile, least)
        for start in range(0, len(where), BATCH):
            part = slice(start, start + BATCH)
            channels, rows, columns = np.unravel_index(where[part], padded.shape)
            places = np.broadcast_arrays(
                channels, *plane, rows - REACH + strip * step, columns - REACH
            )
            features = partial(_features, padded, where[part], medians[part], sigmas[part])
            yield Candidates(np.array(places), medians[part], features)


def _padded_rows(image: Array, top: int, count: int) -> Array:
    """Returns so many rows with REACH more pixels on each side, and NaN where there is no value."""
    channels, height, width = image.shape
    shape = (channels, min(count, height - top) + 2 * REACH, width + 2 * REACH)
    padded = np.full(shape, np.nan, np.result_type(image.dtype, np.float32))
    rows = image[:, max(top - REACH, 0) : top + count + REACH]
    inside = padded[:, max(REACH - top, 0) :, REACH:-REACH][:, : rows.shape[1]]
    inside[...] = rows
    if (missing := missing_in(rows)) is not None:
        inside[missing] = np.nan
    return padded


@np.errstate(over="ignore")
def _standing_out(padded: Array, profile: NoiseProfile, least: float) -> tuple[Array, Array, Array]:
    """Returns the candidates' flat indices, their neighbours' medians, and the noise's σ there."""
    width = padded.shape[-1]
    deviation = profile.deviation
    gap = least * deviation * float(profile.gains.min()) ** 0.5
    first, last = REACH * width, padded[0].size - REACH * width
    found = []
    # Of two opposite neighbours, both are passed unless one is the exception. That test, with the
    # weakest noise, is quick and rules out nearly all.
    for channel, flat in enumerate(padded.reshape(len(padded), -1)):
        centre, left, right, up, down = (
            flat[first + shift : last + shift] for shift in (0, -1, 1, -width, width)
        )
        high = centre - np.minimum(np.fmax(left, right), np.fmax(up, down)) > gap
        low = np.maximum(np.fmin(left, right), np.fmin(up, down)) - centre > gap
        own = first + np.flatnonzero(high | low)
        upper_left, upper_right, lower_left, lower_right = (
            flat.take(own + shift) for shift in (-width - 1, 1 - width, width - 1, width + 1)
        )
        high = np.minimum(np.fmax(upper_left, lower_right), np.fmax(upper_right, lower_left))
        low = np.maximum(np.fmin(upper_left, lower_right), np.fmin(upper_right, lower_left))
        values = flat.take(own)
        is_ordinary = (values - high <= gap) & (low - values <= gap)
        found.append(channel * flat.size + own[~is_ordinary])
    where = np.concatenate(found)

    down, across = OFFSETS[:, DISTANCES == 1]
    near = np.sort(padded.take(where[:, None] + (down * width + across)), axis=1)
    known = np.count_nonzero(np.isfinite(near), axis=1)  # NaN is sorted last
    each, values = np.arange(len(where)), padded.take(where)
    medians = near[each, (known - 1) // 2] / 2 + near[each, known // 2] / 2
    sigmas = deviation * np.sqrt(np.broadcast_to(profile.level(medians), medians.shape))
    low, high = near[:, 1], near[each, known - 2]  # one neighbour may be bad too
    kept = np.maximum(values - high, low - values) > np.maximum(least * sigmas, high - low)
    kept &= sigmas > 0
    # Blown neighbours look calm whatever the scene, so only black stands out there.
    if profile.tone:
        kept &= (high < 1) | (values < SIGMAS * sigmas)
    return where[kept], medians[kept], sigmas[kept]


@np.errstate(over="ignore")
def _features(padded: Array, where: Array, medians: Array, sigmas: Array) -> Array:
    """Returns what the network sees of each candidate's window, whatever its scale and offset."""
    offsets, area = OFFSETS[0] * padded.shape[-1] + OFFSETS[1], padded[0].size
    heights = padded.take(where) - medians
    units = np.copysign(sigmas, heights).astype(padded.dtype)[:, None]
    window = _completed((padded.take(where[:, None] + offsets) - medians[:, None]) / units)

    # The core is turned so that its light leans one way, which spares learning the other seven.
    core = ORIENTATIONS[(window @ RAMPS).argmax(axis=1)]
    own = np.take_along_axis(window, core, axis=1)
    others, around = np.zeros_like(own), where[:, None] + offsets[core]
    for shift in range(area, padded.size, area):
        colour = padded.take((around + shift) % padded.size)
        base = np.sort(colour, axis=1)[:, [CORE.size // 2]]
        others += _completed((colour - base) / units) / (len(padded) - 1)

    square = window.reshape(len(where), 2 * REACH + 1, -1)
    roughness = np.diff(np.diff(square, axis=1), axis=2).reshape(len(where), -1)
    parts = *(window.take(ring, axis=1) for ring in RINGS), abs(roughness)
    seen = np.hstack([own, others, *map(_order_statistics, parts)])
    relative = np.clip(seen / own[:, [CORE.size // 2]], -2, 2)
    flags = np.broadcast_arrays(heights > 0, len(padded) > 1)
    return np.column_stack([np.arcsinh(seen), relative, *flags]).astype(np.float32)


def _completed(windows: Array) -> Array:
    """Returns the windows with each NaN replaced by the value opposite it, or else by 0."""
    windows = windows.clip(-LARGEST, LARGEST).astype(np.float32, copy=False)
    gaps = np.isnan(windows).any(axis=1)
    some = windows[gaps]
    windows[gaps] = np.nan_to_num(np.where(np.isnan(some), some[:, ::-1], some))
    return windows


def _order_statistics(values: Array) -> Array:
    """Returns each row's 1st, 2nd, 4th, 8th... values from both ends, and its median."""
    half = values.shape[1] // 2
    ranks = 2 ** np.arange(half.bit_length()) - 1
    return np.sort(values, axis=1)[:, [*ranks, half, *~ranks]]
