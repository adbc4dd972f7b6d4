"""The deconvolution of a photograph: z = curve(K x) + noise, where x is linear light."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from imrestore.blur.curve import GammaCurve
from imrestore.blur.saturation import Clipped
from imrestore.functions import Box
from imrestore.image.arrays import Array
from imrestore.operators import Operator
from imrestore.operators.basis import Basis, Spectrum
from imrestore.priors import Denoiser, Prior
from imrestore.priors.observation import Observation
from imrestore.solvers.driver import Solution, Watch
from imrestore.solvers.method import Method
from imrestore.solvers.settling import Settling
from imrestore.steps.deblur.deconvolution import Deconvolution
from imrestore.steps.deblur.weights import EdgeWeights, weights_beside_lights
from imrestore.steps.minimisation import Range
from imrestore.steps.plan import Place


@dataclass(frozen=True)
class CameraDeconvolution(Deconvolution):
    """Solves for linear light, with weights and bounds for what a camera does to it."""

    of_a_camera = True
    settling = Settling(0.08, near=0.008)  # loose: what converges last is too fine to see

    glare: float = 0.0  # the model's error beside a bright light, over the noise
    nonnegative: bool = False
    curve: GammaCurve = field(default_factory=GammaCurve)
    share: float = 1.0  # the fraction of the change to keep, which is less if the PSF may be wrong
    edge_weights: EdgeWeights | None = None

    def observation(self, z: Array, dtype: type, boundary: str, place: Place | None) -> Observation:
        z = z.astype(dtype, copy=False)
        observed = super().observation(self.curve.to_linear(z), dtype, boundary, place)
        if isinstance(observed, Clipped):
            ceiling = self.curve.to_linear(np.array(observed.ceiling, dtype))
            observed = replace(observed, ceiling=float(ceiling))
        weights = []
        if self.curve.gamma != 1:
            weights.append(self.curve.weights(z))
        if self.glare:
            weights.append(weights_beside_lights(z, self.reach(z.ndim - 1), self.glare))
        if self.edge_weights:
            weights.append(self.edge_weights.at(z))
        if not weights:
            return observed
        return replace(observed, data_weights=math.prod(weights) * np.ones_like(z))

    def box(self, observed: Observation, limits: Range, black: float) -> Box | None:
        if limits:
            low, high = self.curve.to_linear(np.array(limits)).tolist()
            return super().box(observed, (low, high), black)
        # The sample may have missed negative values.
        return Box(min(-black, float(observed.z.min()))) if self.nonnegative else None

    def picture(self, image: Array, observed: Observation, limits: Range) -> Array:
        if self.curve.gamma != 1:
            image = self.curve.to_stored(image)
        image = super().picture(image, observed, None)
        if self.share < 1:
            z = self.curve.to_stored(observed.z + (observed.noise.black if observed.noise else 0))
            image = z + self.share * (image - z)
        return image.clip(*limits) if limits else image

    def minimise(
        self, observed: Observation, prior: Prior, method: Method, watch: Watch
    ) -> Solution:
        clipped = isinstance(observed, Clipped) and observed.saturated.any()
        if not (isinstance(prior, Denoiser) and (clipped or self.curve.gamma != 1)):
            return prior.minimise(observed, method, watch)

        # A denoiser knows neither clipping nor linear light, so it starts from the result of TV.
        start = prior.pilot(observed)
        prior = replace(prior, annealing=prior.annealing._replace(piloted=False))
        if isinstance(observed, Clipped):
            at_least = np.maximum(observed.z, observed.K(start))
            unclipped = np.where(observed.saturated, at_least, observed.z)
            observed = replace(observed, z=unclipped, ceiling=np.inf)
        observed = replace(observed, start=start)
        if self.curve.gamma == 1:
            return prior.minimise(observed, method, watch)

        watch = watch.through(self.curve.to_linear)
        solution = prior.minimise(_linearised(observed, self.curve), method, watch)
        return replace(solution, x=self.curve.to_linear(solution.x))


def _linearised(observed: Observation, curve: GammaCurve) -> Observation:
    """Restates the problem in the picture's stored values, to first order about its start."""
    assert observed.data_weights is not None
    start = curve.to_stored(observed.start)
    slope = curve.weights(curve.to_stored(observed.z))
    K = _Tangent(observed.K, 1 / curve.weights(start), slope)
    z = K(start) + slope * (observed.z - observed.K(observed.start))
    box = observed.box
    if box:
        box = Box(*curve.to_stored(np.array([box.low, box.high])).tolist())
    weights = observed.data_weights / slope
    return replace(observed, z=z, K=K, start=start, box=box, data_weights=weights)


class _Tangent(Operator):
    """after·K(before·x): the blur between two scalings of each pixel, which nearly cancel.

    So its spectrum is about the blur's, which is near enough for a preconditioner.
    """

    def __init__(self, K: Operator, before: Array, after: Array) -> None:
        self._K, self._before, self._after = K, before, after
        self.in_shape, self.out_shape, self.eigenbasis = K.in_shape, K.out_shape, K.eigenbasis

    def __call__(self, x: Array) -> Array:
        return self._after * self._K(self._before * x)

    def adjoint(self, y: Array) -> Array:
        return self._before * self._K.adjoint(self._after * y)

    def gram_spectrum(self, basis: Basis | None) -> Spectrum:
        return self._K.gram_spectrum(basis)._replace(exact=False)
