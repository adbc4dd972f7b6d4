"""What a restoration gives back."""

from dataclasses import dataclass, field
from typing import NamedTuple

from imrestore.image.arrays import Array
from imrestore.noise import Noise
from imrestore.solvers.driver import Logged, Record


class StepReport(NamedTuple):
    """What one step found and did. `pixels` counts those that a repair has changed."""

    name: str
    remarks: tuple[str, ...]
    action: str
    pixels: int | None
    noun: str = ""  # as in Plan, like the next
    warning: str = ""
    size: int = 0  # all the pixels that it was given
    doubt: str = ""  # as in Restored

    @property
    def ran(self) -> bool:
        return bool(self.action) and self.pixels != 0

    @property
    def found(self) -> list[str]:
        counted = [f"{self.pixels:,} {self.noun}{'s' * (self.pixels != 1)}"] if self.pixels else []
        return [*self.remarks, *(counted if self.noun else ())]


@dataclass(frozen=True, kw_only=True)
class Result(Logged):
    """The restored `image`, on the [0, 1] scale, with how it was found.

    `history` holds the rows of the log. A value that does not exist is None, such as `noise` if
    nothing needed it, or `psnr` without a reference. `degraded` is what `simulate` restored,
    and `mask` the dust that was found.
    """

    image: Array
    history: list[Record]
    converged: bool
    model: str | None = None
    prior: str | None = None
    solver: str
    lam: float | None = None
    noise: Noise | None = None
    backend: str
    seconds: float = 0.0
    ssim: float | None = None
    degraded: Array | None = None
    psf: Array | None = None
    steps: list[StepReport] = field(default_factory=list)
    mask: Array | None = None

    @property
    def psnr(self) -> float | None:
        return self.history[-1].psnr
