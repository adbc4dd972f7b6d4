"""What a step is. It measures in `diagnose`, decides in `plan`, and never changes itself."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum, auto
from typing import Any, ClassVar

import numpy as np
from msgspec import structs

from imrestore.config import Settings
from imrestore.errors import ConfigError, warn
from imrestore.image.arrays import Array, Shape
from imrestore.image.shot import Shot
from imrestore.noise import Gaussian, parse_noise
from imrestore.steps import diagnosis
from imrestore.steps.diagnosis import Diagnosis
from imrestore.steps.options import Option
from imrestore.steps.plan import Plan

Shots = Sequence[Shot]  # the image to restore comes first
NEIGHBOUR = "neighbour"  # the role of a frame shortly before or after it


class Input(Enum):
    """How the files are to be read."""

    PICTURE = auto()
    PICTURE_WITH_HOLES = auto()  # which a mask or transparency marks
    BURST = auto()  # all of them are shots of one scene
    SINOGRAM = auto()
    KSPACE = auto()

    @property
    def is_picture(self) -> bool:
        return self in (Input.PICTURE, Input.PICTURE_WITH_HOLES, Input.BURST)


class Step(ABC):
    """A subclass gives `plan`. Its constructor refuses settings that no input could satisfy."""

    # What users see of it.
    name: ClassVar[str]
    options: ClassVar[tuple[Option, ...]] = ()  # besides those of every command
    examples: ClassVar[tuple[str, ...]] = ()  # for its help
    switch: ClassVar[str] = ""  # its label in `view`, such as "Remove noise"
    # The names of its priors, if `fix` takes a better and slower one than its own command does.
    quick_prior: ClassVar[str | None] = None
    best_prior: ClassVar[str | None] = None

    # What a run must know of it.
    input: ClassVar[Input] = Input.PICTURE
    before: ClassVar[tuple[type["Step"], ...]] = ()  # steps that share its diagnosis and its tiles
    after: ClassVar[tuple[type["Step"], ...]] = ()
    tileable: ClassVar[bool] = True
    uses_time: ClassVar[bool] = False  # it is given the neighbouring frames of a time-lapse
    consumes: ClassVar[tuple[str, ...]] = ()  # the roles of shots that later steps do not get
    takes_volumes = False  # so the slices of a series are better restored together
    zoom: float = 1  # how many times larger the output is, along rows and along columns

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.automatic = settings.automatic
        self.iterates = settings.stop.max_iter > 0  # or else the input comes back to the last bit
        given = settings.degradation.noise
        self.noise = parse_noise(given) if given else None

    @classmethod
    def at_best(cls, settings: Settings) -> Settings:
        """Returns the settings with the step's best prior, unless the user has stated an energy."""
        if not (cls.best_prior and settings.automatic and settings.model.prior == "auto"):
            return settings
        model = structs.replace(settings.model, prior=cls.best_prior)
        return structs.replace(settings, model=model)

    def option(self, name: str) -> Any:
        """Returns the value of an option that the step declares with a type."""
        (declared,) = (option for option in self.options if option.name == name)
        return self.settings.options.get(name, declared.default)

    def diagnose(self, shots: Shots) -> Diagnosis:
        return diagnosis.of_picture(shots[0], None)

    @abstractmethod
    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Plan: ...

    def plans(self, shots: Shots, diagnosis: Diagnosis) -> list[Plan]:
        """Returns its own plan amid those of the steps before and after it."""
        before = [step(self.settings) for step in self.before]
        after = [step(self.settings) for step in self.after]
        return [step.plan(shots, diagnosis) for step in (*before, self, *after)]

    def output_shape(self, shape: Shape, simulated: bool = False) -> Shape:
        """Returns the output's shape for an input of this shape, with the channels first."""
        return shape

    def measuring_bytes(self, shape: Shape) -> float:
        """Returns the memory that it takes besides its tiles: to load what it needs, and to
        measure an input of this shape. Most steps measure a sample, whose size is bounded.
        """
        return 16e6 + 40 * min(math.prod(shape[1:]), 1e6)

    def least_bytes(self, shape: Shape, simulated: bool) -> tuple[int, str]:
        """Returns the memory without which a whole run is sure to fail, and how to need less."""
        return 20 * math.prod(self.output_shape(shape, simulated)), "use a smaller image"

    def noiseless(self, shot: Shot) -> Array:
        """Returns what the instrument would record of a clean image."""
        return shot.pixels

    def check_degradable(self) -> None:
        if self.noise and self.noise.level is None:
            kind, unit = self.noise.kind, self.noise.unit.upper()
            raise ConfigError(f"adding noise needs its level; write {kind}:{unit}")

    def degraded(self, shots: Shots, part: int = 0) -> Shots:
        """Returns the shots with a clean image degraded. Each `part` of a stack has new noise."""
        self.check_degradable()
        z = self.noiseless(shots[0])
        self.warn_of_units(z)
        if self.noise:
            seed = self.settings.degradation.seed
            z = self.noise.added_to(z, np.random.default_rng([seed, part] if part else seed))
        return [shots[0].with_pixels(z.astype(shots[0].pixels.dtype)), *shots[1:]]

    def warn_of_units(self, image: Array) -> None:
        """Warns of settings that look like 0..255 values, where the image is on [0, 1]."""
        sigma = self.noise.level if isinstance(self.noise, Gaussian) else None
        low, high = self.settings.model.range or (0, 1)
        if max(sigma or 0, low, high if high < np.inf else 0) > 2 and (abs(image) <= 1).all():
            warn("--noise and --range refer to pixels scaled to 0..1; write 25 of 255 as 25/255")
