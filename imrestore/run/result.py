"""What a restoration gives back."""

from dataclasses import dataclass, field
from typing import NamedTuple

from imrestore.image.arrays import Array
from imrestore.noise import Noise
from imrestore.solvers.driver import Logged, LogRow
from imrestore.wording import counted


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
    def repairs(self) -> str:
        """A phrase such as "3 specks", if the number of repaired pixels is a finding."""
        return counted(self.pixels, self.noun) if self.pixels and self.noun else ""

    @property
    def found(self) -> list[str]:
        return [*self.remarks, self.repairs] if self.repairs else list(self.remarks)


@dataclass(frozen=True, kw_only=True)
class Result(Logged):
    """A restored image, with how it was found. A value that does not apply is None.

    Attributes
    ----------
    image : ndarray
        Floats in the input's layout, on the [0, 1] scale unless `keep_scale` was set.
    history : list of named tuples
        The rows of the log: `iteration`, `seconds`, `energy`, `gap`, `change` and `psnr`.
    iterations : int
        How many the solver took.
    converged : bool
        Whether it stopped by its rule, and not at `max_iter`.
    energy : float
        The energy's last value.
    gap : float
        The last relative duality gap.
    psnr : float
        In dB, against the `reference`.
    ssim : float
        Against the `reference`.
    model : str
        The name of the data term that was used.
    prior : str
        The name of the prior.
    solver : str
        The name of the solver.
    lam : float
        The weight of the data term.
    noise : Noise
        As estimated or given, with its `kind` and `level`.
    psf : ndarray
        The blur that was undone.
    mask : ndarray
        The dust that was found.
    degraded : ndarray
        What `simulate` made and restored.
    steps : list of named tuples
        For each step: its `name`, what it `found`, whether it `ran`, and the `pixels` it repaired.
    seconds : float
        The time that the restoration took.
    backend : str
        Always "compiled".

    Examples
    --------
    >>> import numpy as np
    >>> import imrestore
    >>> result = imrestore.denoise(np.eye(16), model="rof", lam=5, tol=0, max_iter=20)
    >>> result.prior, result.iterations, result.psnr
    ('tv', 20, None)
    """

    image: Array
    history: list[LogRow]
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
