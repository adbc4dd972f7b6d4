"""What a command asks for, in a form that can be sent to another process."""

from dataclasses import dataclass
from pathlib import Path

from imrestore import steps
from imrestore.config import Settings
from imrestore.run.stages import Stage
from imrestore.steps.base import Input

PIPE = Path("-")
HOLD_FLOATS = (".tif", ".tiff", ".npy")  # the suffixes under which degraded data are not rounded
Companions = tuple[tuple[str, Path], ...]  # further input files, each after its role


@dataclass(frozen=True)
class Request:
    """What is the same for every input."""

    command: str
    stages: tuple[Stage, ...]
    simulate: bool = False
    companions: Companions = ()  # a folder holds one for each input
    axes: str | None = None
    slices: bool = False
    spacing: tuple[float, ...] | None = None
    format: str | None = None  # a suffix, such as ".png". Only a pipe has no name that gives it.
    quality: int | None = None  # 1 to 100, for lossy formats
    depth: str | None = None
    keep_scale: bool = False
    dataset: str | None = None
    log_every: int | None = None
    threads: int | None = None
    max_memory: int | None = None

    @property
    def settings(self) -> Settings:
        """Those of the first stage, which say how the input is read."""
        return self.stages[0].settings

    @property
    def input(self) -> Input:
        return steps.named(self.stages[0].name).input

    @property
    def files(self) -> list[Path]:
        """All that its settings may name."""
        values = [v for stage in self.stages for v in (stage.settings, *stage.arguments.values())]
        return [path for v in values if isinstance(v, Settings) for path in v.degradation.files]


@dataclass(frozen=True)
class Job:
    """The inputs of one output, and the files beside it. `name` is the first as it was typed."""

    name: str
    input: Path
    output: Path
    log: Path | None = None
    report: Path | None = None
    degraded: Path | None = None
    reference: Path | None = None
    companions: Companions = ()
    psf: Path | None = None
    mask: Path | None = None
    unrounded: Path | None = None  # the degraded picture again, if its own format rounds it
    parts: tuple[Path, ...] = ()  # files that are read as one volume, in place of the input
    slices: tuple["Job", ...] = ()  # if each part has an output of its own
    recorded: bool = False  # its outputs get records
    saved_from_view: bool = False  # which protects its outputs as hand work
    force: bool = False
    replaceable: frozenset[str] = frozenset()  # the checksums of what this `view` saved earlier

    @property
    def members(self) -> tuple["Job", ...]:
        """The jobs that name its outputs: those of its slices, or else itself."""
        return self.slices or (self,)

    @property
    def pictures(self) -> dict[str, Path]:
        """The outputs that someone may edit, and that so have records, by their role."""
        paths = {
            "result": self.output,
            "degraded": self.degraded,
            "unrounded": self.unrounded,
            "mask": self.mask,
            "psf": self.psf,
        }
        return {role: path for role, path in paths.items() if path and path != PIPE}

    @property
    def inputs(self) -> list[Path]:
        paths = (self.input, *self.parts, self.reference, *dict(self.companions).values())
        return [path for path in paths if path]

    @property
    def outputs(self) -> list[Path]:
        beside = (self.degraded, self.unrounded, self.psf, self.mask)
        paths = (self.output, self.log, self.report, *beside)
        return [path for path in paths if path and path != PIPE]
