"""What a step is. It measures in `diagnose`, decides in `plan`, and never changes itself."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum, auto
from typing import ClassVar

import numpy as np

from imrestore import diagnosis
from imrestore.config.schema import Settings
from imrestore.diagnosis import Diagnosis
from imrestore.errors import ConfigError, warn
from imrestore.images.arrays import Array, Shape
from imrestore.images.shot import Shot
from imrestore.interface.options import Option
from imrestore.noise import Gaussian, parse_noise
from imrestore.steps.plan import Plan
from imrestore.steps.policy import Policy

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

    name: ClassVar[str]
    options: ClassVar[tuple[Option, ...]] = ()  # besides those of every command
    examples: ClassVar[tuple[str, ...]] = ()  # for its help
    input: ClassVar[Input] = Input.PICTURE
    before: ClassVar[tuple[type["Step"], ...]] = ()  # steps that share its diagnosis and its tiles
    after: ClassVar[tuple[type["Step"], ...]] = ()
    tileable: ClassVar[bool] = True
    uses_time: ClassVar[bool] = False  # it is given the neighbouring frames of a time-lapse
    takes_volumes = False  # so the slices of a series are better restored together
    spends: ClassVar[tuple[str, ...]] = ()  # the roles of shots that later steps do not get
    zoom: float = 1  # how many times larger the output is, along rows and along columns

    def __init__(self, settings: Settings) -> None:
        self.settings, given = settings, settings.degradation.noise
        self.noise = parse_noise(given) if given else None

    def diagnose(self, shots: Shots, policy: Policy) -> Diagnosis:
        return diagnosis.of_picture(shots[0], None)

    @abstractmethod
    def plan(self, shots: Shots, diagnosis: Diagnosis, policy: Policy) -> Plan: ...

    def plans(self, shots: Shots, diagnosis: Diagnosis, policy: Policy) -> list[Plan]:
        """Returns its own plan amid those of the steps before and after it."""
        before, after = ([s(self.settings) for s in steps] for steps in (self.before, self.after))
        return [step.plan(shots, diagnosis, policy) for step in (*before, self, *after)]

    def output_shape(self, shape: Shape, simulated: bool = False) -> Shape:
        """Returns that of the output for an input of this shape, with the channels first."""
        return shape

    def least_bytes(self, shape: Shape, simulated: bool) -> tuple[int, str]:
        """Returns the memory without which a whole run is sure to fail, and how to need less."""
        return 20 * math.prod(self.output_shape(shape, simulated)), "use a smaller image"

    def noiseless(self, shot: Shot, policy: Policy) -> Array:
        """Returns what the instrument would record of a clean image."""
        return shot.pixels

    def check_degradable(self) -> None:
        if self.noise and self.noise.level is None:
            kind, unit = self.noise.kind, self.noise.unit.upper()
            raise ConfigError(f"adding noise needs its level; write {kind}:{unit}")

    def degraded(self, shots: Shots, policy: Policy, part: int = 0) -> Shots:
        """Returns the shots with a clean image degraded. Each `part` of a stack has new noise."""
        self.check_degradable()
        z, seed = self.noiseless(shots[0], policy), self.settings.degradation.seed
        self.doubt_units(z)
        if self.noise:
            z = self.noise.added_to(z, np.random.default_rng([seed, part] if part else seed))
        return [shots[0].with_pixels(z.astype(shots[0].pixels.dtype)), *shots[1:]]

    def doubt_units(self, image: Array) -> None:
        """Warns of settings that look like 0..255 values, where the image is on [0, 1]."""
        sigma = self.noise.level if isinstance(self.noise, Gaussian) else None
        low, high = self.settings.model.range or (0, 1)
        if max(sigma or 0, low, high if high < np.inf else 0) > 2 and (abs(image) <= 1).all():
            warn("--noise and --range refer to pixels scaled to 0..1; write 25 of 255 as 25/255")
