"""Averages frames one at a time, so that the memory does not grow with their number."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from imrestore.burst import motion, stars
from imrestore.errors import RestoreError, warn
from imrestore.images.arrays import Array, Shape, shape_text, thinned
from imrestore.images.missing import filled, missing_in
from imrestore.images.pixels import linear, srgb
from imrestore.images.sampling import blocks, shrunk
from imrestore.images.shot import Mean, Shot
from imrestore.priors.smoothing import smoothed

# Differences are judged after a blur of each width, over a window, against so many times their
# usual energy.
GHOSTS = ((0.0, 3.0, 1.7), (1.2, 2.5, 2.6), (3.0, 3.0, 4.0), (7.0, 5.0, 6.0))
OUTLIER = 4.0  # deviations, in a star field
SEEING = 0.5  # the share by which a star's peak may differ from frame to frame


class Frame(NamedTuple):
    name: str
    read: Callable[[], Array]  # (channel, row, column), on the [0, 1] scale


def sharpest(frames: Sequence[Frame]) -> int:
    """Returns the number of the sharpest of those that show the commonest scene."""
    sharpness, small = [], []
    for frame in frames:
        grey = _complete(frame.read()).mean(axis=0)
        fine, *_, coarse = 2 * motion.levels_of(
            ndimage.median_filter(shrunk(grey, 1 + grey.size // 4_000_000), 3)
        )
        sharpness.append(float(np.mean((fine - smoothed(fine, 1.5)) ** 2)))
        small.append(coarse)
    order = np.argsort(sharpness)[::-1].tolist()
    for number in order:
        own = small[number]
        others = [level for level in small[:9] if level is not own and level.shape == own.shape]
        if (
            2 * sum(motion.first_flow(own, each, own.shape)[1] > motion.FITS for each in others)
            >= len(small[:9]) - 1
        ):
            return number
    return order[0]


def merged(
    base: Shot,
    others: Sequence[Frame],
    bent: bool,
    developed: Callable[[Array], Array] = np.asarray,
) -> Shot:
    """Returns the mean, with how noisy each pixel is. `bent` values have sRGB's tone curve. Frames
    are aligned as they are read, and averaged as they are `developed`.
    """
    if len(base.shape) != 3 or min(base.shape[1:]) < 4 * motion.CELL:
        raise RestoreError(
            f"frames of {shape_text(base.shape[1:])} cannot be merged; "
            "give flat pictures of 32 pixels or more"
        )
    burst = _Burst(base.pixels[...], bent, developed)
    aligned = [found for frame in others if (found := burst.aligned(frame))]
    if not aligned:
        raise RestoreError("no other frame shows the same scene; give several shots of one scene")
    for frame in [frame for frame in others if frame not in (each.frame for each in aligned)]:
        warn(f"{frame.name} does not fit the others, and is left out")
    mean = _Sum(base.shape)
    for light, weight, trust in (burst.of_stars if burst.is_starry(aligned) else burst.of_scene)(
        aligned
    ):
        mean.add(light, weight, trust)
    light, variance, probe = mean.finished()
    shot = base.after_a_step(srgb(light) if bent else light)
    remarks = (f"{1 + len(aligned)} frames merged",)
    return replace(shot, mean=Mean(variance, srgb(probe) if bent else probe, bent, remarks))


class _Sum:
    """A weighted mean. On a sample it also sums the frames with alternating signs, in which the
    scene cancels and the noise is as in the mean.
    """

    def __init__(self, shape: Shape) -> None:
        self._total = np.zeros(shape, "f")
        self._weights, self._variances = np.zeros((2, *shape[1:]), "f")
        self._sign, self._signed, self._signs = 1, np.float32(0), np.float32(0)

    def add(self, light: Array, share: Array, trust: Array) -> None:
        """`trust` is the inverse of the frame's variance, and `share` how much of it counts."""
        weight = share * trust
        self._sign, sampled = -self._sign, blocks(weight[None])
        self._signed = self._signed + self._sign * sampled * blocks(light)
        self._signs = self._signs + self._sign * sampled
        for total, channel in zip(self._total, light, strict=True):
            total += weight * channel
        self._weights += weight
        self._variances += share * weight

    def finished(self) -> tuple[Array, Array, Array]:
        """Returns the mean, its variance against the usual one, and a probe as in Mean."""
        self._total /= self._weights
        variance = np.minimum(self._variances / self._weights**2, 1)
        variance /= np.median(thinned(variance))
        mean, weights, own = (
            blocks(self._total),
            blocks(self._weights[None]),
            blocks(variance[None]),
        )
        noise = (self._signed - self._signs * mean) / weights
        ground = ndimage.gaussian_filter(mean, (0, 0, 3, 3))
        return self._total, variance, np.where(own < 1.5, ground + noise, np.nan)


