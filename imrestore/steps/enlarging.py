"""Enlarges by any factor: Lanczos's filter, and what a network says that it misses."""

import itertools
import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imrestore.images.arrays import Array, Shape, Window, relative
from imrestore.images.missing import filled, missing_in
from imrestore.images.origin import Origin
from imrestore.images.resizing import AREA, CUBIC, LANCZOS, Filter, resampling, scaled, through
from imrestore.noise import Noise
from imrestore.priors import enlarger
from imrestore.priors.smoothing import smoothed
from imrestore.solvers.driver import Record, Solution
from imrestore.steps.plan import Plan, Restored, Tile

PART = 384  # pixels a side that the network takes at a time
MARGIN = 24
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
        started, z = time.perf_counter(), filled(tile.pixels, missing_in(tile.pixels))
        corner = tile.place.corner[-2:] if tile.place else (0, 0)
        whole = tuple(slice(at, at + n) for at, n in zip(corner, z.shape[-2:], strict=True))
        ends = self._enlarged(whole)
        image = np.empty((*z.shape[:-2], *(part.stop - part.start for part in ends)), z.dtype)
        colours = [slice(3)] if len(z) == 3 else [slice(c, c + 1) for c in range(len(z))]
        parts = list(itertools.product(colours, np.ndindex(z.shape[1:-2]), *map(_spans, whole)))
        for done, (channels, plane, *spans) in enumerate(parts, 1):
            seen, own = zip(*spans, strict=True)
            x = self.part(z[channels, *plane, *relative(seen, whole)], seen)
            own = self._enlarged(own)
            image[channels, *plane, *relative(own, ends)] = x[
                :, *relative(own, self._enlarged(seen))
            ]
            if tile.watch.progress:
                tile.watch.progress(done / len(parts))
        image = image.clip(*self.limits) if self.limits else image
        row = Record(1, time.perf_counter() - started, None, None, None, None)
        return Restored(image, Solution(image, [row], True, "network"))

    def part(self, z: Array, window: Window) -> Array:
        """Returns a grey or colour plane enlarged, which is this window of the input."""
        black, knee = self.knee or (0.0, 0.0)
        bent = knee * np.arcsinh((z - black) / knee) if knee else z
        noise = self._sigmas(z) / (np.hypot(1, (z.mean(0) - black) / knee) if knee else 1)
        offset = bent.mean()
        planes = enlarger.network_planes(bent - offset, noise, self.origin)
        fine = enlarger.missed(planes, self.zoom, len(z)).astype(z.dtype)
        larger = self._matrices(window, 1)
        x = through(bent - offset, *larger) + through(fine, *self._matrices(window, enlarger.FINER))
        for _ in range(3 if self.reduction else 0):
            x += through(bent - offset - self.reduced(x, window, self.reduction), *larger)
        return knee * np.sinh((x + offset) / knee) + black if knee else x + offset

    def reduced(self, x: Array, window: Window, filter: Any) -> Array:
        """Returns the result for this window of the input, at the input's size again."""
        matrices = []
        for old, new, n, k in zip(
            window, self._enlarged(window), self.size, self.shape[-2:], strict=True
        ):
            places = (np.arange(old.start, old.stop) + 0.5) * k / n - new.start
            matrices.append(resampling(new.stop - new.start, places, k / n, filter))
        return through(x, *matrices)

    def consistent_with(self, z: Any) -> "Enlarging":
        """Returns it with the filter that most likely reduced this picture: the one by which the
        network's own result comes nearest to it.
        """
        window = tuple(slice(max(n // 2 - 96, 0) // 8 * 8, min(n // 2 + 96, n)) for n in self.size)
        part = z[: 3 if z.shape[0] == 3 else 1, *(n // 2 for n in z.shape[1:-2]), *window]
        part, plain = filled(part, missing_in(part)), replace(self, knee=None)
        x = plain.part(part, window)
        misses = [np.mean((plain.reduced(x, window, each) - part) ** 2) for each in FILTERS]
        # They look more alike at a large factor. In doubt, a pixel is the mean of its area.
        misses[0] /= max(self.zoom / 2, 1)
        return replace(self, reduction=FILTERS[int(np.argmin(misses))])

    def _sigmas(self, z: Array) -> Array:
        """Returns the deviation of the noise in the network's brightness and colour."""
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
        """Returns those from this window, with its pixels split so many times, to the output's."""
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
        part = min(math.prod(shape[-2:]), (PART + 2 * MARGIN) ** 2)
        return 12 * math.prod(shape) * (1 + self.zoom**2) + part * (1400 + 60 * self.zoom**2)


def _spans(whole: slice) -> list[tuple[slice, slice]]:
    """Returns what each part is shown along an axis, and what it answers for."""
    length = whole.stop - whole.start
    side = math.ceil(length / math.ceil(length / (PART + MARGIN)) / 8) * 8
    own = [slice(at, min(at + side, whole.stop)) for at in range(whole.start, whole.stop, side)]
    return [
        (slice(max(s.start - MARGIN, whole.start), min(s.stop + MARGIN, whole.stop)), s)
        for s in own
    ]
