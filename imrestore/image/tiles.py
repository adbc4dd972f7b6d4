"""Cuts an axis of an image into overlapping pieces, for all that works piece by piece."""

import math
from typing import NamedTuple

STRIP = 1 << 19  # pixels of a plane, whose arrays then stay in the cache


class Cut(NamedTuple):
    """Along one axis: a tile reads [first, last), and gives the result for [start, stop)."""

    first: int
    start: int
    stop: int
    last: int

    @property
    def read(self) -> slice:
        """The tile with its margins, in the image."""
        return slice(self.first, self.last)

    @property
    def own(self) -> slice:
        """The tile without its margins, in the image."""
        return slice(self.start, self.stop)

    @property
    def inner(self) -> slice:
        """The tile without its margins, in what was read."""
        return slice(self.start - self.first, self.stop - self.first)


def cuts(
    length: int, longest: int, margin: int, multiple: int = 1, wraps: bool = False
) -> list[Cut]:
    """Cuts an axis into the fewest even pieces of at most `longest` pixels, and adds their margins.

    Pieces start on multiples of `multiple`, to which `longest` is rounded up. Margins stop at the
    ends of the axis, unless it `wraps`.

    >>> [(cut.own, cut.read) for cut in cuts(10, 6, margin=2)]
    [(slice(0, 5, None), slice(0, 7, None)), (slice(5, 10, None), slice(3, 10, None))]
    """
    count = math.ceil(length / longest)
    side = math.ceil(length / count / multiple) * multiple
    pieces = []
    for start in range(0, length, side):
        stop = min(start + side, length)
        if wraps:
            pieces.append(Cut(start - margin, start, stop, stop + margin))
        else:
            pieces.append(Cut(max(start - margin, 0), start, stop, min(stop + margin, length)))
    return pieces


def strips(rows: int, columns: int, margin: int, multiple: int = 1) -> list[Cut]:
    """Cuts the rows of a large plane, for work that makes many arrays of its size."""
    return cuts(rows, max(STRIP // columns, 4 * margin), margin, multiple)
