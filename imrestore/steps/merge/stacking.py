"""Averages frames as they come, so that the memory does not grow with their number."""

import itertools
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imrestore.errors import RestoreError, warn
from imrestore.image.arrays import Array, Shape, thinned
from imrestore.image.missing import filled, missing_in
from imrestore.image.pixels import linear, srgb
from imrestore.image.sampling import blocks, shrunk
from imrestore.image.shot import Mean, Shot
from imrestore.steps.merge import motion, noise, outliers, stars
from imrestore.steps.merge.aliasing import fidelity
from imrestore.steps.merge.clipping import unclip
from imrestore.steps.merge.exposure import match_exposure
from imrestore.steps.merge.filters import CELL, blurred, dilated, frames_at_once, opencv_threads
from imrestore.steps.merge.ghosts import agreement
from imrestore.steps.merge.noise import NoiseCurve
from imrestore.steps.merge.residue import match_detail
from imrestore.steps.merge.sharpness import match_sharpness
from imrestore.steps.merge.tone import are_counts
from imrestore.threads import starmap, thread_count
from imrestore.wording import dimensions

SIDES = (32, 32000)  # the least and the most pixels; OpenCV resamples no more
DRIFT = 2.0  # pixels that the scene must move, for a point that stays to be the sensor's
SATURATED = 0.93  # of the highest value. JPEG leaves what was clipped a little under it.
GUESS = 1e-4  # the weight of a pixel of the base that was only filled in


class Frame(NamedTuple):
    name: str
    read: Callable[[], Array]  # (channel, row, column), on the [0, 1] scale


