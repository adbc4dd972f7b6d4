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
    noun: str = ""  # what such a pixel is called, if their number is reported
    warning: str = ""  # to be given if there are many of them
    size: int = 0  # all the pixels that the step was given
    doubt: str = ""  # a warning about the result

    @property
    def ran(self) -> bool:
        return bool(self.action) and self.pixels != 0

    @property
    def found(self) -> list[str]:
        if not (self.pixels and self.noun):
            return list(self.remarks)
        noun = self.noun if self.pixels == 1 else f"{self.noun}s"
        return [*self.remarks, f"{self.pixels:,} {noun}"]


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
