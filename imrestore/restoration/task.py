"""What a task is: the way from its inputs to an observation.

Images are channel-first floats on the [0, 1] scale, with NaN where a pixel is missing.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from imrestore.config.schema import Settings
from imrestore.errors import ConfigError
from imrestore.functions import Box
from imrestore.images.arrays import Array, Shape, Window, trailing
from imrestore.images.origin import Origin
from imrestore.images.sampling import blocks
from imrestore.noise import Noise, parse_noise, recognised
from imrestore.noise.models import MODELS, Model
from imrestore.priors import Annealing, Denoiser, Prior, TotalVariation, prior_from
from imrestore.priors.observation import Observation
from imrestore.restoration.checks import doubt_units
from imrestore.solvers.driver import Solution, Watch
from imrestore.solvers.method import Method


class Place(NamedTuple):
    """Where a part lies in a larger image."""

    corner: Shape
    whole: Shape
    core: Window | None  # the part's own pixels that it answers for


class Task(ABC):
    """A subclass gives `observe`. The defaults of the rest suit a picture with even noise."""

    name: ClassVar[str]
    direct: ClassVar[bool] = False  # K is the identity
    pixelwise: ClassVar[bool] = True  # the observation's data have the shape of the input
    tileable: ClassVar[bool] = False
    fills_holes: ClassVar[bool] = False  # and leaves all else, so a part with none needs no work
    takes_blur: ClassVar[bool] = False
    default_prior: type[Prior] = TotalVariation
    solver_prior: ClassVar[type[Prior]] = TotalVariation  # if the default is not plain enough
    annealing = Annealing()
    settled = 0.01  # the share of its way that a run with no options may leave out
    factor = 1  # how many times larger the result is, each way
    sharpness = 1.0  # the length of a column of K
    origin = Origin()
    psf: Array | None = None
    place: Place | None = None
    remarks: Sequence[str] = ()  # on what `calibrated` found

    def __init__(self, settings: Settings, spacing: tuple[float, ...] | None = None) -> None:
        self.settings, chosen, given = settings, settings.model, settings.degradation
        # Lengths are in pixels along a row, so that lambda means the same with any unit.
        self.spacing = spacing and tuple(h / spacing[-1] for h in spacing)
        self.boundary: str = given.boundary
        self.noise = parse_noise(given.noise) if given.noise else None
        self.model = MODELS.get(chosen.name)
        if given.blur is not None and not self.takes_blur:
            raise ConfigError(f"{self.name} takes no blur; use deblur, or remove degradation.blur")
        if self.model and (twin := self.model.with_operator) and not self.direct:
            raise ConfigError(f"the model {chosen.name} only denoises; {self.name} needs {twin}")
        named = settings.solver_name != "auto"
        # Naming a model, a lambda or a solver gets the papers' energy, on the data as given.
        self.plain = named or bool(self.model) or chosen.lam != "auto"
        prior = self.default_prior(levels=chosen.levels)
        if chosen.prior != "auto":
            prior = prior_from(chosen.prior, chosen.levels)
        elif (isinstance(prior, Denoiser) and named) or (self.plain and not prior.suits_solvers):
            prior = self.solver_prior(levels=chosen.levels)
        self.prior = replace(prior, lam=None if isinstance(chosen.lam, str) else chosen.lam)

    # From the input to the result.

    @abstractmethod
    def observe(self, z: Array, dtype: type) -> Observation:
        """The data, the operator and a start, in this float type."""

    def box(self, seen: Observation, black: float) -> Box | None:
        limits = self.settings.model.range
        return Box(limits[0] - black, limits[1] - black) if limits else None

    def minimise(self, seen: Observation, prior: Prior, method: Method, watch: Watch) -> Solution:
        return prior.minimise(seen, method, watch)

    def picture(self, image: Array, seen: Observation) -> Array:
        image, limits = image[trailing(seen.frame)], self.settings.model.range
        return image.clip(*limits) if limits else image

    def finished(self, picture: Array, z: Array) -> Array:
        return picture

    def result_shape(self, shape: Shape, simulated: bool) -> Shape:
        """For an input of this shape."""
        return shape

    # The estimates.

    def knowing(self, origin: Origin) -> Self:
        task = copy.copy(self)
        task.origin = origin
        return task

    def calibrated(self, z: Any) -> Self:
        """This task with its operator fitted to the input, which may be larger than memory."""
        return self

    def sample(self, z: Any) -> Array:
        return blocks(z)

    def values(self, sample: Array) -> Array:
        """Numbers that are spread like those of the result."""
        return sample

    def identify(self, sample: Array) -> tuple[Model | None, Noise | None]:
        """The model, and its noise if anything depends on that."""
        model, given = self.model, self.noise
        if not model:
            noise = self.noise_in(sample, given)
            return MODELS[noise.model(self.direct)], noise
        if not self.estimates:
            return model, None
        return model, self.noise_in(sample, given if isinstance(given, model.law) else model.law())

    @property
    def estimates(self) -> bool:
        """Whether anything depends on the noise."""
        model = self.model
        return not (model and self.prior.lam) or model.screened or self.prior.needs_noise

    @property
    def pictorial(self) -> bool:
        """Whether the input is itself a picture."""
        return self.direct or self.takes_blur

    def noise_in(self, sample: Array, given: Noise | None) -> Noise:
        return given.fitted(sample) if given else recognised(sample)

    def prior_for(self, sample: Array, scale: float) -> Prior:
        if isinstance(self.prior, Denoiser):
            return replace(self.prior, annealing=self.annealing)
        return self.prior

    def tv_lambda(self, sample: Array, model: Model, noise: Noise, scale: float) -> float:
        lam = noise.tv_lambda(
            sample, scale, None if self.direct else self.sharpness, model.screened
        )
        # One length covers all channels, and so acts on each √channels times more weakly.
        return lam / sample.shape[1] ** 0.5

    # Parts of a larger image.

    def reach(self, ndim: int) -> Shape:
        """How many pixels away K looks, along each axis."""
        return (0,) * ndim

    def part(self, place: Place | None, boundary: str) -> Self:
        part = copy.copy(self)
        part.place, part.boundary = place, boundary
        return part

    # Simulation.

    def noiseless(self, clean: Array) -> Array:
        """What the instrument would record of a clean image."""
        return clean

    def check_degradable(self) -> None:
        if self.noise and self.noise.level is None:
            kind, unit = self.noise.kind, self.noise.unit.upper()
            raise ConfigError(f"adding noise needs its level; write {kind}:{unit}")

    def degrade(self, clean: Array, part: int = 0) -> Array:
        """Each `part` of a stack gets its own noise."""
        self.check_degradable()
        z, seed = self.noiseless(clean), self.settings.degradation.seed
        doubt_units(z, self.noise, self.settings.model.range)
        if self.noise:
            z = self.noise.added_to(z, np.random.default_rng([seed, part] if part else seed))
        return z.astype(clean.dtype)