def sharpest(frames: Sequence[Frame]) -> int:
    """Chooses the base: the sharpest of the frames with the usual scene and the middle exposure."""

    def measured(values: Array) -> tuple[float, float, float, motion.Pyramid]:
        _check_size(values.shape)
        grey = _grey(values)
        pyramid = motion.pyramid_of(grey)
        finest = pyramid.levels[min(pyramid.levels)]
        sharpness = float(np.mean((finest - blurred(finest, 1.5)) ** 2))
        brightness = float(np.mean(_finite_sample(values)))
        return sharpness, brightness, float(grey.std()), pyramid.coarsest()

    first = frames[0].read()
    at_once = frames_at_once(first.shape)
    with opencv_threads(thread_count() // at_once):
        values = itertools.chain([first], (frame.read() for frame in frames[1:]))
        measures = list(starmap(measured, zip(values), at_once))
        sharpness, brightness, contrast, thumbnails = zip(*measures, strict=True)
        middle = np.argsort(brightness)[len(frames) // 2]
        unusual = abs(np.subtract(brightness, brightness[middle])) > 0.1 * contrast[middle]
        order = np.lexsort((np.negative(sharpness), unusual)).tolist()
        return next((n for n in order if _is_usual(thumbnails[n], thumbnails[:9])), order[0])


def _is_usual(thumbnail: motion.Pyramid, thumbnails: Sequence[motion.Pyramid]) -> bool:
    others = [each for each in thumbnails if each is not thumbnail]
    matches = sum(motion.rough_motion(thumbnail, each) is not None for each in others)
    return 2 * matches >= len(others)


def merged(
    base: Shot,
    others: Sequence[Frame],
    may_be_srgb: bool,
    developed: Callable[[Array], Array] = np.asarray,
) -> Shot:
    """Aligns the `others` to the base and averages them. The shot's `mean` describes its noise.

    Values that `may_be_srgb` are taken so, unless they are counts or show nothing. Frames are
    aligned as they are read, and averaged as they are `developed`.
    """
    _check_size(base.shape)
    with opencv_threads(thread_count() // frames_at_once(base.shape)):
        burst = _Burst(base.pixels[...], others, may_be_srgb, developed)
        light, variance, probe = burst.mean()
    count = 1 + len(burst.frames)
    mean = Mean(variance, burst.unit * probe, burst.is_srgb, (f"{count} frames merged",))
    return replace(base.after_a_step(burst.values_of(light)), mean=mean)


def _check_size(shape: Shape) -> None:
    if len(shape) != 3 or not SIDES[0] <= min(shape[1:]) <= max(shape[1:]) <= SIDES[1]:
        raise RestoreError(
            f"frames of {dimensions(shape[1:])} cannot be merged; "
            f"give flat pictures of {SIDES[0]} to {SIDES[1]:,} pixels a side"
        )


def _finite_sample(values: Array) -> Array:
    sample = thinned(values).astype(float)
    sample = sample[np.isfinite(sample)]
    return sample if sample.size else np.zeros(1)


def _grey(values: Array) -> Array:
    """The mean of the channels, less its pedestal, which float32 might not hold with the scene."""
    grey = filled(values, missing_in(values)).mean(axis=0)
    grey -= np.median(thinned(grey))
    return (grey / (np.ptp(grey) or 1)).astype(np.float32, copy=False)


class _Registered(NamedTuple):
    frame: Frame
    homography: Array
    by_stars: bool


class _Burst:
    """Frames are compared as `light`: float32 and linear, with the base's `zero` and `unit`."""

    def __init__(
        self,
        base: Array,
        others: Sequence[Frame],
        may_be_srgb: bool,
        developed: Callable[[Array], Array],
    ) -> None:
        self.developed = developed
        self.shape = base.shape
        self.dtype = base.dtype
        self._reading = threading.Lock()  # frames may come from one open file
        self.at_once = frames_at_once(base.shape)
        self._register(_grey(base), others)
        self.is_srgb = may_be_srgb and not (self.pyramid.is_blank or are_counts(base))
        sample = _finite_sample(base)
        self.zero = 0.0 if self.is_srgb else float(np.median(sample))
        self.unit = 1.0 if self.is_srgb else float(sample.std()) or 1.0
        self.known = np.isfinite(base).all(axis=0)
        self.saturated = self._saturated(base)
        self.base = self._light_of(base)

    def _register(self, grey: Array, others: Sequence[Frame]) -> None:
        """Finds the camera's motion for each frame, and the hot pixels, which do not follow it."""
        self.pyramid, own_stars = motion.pyramid_of(grey), stars.stars_in(grey)
        spikes = outliers.spikes_in(grey).astype(np.uint16)
        drifted = 1
        self.frames: list[_Registered] = []
        strangers = []

        def located(values: Array) -> tuple[Array | None, bool, Array]:
            grey = _grey(values)
            homography = None
            if len(own_stars):
                homography = stars.motion_between(own_stars, stars.stars_in(grey), grey.shape)
            by_stars = homography is not None and not stars.has_lines(grey)
            if not by_stars:
                homography = motion.camera_motion(self.pyramid, motion.pyramid_of(grey), homography)
            return homography, by_stars, grey

        found = starmap(located, zip(map(self._read, others)), self.at_once)
        for frame, (homography, by_stars, grey) in zip(others, found, strict=True):
            if homography is None:
                strangers.append(frame.name)
                continue
            self.frames.append(_Registered(frame, homography, by_stars))
            if motion.shifts(homography, grey.shape).min() > DRIFT:
                spikes += outliers.spikes_in(grey)
                drifted += 1
        if not self.frames:
            raise RestoreError(
                "no other frame shows the same scene; give several shots of one scene"
            )
        for name in strangers:
            warn(f"{name} does not fit the others, and is left out")
        self.starry = 2 * sum(each.by_stars for each in self.frames) >= len(self.frames)
        self.hot = spikes >= max(2, 0.7 * drifted)

    def _read(self, frame: Frame) -> Array:
        with self._reading:
            values = frame.read()
        if values.shape != self.shape:
            ours, theirs = (
                f"{dimensions(shape[1:])} with {shape[0]} channel(s)"
                for shape in (self.shape, values.shape)
            )
            raise RestoreError(
                f"{frame.name} is {theirs}, but the base shot is {ours}; "
                "give frames of one size and kind"
            )
        return values

    def _light_of(self, values: Array) -> Array:
        values = self.developed(filled(values, missing_in(values)))
        light = np.empty(values.shape, np.float32)
        for channel, own in zip(light, values, strict=True):
            channel[...] = linear(own) if self.is_srgb else (own - self.zero) / self.unit
        if self.hot.any():
            outliers.mend(light, self.hot)
        if self.is_srgb:
            unclip(light)
        return light

    def values_of(self, light: Array) -> Array:
        """Goes back to the base's scale. The light is overwritten."""
        values = light.astype(self.dtype, copy=False)
        for channel in values:
            channel[...] = srgb(channel) if self.is_srgb else self.zero + self.unit * channel
        return values

    def _aligned(self, registered: _Registered) -> tuple[Array, Array, float]:
        """Gives a frame's light on the base's pixels and in its tones, where it is usable, and
        the most that it can weigh against the base, given its exposure and sharpness.
        """
        frame, homography, by_stars = registered
        values = self._read(frame)
        flow = None
        if not (by_stars or self.starry):
            flow = motion.local_motion(self.pyramid, motion.pyramid_of(_grey(values)), homography)
        missing = np.logical_or.reduce(~np.isfinite(values))
        saturated = self._saturated(values)
        light = self._light_of(values)
        del values
        places = motion.places_of(self.shape[1:], homography, flow)
        for channel in light:
            channel[...] = motion.warped(channel, places)
        usable = motion.warped_mask(~dilated(missing, 1), places)
        unsaturated = np.array([motion.warped_mask(~dilated(s, 1), places) for s in saturated])
        del places
        comparable = usable & unsaturated & self.known & ~self.saturated
        gain = match_exposure(self.base, light, comparable, self.starry)
        amplification = match_sharpness(self.base, light, usable & self.known)
        if gain < 0.9:  # it is brighter, so its highlights are lost where the base has them
            usable &= unsaturated.all(axis=0)
        return light, usable, max(1.0, gain**-2) / amplification

    def _saturated(self, values: Array) -> Array:
        """Linear data may saturate at any level, which shows as many pixels at the maximum."""
        saturated = np.empty(values.shape, bool)
        for mask, channel in zip(saturated, values, strict=True):
            if self.is_srgb:
                mask[...] = blurred(channel.astype(np.float32), 0.8) > SATURATED
            else:
                mask[...] = channel >= np.fmax.reduce(channel, axis=None)
                mask &= mask.sum() > 2
        return saturated

    def _replace_transients(self) -> Array:
        """In a star field the base may be wrong too. Gives the pixels that were replaced."""
        others = GUESS * self.base
        count = np.full(self.known.shape, GUESS, np.float32)
        for light, usable, _ in starmap(self._aligned, zip(self.frames), self.at_once):
            np.add(others, light, out=others, where=usable)
            count += usable
            del light
        others /= count
        found = outliers.transients(self.base.mean(axis=0), others.mean(axis=0))
        outliers.mend(others, found)
        self.base[:, found] = others[:, found]
        return found

    def mean(self) -> tuple[Array, Array, Array]:
        """Gives the weighted mean of the light, with `Mean.variance` and `Mean.probe`."""
        guessed = ~self.known
        leeway = None
        if self.starry:
            guessed |= self._replace_transients()
            leeway = outliers.leeway_for_stars(self.base.mean(axis=0))
        mean = _Sum(self.base.shape)
        mean.add(self.base, np.where(guessed, np.float32(GUESS), np.float32(1)), 1.0)
        missing = ~self.known
        calm = noise.calm_cells(self.base)

        def weighed(registered: _Registered) -> tuple[Array, Array, float, Array, list[NoiseCurve]]:
            light, usable, most = self._aligned(registered)
            known = usable & self.known
            cells = calm & (shrunk(known.astype(np.float32), CELL) == 1)
            curves, weight = noise.compared(self.base, light, cells, most)
            if self.is_srgb:
                curves = [curve._replace(has_true_zero=True) for curve in curves]
            shares = usable * agreement(self.base, light, known, cells, curves, leeway)
            if not self.starry:  # stars change with the air, and the base is no truer than others
                shares *= fidelity(self.base, light, shares * known, curves, len(self.frames))
            return light, shares, weight, usable, curves

        for frame in starmap(weighed, zip(self.frames), self.at_once):
            light, shares, weight, usable, curves = frame
            mean.add(light, shares, weight)
            missing &= ~usable
            del frame, light
        light, variance, probe = mean.finished()
        if not self.starry:
            others = np.where(guessed, 0, 1 - 1 / mean.weights)
            match_detail(self.base, light, others, curves)
        light[:, missing] = np.nan
        return light, variance, probe


class _Sum:
    """A weighted mean. On a sample it also averages the even and the odd frames apart, and their
    difference is noise alone.
    """

    def __init__(self, shape: Shape) -> None:
        self._total = np.zeros(shape, np.float32)
        self.weights, self._variances = np.zeros((2, *shape[1:]), np.float32)
        self._halves = np.zeros((2, *blocks(self._total).shape), np.float32)
        self._half_weights = np.zeros_like(self._halves[:, :, :1])
        self._count = 0

    def add(self, light: Array, share: Array, precision: float) -> None:
        """`precision` is the inverse of the frame's variance, and `share` how much of it counts."""
        weight = share * precision
        for total, channel in zip(self._total, light, strict=True):
            total += weight * channel
        self.weights += weight
        self._variances += share * weight
        half = self._count % 2
        sampled = blocks(weight[None])
        self._halves[half] += sampled * blocks(light)
        self._half_weights[half] += sampled
        self._count += 1

    def finished(self) -> tuple[Array, Array, Array]:
        self._total /= self.weights
        variance = np.minimum(self._variances / self.weights**2, 1)
        variance /= np.median(thinned(variance))
        even, odd = self._halves / np.maximum(self._half_weights, GUESS)
        # The variances of the halves are the inverses of their weights.
        balance = np.sqrt(self._half_weights.prod(axis=0)) / self._half_weights.sum(axis=0)
        probe = (even - odd) * balance / np.sqrt(blocks(variance[None]))
        usual = balance > max(0.8 * np.quantile(balance, 0.9), 0.08)
        return self._total, variance, np.where(usual, probe, np.nan)