class _Aligned(NamedTuple):
    frame: Frame
    flow: Array
    by_stars: bool


@dataclass
class _Burst:
    values: Array  # of the base frame
    bent: bool
    developed: Callable[[Array], Array]

    def __post_init__(self) -> None:
        self.holes, self.values = ~np.isfinite(self.values).all(axis=0), _complete(self.values)
        grey = self.values.mean(axis=0)
        self.levels, self.stars = motion.levels_of(grey), stars.stars_in(grey)
        self.light = self._light_of(self.values)
        self.noise = _noise(self.light)

    def _light_of(self, values: Array) -> Array:
        return _unclipped(linear(values)) if self.bent else self.developed(values)

    def aligned(self, frame: Frame) -> _Aligned | None:
        if (values := frame.read()).shape != self.values.shape:
            ours, theirs = (
                f"{shape_text(a.shape[1:])} with {len(a)} channel(s)" for a in (self.values, values)
            )
            raise RestoreError(
                f"{frame.name} is {theirs}, but this is {ours}; give frames of one size and kind"
            )
        grey = _complete(values).mean(axis=0)
        if (
            len(self.stars)
            and (flow := stars.flow_between(self.stars, stars.stars_in(grey), grey.shape))
            is not None
        ):
            return _Aligned(frame, flow, True)
        flow = motion.flow_between(self.levels, motion.levels_of(grey), grey.shape)
        return None if flow is None else _Aligned(frame, flow, False)

    def is_starry(self, aligned: Sequence[_Aligned]) -> bool:
        return 2 * sum(each.by_stars for each in aligned) >= len(aligned)

    def _lights(self, aligned: Sequence[_Aligned]) -> Iterator[tuple[Array, Array]]:
        """Yields each frame's light at the base's exposure, and the inverse of its variance."""
        for frame, flow, _ in aligned:
            values = _complete(frame.read())
            light = self._light_of(values)
            noise, top = (
                _noise(light),
                1.0 if np.mean(thinned(values) >= 1) else np.inf,
            )
            light = motion.warped(light, flow)
            del values
            usable = np.isfinite(light[0])
            gain, offset = _exposure(self.light, light, top, self.is_starry(aligned))
            if gain < 0.9:  # it is brighter, so its highlights are lost where the base has them
                usable &= light.max(axis=0) < 0.95 * top
            light *= gain
            light += offset
            np.copyto(light, self.light, where=~usable)
            yield light, usable * np.float32(np.clip(self.noise / (gain * noise), 0.1, 10) ** 2)

    def of_scene(self, aligned: Sequence[_Aligned]) -> Iterator[tuple[Array, Array, Array]]:
        """Yields what `_Sum.add` takes. Each frame counts where it agrees with the base."""
        brightness, roots = smoothed(self.light.mean(axis=0), 2.0), self._roots(self.light)
        edges = np.quantile(thinned(brightness), np.linspace(0, 1, 9)[1:-1])
        bins = np.searchsorted(edges, brightness).astype("u1")
        yield self.light, np.where(self.holes, 1e-3, 1).astype("f"), np.ones((), "f")
        for light, trust in self._lights(aligned):
            difference = self._roots(light)
            difference -= roots
            difference[:, self.holes] = 0  # the base has only a guess there
            yield light, _agreement(difference, bins, trust > 0), trust

    def _roots(self, light: Array) -> Array:
        """Returns the light on a scale where the noise of photons is even."""
        return np.sqrt(np.maximum(light + 0.1 * abs(thinned(self.light)).mean(), 0))

    def of_stars(self, aligned: Sequence[_Aligned]) -> Iterator[tuple[Array, Array, Array]]:
        """Any frame may have a hot pixel or a satellite, so all are held to what most show."""
        usual, highest, lowest = (self.light.copy() for _ in range(3))
        for light, _ in self._lights(aligned):
            usual += light
            np.maximum(highest, light, out=highest)
            np.minimum(lowest, light, out=lowest)
        usual = (usual - highest - lowest) / (len(aligned) - 1) if len(aligned) > 1 else lowest
        del highest, lowest
        sky = np.array([np.median(thinned(channel)) for channel in usual], "f")[:, None, None]
        leeway = SEEING * ndimage.maximum_filter((usual - sky - 2 * self.noise).clip(0), (1, 3, 3))
        yield usual, np.full(usual.shape[1:], 0.02, "f"), np.ones((), "f")  # where none agrees
        for light, trust in itertools.chain(
            [(self.light, np.ones((), "f"))], self._lights(aligned)
        ):
            spread = OUTLIER * 1.2 * self.noise / np.sqrt(np.maximum(trust, 1e-2))
            excess = light - usual
            odd = ndimage.maximum_filter((abs(excess) > spread + leeway).any(axis=0), 3)
            # A faint trail shows only over several pixels.
            faint = smoothed(excess.mean(axis=0), 1.5) > spread / 4.5 + smoothed(
                leeway.mean(axis=0), 1.5
            )
            yield light, (~(odd | ndimage.maximum_filter(faint, 3))).astype("f"), trust


