"""The plan of a step that minimises an energy: a data term through an operator, plus a prior."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from imrestore.errors import RestoreError
from imrestore.functions import Box, SquaredDistance
from imrestore.image.arrays import Array, Shape, shape_text, thinned, trailing
from imrestore.image.missing import filled, missing_in
from imrestore.image.sampling import blocks
from imrestore.noise import Noise
from imrestore.noise.models import Model
from imrestore.priors import ConvexPrior, Prior
from imrestore.priors.observation import Observation
from imrestore.solvers.driver import LogRow, Solution, Watch, chained
from imrestore.solvers.method import Method
from imrestore.solvers.problem import Problem
from imrestore.solvers.settling import Settling
from imrestore.steps.plan import Place, Plan, Restored, Tile

Range = tuple[float, float] | None
UNSEEN = 2e-3  # a change below this share of the range is invisible: half an 8-bit level


class Formulation(ABC):
    """How one kind of data becomes a problem, and its solution a picture."""

    direct: ClassVar[bool] = False  # the operator K is the identity
    pixelwise: ClassVar[bool] = True  # the observation's data have the shape of the input
    costly_norm: ClassVar[bool] = False  # K's norm has no formula, and takes memory to find
    fills_holes: ClassVar[bool] = False  # only holes change, so a tile with none needs no work
    of_a_camera: ClassVar[bool] = False  # K is a camera's blur
    settling: ClassVar[Settling] = Settling(0.01)  # how soon a run with no options may end

    @abstractmethod
    def observation(self, z: Array, dtype: type, boundary: str, place: Place | None) -> Observation:
        """Returns the data, the operator and a start, in this float type."""

    def box(self, observed: Observation, limits: Range, black: float) -> Box | None:
        return Box(limits[0] - black, limits[1] - black) if limits else None

    def problem(self, observed: Observation, prior: ConvexPrior) -> Problem:
        """Returns the energy that `minimise` begins with, on which solvers can race."""
        return prior.problem(observed)

    def minimise(
        self, observed: Observation, prior: Prior, method: Method, watch: Watch
    ) -> Solution:
        return prior.minimise(observed, method, watch)

    def picture(self, image: Array, observed: Observation, limits: Range) -> Array:
        image = image[trailing(observed.frame)]
        return image.clip(*limits) if limits else image

    def reach(self, ndim: int) -> Shape:
        """Returns how many pixels away K looks, along each axis."""
        return (0,) * ndim

    def sample(self, z: Any) -> Array:
        """Returns blocks of the data that are large enough for a dry run."""
        return blocks(z)


def reweighted(
    prior: Prior, observed: Observation, method: Method, watch: Watch, rounds: int
) -> Solution:
    """Solves, and then so many times again with small weights where the last result has edges."""
    solution = prior.minimise(observed, method, watch)
    for _ in range(rounds if method.max_iter else 0):
        if (adapted := prior.adapted_to(solution.x)) is not prior:
            solution = chained(
                solution, adapted.minimise(replace(observed, start=solution.x), method, watch)
            )
    return solution


@dataclass(frozen=True, kw_only=True, eq=False)
class Minimisation(Plan):
    formulation: Formulation
    model: Model | None  # None: the data are exact
    noise: Noise | None  # None: nothing depends on it
    prior: Prior
    method: Method
    scale: float
    dtype: type
    noise_weighted: bool  # as in Observation
    boundary: str
    spacing: tuple[float, ...] | None
    limits: Range
    reported_noise: Noise | None
    psf: Array | None = None
    variance: Array | None = None  # a factor on the noise's, by place
    if_idle: str = ""  # a warning, for when the result is the input
    idle: bool = False  # nothing was found to undo, so the start is the answer
    start: Array | None = None  # a picture like the output, in place of the formulation's own start

    @property
    def black(self) -> float:
        return self.noise.black if self.noise else 0.0

    @property
    def choices(self) -> dict[str, Any]:
        names: dict[str, Any] = {"model": self.model and self.model.name, "prior": self.prior.name}
        return names | {"lam": self.prior.lam, "noise": self.reported_noise, "psf": self.psf}

    @property
    def is_rof(self) -> bool:
        """Whether the data term is ½‖x − z‖²."""
        term = self.model and self.model.law.data_term(np.ones(1), 1.0)
        return self.formulation.direct and isinstance(term, SquaredDistance)

    def observe(self, z: Array, place: Place | None = None) -> Observation:
        """Returns the problem's data. Missing pixels and outliers are marked as not known."""
        unknown = missing = missing_in(z)
        if self.model and self.model.skips_outliers and self.noise:
            outliers = self.noise.outliers(z)
            unknown = outliers if missing is None else outliers | missing
        # A tile of a periodic image is cut from its repetition, and so is not periodic itself.
        boundary = self.boundary.replace("periodic", "unknown") if place else self.boundary
        z = filled(z - self.black if self.black else z, missing)
        observed = self.formulation.observation(z, self.dtype, boundary, place)
        return replace(
            observed,
            start=observed.start
            if self.start is None
            else self._first_iterate(observed, boundary, place),
            known=None if unknown is None or not self.formulation.pixelwise else ~unknown,
            model=self.model,
            noise=self.noise,
            noise_weighted=self.noise_weighted,
            variance=self._variance_at(z.shape[1:], place),
            box=self.formulation.box(observed, self.limits, self.black),
            periodic=boundary == "periodic",
            spacing=self.spacing,
            scale=self.scale,
            core=place and place.core,
        )

    def starting_at(self, picture: Array) -> Self:
        """Returns the plan with this picture as its first iterate."""
        if picture.shape != self.shape:
            raise RestoreError(
                f"start is {shape_text(picture.shape)} but the result is {shape_text(self.shape)}, "
                "with the channels first; give a start like the result"
            )
        if not np.isfinite(picture).all():
            raise RestoreError("start has NaN or infinite values; give it finite ones")
        return replace(self, start=picture)

    def _first_iterate(self, observed: Observation, boundary: str, place: Place | None) -> Array:
        """Returns the solver's unknown whose picture is `start`."""
        assert self.start is not None
        form = self.formulation
        picture = self.start - self.black
        if place:
            sides = zip(place.corner, observed.z.shape[1:], strict=True)
            picture = picture[:, *(slice(at, at + n) for at, n in sides)]
        if len(observed.start) == 2 * len(picture):  # the real and the imaginary part
            picture = np.concatenate([picture.real, picture.imag])
        elif form.direct or form.of_a_camera:  # its unknown may be on another scale, such as light
            return form.observation(picture, self.dtype, boundary, place).start
        margins = [(0, 0)] * (picture.ndim - len(observed.frame))
        for part, n in zip(observed.frame, observed.start.shape[len(margins) :], strict=True):
            first, end, _ = part.indices(n)
            margins.append((first, n - end))
        return np.pad(picture, margins, "edge").astype(observed.start.dtype)

    def _variance_at(self, size: Shape, place: Place | None) -> Array | None:
        if self.variance is None or not (place or size == self.variance.shape):
            return None  # it is a sample
        corner = place.corner if place else (0, 0)
        return self.variance[*(slice(at, at + n) for at, n in zip(corner, size, strict=True))]

    def picture(self, observed: Observation, x: Array) -> Array:
        """Returns the output, if x is the solver's unknown."""
        return self._shown(self.prior.image(x, observed), observed)

    def preview(self, z: Array) -> Array:
        """Returns the input as a picture to put beside the output."""
        return self._shown((observed := self.observe(z)).start, observed) if self.model else z

    def _shown(self, image: Array, observed: Observation) -> Array:
        image = image + self.black if self.black else image
        return self.formulation.picture(image, observed, self.limits)

    def strengthened(self, factor: float) -> Self:
        return replace(
            self, prior=replace(self.prior, lam=self.prior.lam and self.prior.lam / factor)
        )

    def run(self, tile: Tile) -> Restored:
        z = tile.pixels
        if self._found_no_noise and missing_in(z) is None:
            kept = z.clip(*self.limits) if self.limits else z.copy()
            return Restored(kept, Solution(kept, [LogRow(0, 0.0, *[None] * 4)], True, "none"))
        observed = self.observe(z, tile.place)
        watch = tile.watch.through(lambda x: self.picture(observed, x))
        if tile.place:  # a callback expects whole pictures
            watch = replace(watch, callback=None)
        solution = self.formulation.minimise(observed, self.prior, self.method, watch)
        image = self.picture(observed, solution.x)
        if self.formulation.fills_holes:
            image = np.where(np.isfinite(z), z, image)
        elif not (self.action or self.formulation.costly_norm or self.zoom > 1):
            # The way to the solver's unknown and back rounds the values, and may smooth them.
            kept = z.clip(*self.limits) if self.limits else z
            image = np.where(np.isfinite(z), kept, image)
        solution = replace(solution, converged=True) if self.idle else solution
        unchanged = self.if_idle and self._is_same(image, z)
        return Restored(image, solution, doubt=self.if_idle if unchanged else "")

    @property
    def _found_no_noise(self) -> bool:
        """Whether it was to denoise, and has nothing to do but to fill any gaps."""
        return self.formulation.direct and not self.action and self.method.max_iter > 0

    def _is_same(self, image: Array, z: Array) -> bool:
        least = UNSEEN * self.scale
        return not (
            (abs(thinned(image) - thinned(z)) > least).any() or (abs(image - z) > least).any()
        )

    def bytes_for(self, shape: Shape) -> float:
        """It counts the arrays that a solver holds, and benchmarks/memory.py checks it."""
        ndim, form = len(shape) - 1, self.formulation
        fused = form.direct and not self.method.named
        arrays: float = 4 + ndim + 6 * (not self.is_rof) if fused else 16 + 6 * ndim
        arrays += 20 * form.costly_norm + self.prior.arrays(ndim)
        output = self.shape if form.costly_norm else (*shape[:-1], shape[-1] * int(self.zoom) ** 2)
        size = max(math.prod(output), math.prod(shape)) * arrays * np.dtype(self.dtype).itemsize
        return size + self.prior.workspace(math.prod(output[-2:]))
