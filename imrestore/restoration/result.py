"""What a restoration gives back."""

from dataclasses import dataclass

from imrestore.images.arrays import Array
from imrestore.noise import Noise
from imrestore.solvers.driver import Logged, Record


@dataclass(frozen=True, kw_only=True)
class Result(Logged):
    """The restored `image`, on the [0, 1] scale, with how it was found.

    `history` holds the rows of the log. A value that does not exist is None, such as `noise` if
    nothing needed it, or `psnr` without a reference. `degraded` is what `simulate` restored.
    """

    image: Array
    history: list[Record]
    converged: bool
    model: str | None
    prior: str | None
    solver: str
    lam: float | None
    noise: Noise | None
    backend: str
    seconds: float = 0.0
    ssim: float | None = None
    degraded: Array | None = None
    psf: Array | None = None

    @property
    def psnr(self) -> float | None:
        return self.history[-1].psnr
