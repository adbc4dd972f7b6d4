"""The deconvolution of a photograph. The lens blurs light, and a tone curve then bends it."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from imrestore.blur.saturation import Clipped
from imrestore.functions import Box
from imrestore.image.arrays import Array
from imrestore.image.tone import GammaCurve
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
    """The solver's unknown is linear light, and the picture is that through the tone curve."""

    of_a_camera = True
    settling = Settling(0.08, near=0.008)  # its slowest errors are too fine to count

    glare: float = 0.0  # the model's error beside a bright light, over the noise
    nonnegative: bool = False
    curve: GammaCurve = field(default_factory=GammaCurve)
    share: float = 1.0  # of the change that is kept, which is less if the PSF may be wrong
    edge_weights: EdgeWeights | None = None

    def observation(self, z: Array, dtype: type, boundary: str, place: Place | None) -> Observation:
        z = z.astype(dtype, copy=False)
        seen = super().observation(self.curve.inverse(z), dtype, boundary, place)
        if isinstance(seen, Clipped):
            seen = replace(seen, ceiling=float(self.curve.inverse(np.array(seen.ceiling, dtype))))
        weights = []
        if self.curve.gamma != 1:
            weights.append(self.curve.weights(z))
        if self.glare:
            weights.append(weights_beside_lights(z, self.reach(z.ndim - 1), self.glare))
        if self.edge_weights:
            weights.append(self.edge_weights.at(z))
        return replace(seen, trust=math.prod(weights) * np.ones_like(z)) if weights else seen

    def box(self, seen: Observation, limits: Range, black: float) -> Box | None:
        if limits:
            low, high = self.curve.inverse(np.array(limits)).tolist()
            return super().box(seen, (low, high), black)
        # The sample may have missed negative values.
        return Box(min(-black, float(seen.z.min()))) if self.nonnegative else None

    def picture(self, image: Array, seen: Observation, limits: Range) -> Array:
        if self.curve.gamma != 1:
            image = self.curve.forward(image)
        image = super().picture(image, seen, None)
        if self.share < 1:
            z = self.curve.forward(seen.z + (seen.noise.black if seen.noise else 0))
            image = z + self.share * (image - z)
        return image.clip(*limits) if limits else image

    def minimise(self, seen: Observation, prior: Prior, method: Method, watch: Watch) -> Solution:
        clipped = isinstance(seen, Clipped) and seen.saturated.any()
        if not (isinstance(prior, Denoiser) and (clipped or self.curve.gamma != 1)):
            return prior.minimise(seen, method, watch)

        # A denoiser knows neither clipping nor linear light, so it starts from the result of TV.
        start = prior.pilot(seen)
        prior = replace(prior, annealing=prior.annealing._replace(piloted=False))
        if isinstance(seen, Clipped):
            unclipped = np.where(seen.saturated, np.maximum(seen.z, seen.K(start)), seen.z)
            seen = replace(seen, z=unclipped, ceiling=np.inf)
        seen = replace(seen, start=start)
        if self.curve.gamma == 1:
            return prior.minimise(seen, method, watch)

        if psnr := watch.psnr:
            watch = replace(watch, psnr=lambda x: psnr(self.curve.inverse(x)))
        solution = prior.minimise(_linearised(seen, self.curve), method, watch)
        return replace(solution, x=self.curve.inverse(solution.x))


def _linearised(seen: Observation, curve: GammaCurve) -> Observation:
    """Returns the problem in the picture's stored values, to first order about its start."""
    assert seen.trust is not None
    start = curve.forward(seen.start)
    slope = curve.weights(curve.forward(seen.z))
    K = _Tangent(seen.K, 1 / curve.weights(start), slope)
    z = K(start) + slope * (seen.z - seen.K(seen.start))
    box = seen.box and Box(*curve.forward(np.array([seen.box.low, seen.box.high])).tolist())
    return replace(seen, z=z, K=K, start=start, box=box, trust=seen.trust / slope)


class _Tangent(Operator):
    """The blur between two changes of scale, which nearly cancel. So its spectrum is about the
    blur's, which is near enough for a preconditioner.
    """

    def __init__(self, K: Operator, inward: Array, outward: Array) -> None:
        self._K, self._inward, self._outward = K, inward, outward
        self.in_shape, self.out_shape, self.eigenbasis = K.in_shape, K.out_shape, K.eigenbasis

    def __call__(self, x: Array) -> Array:
        return self._outward * self._K(self._inward * x)

    def adjoint(self, y: Array) -> Array:
        return self._inward * self._K.adjoint(self._outward * y)

    def gram_spectrum(self, basis: Basis | None) -> Spectrum:
        return self._K.gram_spectrum(basis)._replace(exact=False)
