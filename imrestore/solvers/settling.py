"""When the picture has stopped changing, which comes long before its energy has."""

from typing import NamedTuple

import numpy as np

from imrestore.image.arrays import Array, Window, length, thinned, trailing

NEAR = 0.004  # of the image's range, which is about 0.8 of an 8-bit level in a photograph
HORIZON = 3.0  # after k iterations, what is left of the way is about k/HORIZON times the last step
SWING = 1.5  # by which, at least, over-relaxation makes the early test's short step overstate that
SAMPLE = 1 << 17
ROUNDING = 10  # units in the last place


class Settling(NamedTuple):
    """A run has settled when its estimated distance from the minimiser is `near`, and below
    this `share` of the way that it has come. Only the `known` pixels of the `frame` count.

    The first test has only the start to compare with, so runs seldom end there. An `early_test`
    is one more, soon after it.
    """

    share: float
    frame: Window = ()
    known: Array | None = None
    near: float = NEAR
    early_test: int = 0  # an iteration
    pilot_distance: float = 0.0  # the RMS change made by an earlier run whose result is the start


class Tracker:
    """Follows a run. `remoteness` is its estimated distance from the minimiser over the distance
    that counts as settled, so that it has settled at 1 or less.
    """

    def __init__(self, settling: Settling, start: Array, scale: float) -> None:
        self._settling = settling
        self._near = settling.near * scale
        self._first = self._last = self._sample(start)
        known = settling.known
        fits = known is not None and known.shape == start[trailing(settling.frame)].shape
        self._known = thinned(known, SAMPLE) if fits and known is not None else slice(None)
        self._last_iteration = 0
        self.remoteness = np.inf

    def _sample(self, x: Array) -> Array:
        return np.array(thinned(x[trailing(self._settling.frame)], SAMPLE))

    def look(self, k: int, x: Array) -> None:
        """Updates `remoteness` from the iterate x of iteration k."""
        if k == self._last_iteration:
            return
        whole = self._sample(x)
        now, first, last = (sample[self._known] for sample in (whole, self._first, self._last))
        distance = length(now - last) * max(k / HORIZON / (k - self._last_iteration), 1)
        is_early = k == self._settling.early_test
        distance /= SWING if is_early else 1
        travelled = length(now - first)
        whole_way = max(travelled, self._settling.pilot_distance * now.size**0.5)
        allowed = min(self._near * now.size**0.5, self._settling.share * whole_way)
        if distance:  # on an even picture, all the way that it comes is rounding
            allowed = max(allowed, _rounding(now))
        # Known pixels that the data hold in place tell nothing of the holes between them.
        held = travelled <= _rounding(now) and length(whole - self._first) > _rounding(whole)
        if not is_early:  # later tests keep their longer, surer steps
            self._last_iteration = k
            self._last = whole
        self.remoteness = distance / allowed if allowed and not held else np.inf


def _rounding(values: Array) -> float:
    return ROUNDING * float(np.finfo(values.dtype).eps) * length(values)
