"""The keys of a config, with their types and defaults. docs/configs.md explains each."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field

VERSION = 1
REPAIRS = ("hot-pixels", "banding")

Positive = Annotated[float, Meta(gt=0, lt=1e30)]
Count = Annotated[int, Meta(ge=0)]
Size = Annotated[int, Meta(ge=1)]
Factor = Annotated[int, Meta(ge=1, le=64)] | Annotated[float, Meta(ge=1, le=64)]


FILE_KEYS = ("blur", "angles", "flat", "dark")  # of the degradation, which may name files


class PerChannel(list[Any]):
    """One blur for each channel. A plain list of numbers is one PSF."""


class ModelSettings(Struct, frozen=True):
    name: str = "auto"
    prior: Any = "auto"  # a name, or from Python a function
    lam: Positive | Literal["auto"] = field(default="auto", name="lambda")
    strength: Positive = 1.0
    range: tuple[float, float] | None = None
    levels: Annotated[int, Meta(ge=1, le=6)] | None = None
    method: Literal["auto", "variational", "frame", "patch", "dictionary"] = "auto"
    reweightings: Annotated[int, Meta(ge=0, le=100)] | None = None
    corrections: Literal["auto", "always", "never"] = "auto"  # of ct
    given_repairs: tuple[str, ...] | None = field(default=None, name="repairs")  # None is auto
    light: bool = True  # of denoise, like the next
    points: bool = True


class Degradation(Struct, frozen=True):
    blur: Any = None  # text, from Python an array, or a PerChannel of those
    noise: str | None = None
    boundary: Literal["unknown", "reflect", "periodic"] = "unknown"
    seed: Count = 0
    given_factor: Factor | None = field(default=None, name="factor")
    angles: Any = None  # text, or from Python an array
    center: Annotated[float, Meta(gt=-1e9, lt=1e9)] | None = None  # None is auto
    geometry: str | None = None
    flat: Any = None  # a file, or from Python an array
    dark: Any = None

    @property
    def factor(self) -> float:
        return self.given_factor or 2

    @property
    def files(self) -> list[Path]:
        """All that may be the name of a file."""
        values = [getattr(self, key) for key in FILE_KEYS]
        values += self.blur if isinstance(self.blur, PerChannel) else []
        return [Path(value) for value in values if isinstance(value, str) and value]


class Stop(Struct, frozen=True):
    rule: Literal["auto", "gap", "change"] = "auto"
    given_tol: Annotated[float, Meta(ge=0, lt=1e30)] | None = field(default=None, name="tol")
    max_iter: Count = 2000

    @property
    def tol(self) -> float:
        return 1e-4 if self.given_tol is None else self.given_tol


class Limits(Struct, frozen=True):
    pixels: Size = 1_000_000_000
    psf_pixels: Size = 1 << 24
    config_bytes: Annotated[int, Meta(ge=1, le=10**12)] = 1 << 16
    config_depth: Size = 10
    tile_bytes: Size | None = None  # of the work on tiles, which decides how they are cut


class Settings(Struct, frozen=True):
    version: int = VERSION
    command: str | None = None  # the step whose problem this is, for compare
    model: ModelSettings = ModelSettings()
    degradation: Degradation = Degradation()
    solver: dict[str, Any] = {}  # `name`, and that solver's own parameters
    stop: Stop = Stop()
    precision: Literal["auto", "float32", "float64"] = "auto"
    limits: Limits = Limits()
    steps: tuple[str, ...] | None = None  # of fix. None is auto.
    options: dict[str, Any] = {}  # those that steps declare with a type of their own

    @property
    def automatic(self) -> bool:
        """Whether the run may adapt its energy to the picture, and mend what it finds.

        Naming a model, a lambda or a solver states the energy. The data then get no repairs
        unasked, and nothing follows the solver.
        """
        return self.solver_name == self.model.name == self.model.lam == "auto"

    @property
    def repairs(self) -> tuple[str, ...]:
        """The repairs that may come before the solver."""
        if not self.stop.max_iter:
            return ()
        if self.model.given_repairs is not None:
            return self.model.given_repairs
        return REPAIRS if self.automatic else ()

    @property
    def solver_name(self) -> Any:
        """A name or, from Python, a function."""
        return self.solver.get("name", "auto")

    @property
    def solver_parameters(self) -> dict[str, Any]:
        return {key: value for key, value in self.solver.items() if key != "name"}


def located(value: Any, folder: Path) -> Any:
    """The setting, with the whole path of any file in this folder that it names."""
    if isinstance(value, list):
        return type(value)(located(each, folder) for each in value)
    found = isinstance(value, str) and value and os.path.isfile(folder / value)  # noqa: PTH113
    return str(folder / value) if found else value


def canonical_key(key: object) -> str:
    return str(key).strip().lower().replace("-", "_")
