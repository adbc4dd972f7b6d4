"""What is decided for an image before it is restored."""

from dataclasses import dataclass
from typing import NamedTuple

from imrestore.arrays import Window
from imrestore.estimate.noise import Estimate
from imrestore.tasks.rehearsal import Rehearsal


@dataclass(frozen=True)
class Plan:
    """The choices for one image. Its tiles all share them."""

    model: str | None
    prior: str
    lam: float | None
    estimate: Estimate | None
    scale: float
    dtype: type
    pilot_lam: float | None = None  # of the TV result from which the nonlocal prior starts
    rehearsal: Rehearsal | None = None

    @property
    def black(self) -> float:
        return self.estimate.black if self.estimate else 0.0


class Tile(NamedTuple):
    core: Window  # the part of the tile that it answers for
    columns: tuple[int, int]  # its first column, and the width of the whole image


class Annealing(NamedTuple):
    """The nonlocal prior's levels, from the first to the last, as shares of the image's range."""

    steps: int
    first: float
    last: float