def _complete(image: Array) -> Array:
    return filled(image, missing_in(image)).astype("f", copy=False)


def _unclipped(light: Array) -> Array:
    """Returns it with the values at black and at white as far past them as noise would have gone.
    Otherwise the mean of bright and of dark parts would be too grey.
    """
    rows = light[:, :: max(light.shape[1] // 256, 1)]
    around, steps = ndimage.uniform_filter1d(rows, 9)[..., 1:-1], abs(np.diff(rows, 2))
    inside = ndimage.minimum_filter1d((rows > 0) & (rows < 1), 3)[..., 1:-1]
    for end, way, near in ((0, -1, around < 0.03), (1, 1, around > 0.7)):
        if (some := steps[near & inside]).size <= 20:
            continue
        # Values that escaped clipping are the calmer ones. How far the others fall short tells the
        # noise too, but an edge inflates that.
        shares = ndimage.uniform_filter1d((way * rows >= end).astype("f"), 25)
        gaps = ndimage.uniform_filter1d(abs(rows - end), 25)[partly := abs(shares - 0.4) < 0.3]
        sigma = float(np.median(some)) / 1.5
        if end and gaps.size > 20:  # near black, photons are too few for a normal law
            sigma = np.clip(np.median(gaps / _past_limit(1 - shares[partly])), sigma, 2 * sigma)
        for channel in light:
            if (clipped := way * channel >= end).any():
                share = smoothed(clipped.astype("f"), 2.0)[clipped].clip(0.05, 0.9)
                channel[clipped] += way * sigma * _past_limit(share) / share
    return light


def _past_limit(share: Array) -> Array:
    """Returns the mean of max(noise − limit, 0), in σ, if this share of the noise passes it."""
    limit = -special.ndtri(share)
    return np.exp(-limit * limit / 2) / (2 * np.pi) ** 0.5 - limit * share


def _noise(light: Array) -> float:
    rows = light[:, :: max(light.shape[1] // 256, 1)]
    steps = abs(np.diff(rows, 2))
    return float(np.mean(steps[steps <= np.quantile(steps, 0.8)])) / 1.37 + 1e-9


def _exposure(base: Array, light: Array, top: float, starry: bool) -> tuple[float, Array | float]:
    """Returns the gain and the offset that bring a frame's light to the base's."""
    a, b = (
        shrunk(image, motion.CELL).reshape(len(image), -1).astype(float) for image in (base, light)
    )
    good = np.isfinite(b[0]) & (b.max(axis=0) < 0.9 * top) & (a.max(axis=0) < 0.97 * a.max())
    a, b = a[:, good], b[:, good]
    if good.sum() < 4:
        return 1.0, 0.0
    skies = [np.median(each, axis=1) * starry for each in (a, b)]
    own, theirs = (
        np.mean(each - sky[:, None], axis=0) for each, sky in zip((a, b), skies, strict=True)
    )
    lit = (own + theirs >= np.quantile(own + theirs, 0.98 if starry else 0.4)) & (theirs > 0)
    gain = float(np.median(own[lit] / theirs[lit])) if lit.any() else 1.0
    gain = gain if 1e-3 < gain < 1e3 else 1.0
    return gain, (skies[0] - gain * skies[1])[:, None, None].astype("f")


def _agreement(difference: Array, bins: Array, usable: Array) -> Array:
    """Returns a weight that falls to zero where the difference is more than noise."""
    excess = np.zeros(bins.shape, "f")
    some, sample = thinned(usable, 1 << 17), thinned(bins, 1 << 17)
    for width, window, most in GHOSTS:
        blurred = (smoothed(c, width) if width else c for c in difference)
        energy = smoothed(np.asarray(sum(c * c for c in blurred)), window)
        values = thinned(energy, 1 << 17)
        overall = np.median(values[some]) if some.any() else 1.0
        by_bin = (values[some & (sample == n)] for n in range(8))
        usual = np.array(
            [min(np.median(v), 3 * overall) if v.size else overall for v in by_bin], "f"
        )
        np.maximum(
            excess, energy / (most * np.maximum(usual, overall / 4)[bins] + 1e-12), out=excess
        )
    return 1 / (1 + ndimage.maximum_filter(excess, 3).clip(max=30) ** 8)
