"""Enlarges by any factor: Lanczos's filter, and what a network says that it misses."""

import itertools
import math
import time
from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np

from imrestore import threads
from imrestore.image.arrays import Array, Shape, Window, relative
from imrestore.image.missing import filled, missing_in
from imrestore.image.origin import Origin
from imrestore.image.resizing import (
    AREA,
    CUBIC,
    LANCZOS,
    Filter,
    nearest,
    resampling,
    resized,
    scaled,
    through,
)
from imrestore.image.tiles import Cut, cuts
from imrestore.noise import Noise
from imrestore.priors.smoothing import smoothed
from imrestore.solvers.driver import LogRow, Solution
from imrestore.steps.plan import Plan, Restored, Tile
from imrestore.steps.upscale import enlarger

PART = (288, 576)  # the rows and columns that the network takes at a time
AT_ONCE = 2  # parts, so that the NumPy around one runs beside the network on another
SAMPLE = 144  # pixels across the window in which the reducing filter is recognised
MARGIN = 24
HEADROOM = 1.2  # in the network's 8-bit layers, which dense print would overflow
NEIGHBOURS = np.ones((3, 3), np.uint8)
FILTERS = (AREA, CUBIC, LANCZOS)  # by which a picture may have been reduced


@dataclass(frozen=True, kw_only=True, eq=False)
class Enlarging(Plan):
    margin: Shape = (MARGIN,)
    period: int = 8  # of JPEG's blocks
    size: Shape  # of a plane of the input
    origin: Origin
    noise: Noise | None
    reported_noise: Noise | None
    limits: tuple[float, float] | None
    # For a picture with lights far brighter than the rest: its black, and the value from which
    # it is enlarged on a logarithmic scale.
    knee: tuple[float, float] | None = None
    reduction: Filter | None = None  # which must give the input back from the result

    @property
    def choices(self) -> dict[str, Any]:
        return {"prior": "learned", "noise": self.reported_noise}

    def strengthened(self, factor: float) -> "Enlarging":
        return replace(
            self, noise=self.noise and replace(self.noise, sigma=self.noise.sigma * factor)
        )

    def run(self, tile: Tile) -> Restored:
        started = time.perf_counter()
        z = filled(tile.pixels, missing_in(tile.pixels))
        corner = tile.place.corner[-2:] if tile.place else (0, 0)
        whole = tuple(slice(at, at + n) for at, n in zip(corner, z.shape[-2:], strict=True))
        ends = self._enlarged(whole)
        image = np.empty((*z.shape[:-2], *(part.stop - part.start for part in ends)), z.dtype)

        def enlarge(channels: slice, plane: Any, down: Cut, across: Cut) -> None:
            seen = _shifted((down.read, across.read), corner)
            own = self._enlarged(_shifted((down.own, across.own), corner))
            given = z[channels, *plane, down.read, across.read]
            x = self.part(given, seen)
            if self.origin.quantisation is None:  # a JPEG's flat blocks are to be smoothed
                x = self._without_ripples(x, given, seen)
            inner = relative(own, self._enlarged(seen))
            image[channels, *plane, *relative(own, ends)] = x[:, *inner]

        colours = [slice(3)] if len(z) == 3 else [slice(c, c + 1) for c in range(len(z))]
        pieces = (
            cuts(n, most, MARGIN, self.period) for n, most in zip(z.shape[-2:], PART, strict=True)
        )
        parts = list(itertools.product(colours, np.ndindex(z.shape[1:-2]), *pieces))
        for done, _ in enumerate(threads.starmap(enlarge, parts, AT_ONCE), 1):
            if tile.watch.progress:
                tile.watch.progress(done / len(parts))
        image = image.clip(*self.limits) if self.limits else image
        row = LogRow(1, time.perf_counter() - started, None, None, None, None)
        return Restored(image, Solution(image, [row], True, "network"))

    def part(self, z: Array, window: Window) -> Array:
        """Enlarges a grey or colour plane, which is this window of the input."""
        black, knee = self.knee or (0.0, 0.0)
        bent = knee * np.arcsinh((z - black) / knee) if knee else z
        noise = self._sigmas(z) / (np.hypot(1, (z.mean(0) - black) / knee) if knee else 1)
        offset = bent.mean()
        planes = enlarger.network_planes(bent - offset, noise, self.origin)
        unit = HEADROOM * enlarger.unit_of(planes)
        fine = enlarger.missed(planes / np.float32(unit), self.zoom)[: len(z)]
        missed = _reduced(fine, *self._matrices(window, enlarger.FINER))
        x = enlarger.in_colours(unit * missed.astype(z.dtype, copy=False))
        larger = self._matrices(window, 1)
        smooth = bent - offset  # which Lanczos's filter enlarges
        if self.reduction:  # back-projection, all at the input's size
            smaller = self._reductions(window, self.reduction)
            there_and_back = [back @ there for back, there in zip(smaller, larger, strict=True)]
            wanted = smooth - _reduced(x, *smaller)
            for _ in range(3):
                smooth += wanted - through(smooth, *there_and_back)
        x += through(smooth, *larger)
        return knee * np.sinh((x + offset) / knee) + black if knee else x + offset

    def _without_ripples(self, x: Array, z: Array, window: Window) -> Array:
        """Lets each new pixel pass the old ones around it by no more than their range.

        That leaves a photograph all the overshoot that it needs, and a flat colour none.
        """
        low = np.array([cv2.erode(plane, NEIGHBOURS) for plane in z])
        high = np.array([cv2.dilate(plane, NEIGHBOURS) for plane in z])
        spread = (high - low).max(axis=0)
        under = []  # the old pixel that each new one lies in
        for old, new, n, k in zip(
            window, self._enlarged(window), self.size, self.shape[-2:], strict=True
        ):
            under.append((nearest(n, k)[new] - old.start).clip(0, old.stop - old.start - 1))
        rows, columns = under
        for plane, *ends in zip(x, low - spread, high + spread, strict=True):
            plane.clip(*(end.take(columns, 1)[rows] for end in ends), out=plane)
        return x

    def _reductions(self, window: Window, filter: Filter) -> list[Any]:
        """The matrices that take the result for this window back to the input's size."""
        matrices = []
        for old, new, n, k in zip(
            window, self._enlarged(window), self.size, self.shape[-2:], strict=True
        ):
            places = (np.arange(old.start, old.stop) + 0.5) * k / n - new.start
            matrices.append(resampling(new.stop - new.start, places, k / n, filter))
        return matrices

    def consistent_with(self, z: Any) -> "Enlarging":
        """Chooses the filter that most likely reduced this picture: the one by which the
        network's own result comes nearest to it.
        """
        window = tuple(
            slice(max(n - SAMPLE, 0) // 16 * 8, min((n + SAMPLE) // 2, n)) for n in self.size
        )
        part = z[:, *(n // 2 for n in z.shape[1:-2]), *window]
        part = filled(part, missing_in(part))
        if len(part) != 3:  # a logo's shape may be all in its alpha
            part = part[[np.argmax(part.std(axis=(1, 2)))]]
        plain = replace(self, knee=None)
        x = plain.part(part, window)
        reduced = (_reduced(x, *self._reductions(window, each)) for each in FILTERS)
        misses = [np.mean((each - part) ** 2) for each in reduced]
        # They look more alike at a large factor. In doubt, a pixel is the mean of its area.
        misses[0] /= max(self.zoom / 2, 1)
        return replace(self, reduction=FILTERS[int(np.argmin(misses))])

    def _sigmas(self, z: Array) -> Array:
        """The deviation of the noise in the network's brightness and colour."""
        if not (self.noise and self.noise.sigma):
            return np.zeros((2, 1, 1), "f")
        profile = self.noise.profile_by_value(self.shape[0])
        deviations = np.sqrt(profile.by_frequency(0).mean(axis=(1, 2)))
        both = (
            [0.6 * deviations[0], 0.6 * deviations[1:].mean()]
            if len(z) == 3
            else [deviations.mean(), 0]
        )
        return np.reshape(both, (2, 1, 1)) * np.sqrt(profile.level(smoothed(z.mean(axis=0), 1)))

    def _matrices(self, window: Window, finer: int) -> list[Any]:
        """The matrices from this window, with its pixels split so many times, to the output."""
        matrices = []
        for old, new, n, k in zip(
            window, self._enlarged(window), self.size, self.shape[-2:], strict=True
        ):
            places = finer * ((np.arange(new.start, new.stop) + 0.5) * n / k - old.start)
            matrices.append(
                resampling(finer * (old.stop - old.start), places, finer * n / k, LANCZOS)
            )
        return matrices

    def _enlarged(self, window: Window) -> Window:
        return tuple(slice(scaled(s.start, self.zoom), scaled(s.stop, self.zoom)) for s in window)

    def bytes_for(self, shape: Shape) -> float:
        largest = math.prod(n + 2 * MARGIN for n in PART)
        part = min(math.prod(shape[-2:]), min(threads.thread_count(), AT_ONCE) * largest)
        return 12 * math.prod(shape) * (1 + self.zoom**2) + part * (1200 + 60 * self.zoom**2)


def enlarged_alpha(alpha: Array, size: Shape) -> Array:
    """One channel of opacity at this size, enlarged as a clean grey picture would be."""
    shape = (*alpha.shape[:-2], *size)
    if alpha.min() == alpha.max():
        return np.broadcast_to(alpha.min(), shape)
    longer = int(np.argmax(size))  # whose ratio the rounding has changed least
    plan = Enlarging(
        name="alpha",
        shape=shape,
        zoom=size[longer] / alpha.shape[-2:][longer],
        size=alpha.shape[-2:],
        origin=Origin(),
        noise=None,
        reported_noise=None,
        limits=None,
    )
    plan = replace(plan, shape=(*shape[:-2], *(scaled(n, plan.zoom) for n in plan.size)))
    image = plan.consistent_with(alpha).run(Tile(alpha)).image
    image = image if image.shape == shape else resized(image, size)
    return image.clip(alpha.min(), alpha.max())


def _reduced(image: Array, down: Any, across: Any) -> Array:
    """As `through`, but down the columns first, so that only the smaller picture is transposed."""
    return np.ascontiguousarray(through(image.mT, across, down).mT)


def _shifted(window: Window, corner: Shape) -> Window:
    return tuple(slice(s.start + at, s.stop + at) for s, at in zip(window, corner, strict=True))
