"""What a step has decided for one image. A plan is frozen, and can run on any part of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from imrestore.image.arrays import Array, Shape, Window
from imrestore.image.missing import missing_in
from imrestore.solvers.driver import Solution, Watch


class Place(NamedTuple):
    """Where a tile lies in a larger image."""

    corner: Shape  # of the tile, in the image
    whole: Shape  # the image's size
    core: Window  # of the tile: its own pixels, without the margins


@dataclass(frozen=True)
class Tile:
    pixels: Array
    place: Place | None = None  # None: it is the whole image
    original: Array | None = None  # what the solver was given, for the steps that follow it
    neighbours: Sequence[Array] = ()  # the same part of the frames before and after
    watch: Watch = field(default_factory=Watch)  # whose `psnr` takes a picture

    @property
    def removed(self) -> Array:
        """What the solver has taken out, which is nothing where a pixel was missing."""
        assert self.original is not None
        removed = (self.original - self.pixels).astype(self.pixels.dtype, copy=False)
        gaps = missing_in(removed)
        return removed if gaps is None else np.where(gaps, 0, removed)

    def count(self, marked: Array) -> int:
        """Counts the pixels of the tile's core that are marked in any channel."""
        own = marked[:, *self.place.core] if self.place else marked
        return int(np.count_nonzero(own.any(axis=0)))


class Restored(NamedTuple):
    image: Array
    solution: Solution | None = None  # of a solver, if one ran
    pixels: int | None = None  # that a repair has changed
    doubt: str = ""  # a warning, if every part of the picture has it


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """The base of all plans, which changes nothing. A subclass gives `run`, and its margin."""

    name: str  # of the step
    shape: Shape  # of the whole output, with its channels first
    found: tuple[str, ...] = ()  # phrases for the summary
    action: str = ""  # a phrase for what `run` does. It is empty if there is nothing to do.
    noun: str = ""  # for the pixels that it counts, if their number is a finding
    warning: str = ""  # to be given if it counts many pixels, with their {share}
    margin: Shape = (0,)  # the pixels that a tile needs around it, along all axes or along each
    period: int = 1  # pixels, by which a shift of the input only shifts the output
    zoom: float = 1  # how many times larger the output is, along rows and along columns
    descreens: bool = False  # so later steps are told that its result is soft from no blur

    @property
    def choices(self) -> dict[str, Any]:
        """The fields that this plan gives to the Result, such as `lam` or `psf`."""
        return {}

    def run(self, tile: Tile) -> Restored:
        return Restored(tile.pixels)

    def strengthened(self, factor: float) -> "Plan":
        """The plan that would have been made with --strength multiplied by this factor."""
        return self

    def bytes_for(self, shape: Shape) -> float:
        """Returns an estimate of the most memory that `run` holds, for a tile of this shape."""
        return 24 * math.prod(shape) * self.zoom**2 if self.action else 0


@dataclass(frozen=True, kw_only=True, eq=False)
class Observations(Plan):
    """What `fix` has seen, and leaves alone unless it is asked."""

    wear: tuple[str, ...] = ()  # such as "looks faded"
    spares_blur: bool = False  # it is a measurement, whose blur was not sought
