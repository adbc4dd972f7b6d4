"""What is known of the unknown image. All images here have their channels first."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from imrestore.functions import Box
from imrestore.functions.data import DataTerm, Known
from imrestore.image.arrays import Array, Window
from imrestore.noise import Noise
from imrestore.noise.models import Model
from imrestore.operators import Gradient, Identity, Operator
from imrestore.solvers.problem import Problem, Term


@dataclass(frozen=True)
class Observation:
    """The data z = Kx + noise, with all that a prior needs to pose the problem for x."""

    z: Array
    K: Operator
    start: Array  # the first estimate of x
    frame: Window = ()  # the picture is x[frame], where x reaches past its edges
    known: Array | None = None  # the entries of z that were observed. None: all
    data_weights: Array | None = None  # a factor on lambda for each datum
    model: Model | None = None  # None: the data are exact
    noise: Noise | None = None  # None: nothing depends on it
    noise_weighted: bool = False  # a convex prior is to follow the noise's level and colour
    variance: Array | None = None  # a factor on the noise's, at each pixel
    box: Box | None = None
    periodic: bool = False
    spacing: tuple[float, ...] | None = None
    scale: float = 1.0  # the range of x's values
    core: Window | None = None  # the part of the frame whose energy is logged
    zoom: int = 1  # how many times larger the frame is than z, along its last two axes

    @property
    def direct(self) -> bool:
        """Whether K is the identity, as in denoising."""
        return isinstance(self.K, Identity)

    @cached_property
    def prior_weights(self) -> dict[float, Array]:
        """A cache of the adaptive prior's weights, by the pilot's width, for each new lambda."""
        return {}

    @property
    def gradient(self) -> Gradient:
        return Gradient(self.start.shape, self.start.ndim - 1, self.periodic, self.spacing)

    def data_term(self, lam: float | None) -> DataTerm:
        """λ·data(·, z) by the noise's law, or the constraint that z is met if there is no model."""
        weight = 1.0 if lam is None or not self.model else lam
        weights = weight if self.known is None else self.known * self.z.dtype.type(weight)
        if self.data_weights is not None:
            weights = weights * self.data_weights
        return (self.model.law.data_term if self.model else Known)(self.z, weights)

    def problem(self, lam: float | None, priors: Sequence[Term]) -> Problem:
        """λ·data(Kx, z) + priors + box(x)"""
        inner = self._core_in_x()
        terms = [Term(self.data_term(lam), self.K, self.core)]
        terms += [Term(term.f, term.A, inner) for term in priors]
        if self.box:
            terms.append(Term(self.box, Identity(self.start.shape)))
        problem = Problem(terms, self.start)
        problem.scale = self.scale
        return problem

    def _core_in_x(self) -> Window | None:
        """The core as a window of x. At the frame's edge, it takes in what lies beyond."""
        if not self.core:
            return None
        *planes, rows, columns = self.core
        core = (*planes, *(slice(s.start * self.zoom, s.stop * self.zoom) for s in (rows, columns)))
        if not self.frame:
            return core
        window = []
        for own, frame in zip(core, self.frame, strict=True):
            start = frame.start + own.start if own.start else 0
            stop = frame.start + own.stop
            window.append(slice(start, stop if stop < frame.stop else None))
        return tuple(window)
