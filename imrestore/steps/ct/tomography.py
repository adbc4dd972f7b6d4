"""The energy whose minimiser is a slice."""

from dataclasses import dataclass, replace

import numpy as np

from imrestore.errors import warn
from imrestore.functions import Box
from imrestore.image.arrays import Array, Shape
from imrestore.noise.lambda_rules import rule
from imrestore.operators.projection import disk
from imrestore.priors import Annealing, Learned, Prior
from imrestore.priors.observation import Observation
from imrestore.solvers.driver import Solution, Watch, chained
from imrestore.solvers.method import Method
from imrestore.solvers.settling import Settling
from imrestore.steps.ct.geometry import Geometry
from imrestore.steps.ct.noise import noise_level
from imrestore.steps.ct.sketch import UNEXPLAINED, Sketch
from imrestore.steps.minimisation import Formulation, Range, reweighted
from imrestore.steps.plan import Place

MODEL_ERROR = 0.005  # per pixel on a ray, as a share of the range: no scene is made of pixels
WEDGE = 10  # degrees without a view
ZINGER_ROUNDS = 2
CLOSE = 0.7  # of σ. Total variation leaves a larger residual than this of true noise.
# Total variation leaves steps and jagged edges, which two steps of plug-and-play remove.
# fitting/scan_rules.py shows what each noise level gains.
POLISH = Annealing(2, first=0, last=0, data_last=False, piloted=False, noise_level=0.07, inner=4)


@dataclass(frozen=True, eq=False)
class Tomography(Formulation):
    costly_norm = True

    geometry: Geometry
    foreign: Array | float = 0.0  # what the data hold besides the slice's projections
    rough: bool = True  # the projector's norm may be a bound
    reweightings: int | None = 0  # None: one, if what seemed noise turns out to be sharp edges
    zinger_size: float = 0  # if given, rays that the slice misses by this much are left out
    polish: Learned | None = None  # goes on from the minimiser
    checked: bool = False  # it warns of a slice that does not explain the data

    @property
    def settling(self) -> Settling:  # type: ignore[override]
        """Only the prior fills a missing wedge of views, and it does so in small steps."""
        angles = np.sort(self.geometry.angles % 180)
        widest_gap = np.diff(angles, append=angles[0] + 180).max()
        return Settling(0.04) if widest_gap > WEDGE else Settling(0.1, near=0.008)

    def observation(self, z: Array, dtype: type, boundary: str, place: Place | None) -> Observation:
        z = (z - np.asarray(self.foreign, z.dtype)).astype(dtype, copy=False)
        K = self.geometry.projector(self.rough)
        return Observation(z, K, K.filtered_back_projection(z))

    def box(self, observed: Observation, limits: Range, black: float) -> Box:
        low, high = limits or (0, np.inf)
        inside = disk(observed.start.shape[1])[None]
        return Box(np.where(inside, low, 0), np.where(inside, high, 0))

    def minimise(
        self, observed: Observation, prior: Prior, method: Method, watch: Watch
    ) -> Solution:
        solution = reweighted(prior, observed, method, watch, self.reweightings or 0)
        if self.reweightings is None and solution.converged and _fits_closely(observed, solution.x):
            sharper = prior.adapted_to(solution.x)
            again = sharper.minimise(replace(observed, start=solution.x), method, watch)
            solution = chained(solution, again)
        for _ in range(ZINGER_ROUNDS if self.zinger_size and solution.converged else 0):
            without = _without_zingers(observed, solution.x, self.zinger_size)
            if without is None:
                break
            observed = without
            solution = chained(solution, prior.minimise(observed, method, watch))
        if self.polish and solution.converged and solution.x.any():
            polished = self.polish.minimise(replace(observed, start=solution.x), method, Watch())
            solution = replace(solution, x=polished.x)
        if self.checked and solution.converged:
            _check_fit(prior.image(solution.x, observed), observed)
        return solution

    def picture(self, image: Array, observed: Observation, limits: Range) -> Array:
        return self.box(observed, limits, 0).prox(image, 1.0)


def _fits_closely(observed: Observation, image: Array) -> bool:
    return bool((observed.K(image) - observed.z).std() < CLOSE * noise_level(observed.z[0]))


def _without_zingers(observed: Observation, image: Array, size: float) -> Observation | None:
    """Returns the observation without the rays that the image misses by far, or None if they
    hardly matter. They are the zingers that an edge hid in the sinogram.
    """
    known = np.ones(observed.z.shape, bool) if observed.known is None else observed.known
    squares = known * (observed.z - observed.K(image)) ** 2
    struck = squares > max(size**2, 16 * squares.mean())
    # A misfit that lasts into the next view has another cause, such as beam hardening.
    struck &= squares > 9 * np.maximum(np.roll(squares, 1, -1), np.roll(squares, -1, -1))
    if squares[struck].sum() <= 0.03 * squares.sum():
        return None
    return replace(observed, known=known & ~struck, start=image)


def _check_fit(image: Array, observed: Observation) -> None:
    residual = (observed.K(image) - observed.z)[0]
    residual = residual if observed.known is None else residual * observed.known[0]
    share = Sketch.of(observed.z[0]).unexplained(residual)
    if share > UNEXPLAINED:
        warn(f"the slice leaves {share:.0%} of the data unexplained; check --range and --strength")


def pixel_values(z: Array) -> Array:
    """Returns values like the slice's: a ray sums about half as many as the detector has cells."""
    return 2 * z / z.shape[-2]


def column_length(shape: Shape) -> float:
    """Returns the length of a column of the projector, for a sinogram of this shape."""
    return float((0.67 * shape[-1]) ** 0.5)


def model_error(shape: Shape, scale: float) -> float:
    return float(MODEL_ERROR * scale * shape[-2] ** 0.5)


def tv_lambda(shape: Shape, sigma: float, scale: float) -> float:
    """Returns λ for a sinogram with Gaussian noise σ, whose slice has a range of `scale`."""
    column = column_length(shape)
    return rule("ct", sigma / column / scale) / (sigma * column)
