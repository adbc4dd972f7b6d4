"""The one deconvolution, whether its PSF was given, made from optics, or estimated."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imrestore.blurs.curve import Curve
from imrestore.blurs.model import BlurModel
from imrestore.blurs.roughness import Roughness
from imrestore.blurs.saturation import Clipped
from imrestore.blurs.trust import Doubt, trust_beside_lights
from imrestore.functions import Box
from imrestore.images.arrays import Array, Shape, trailing
from imrestore.operators import Operator
from imrestore.operators.basis import Basis, Spectrum
from imrestore.operators.convolution import HAZE
from imrestore.priors import Denoiser, Prior
from imrestore.priors.observation import Observation
from imrestore.priors.smoothing import smoothed
from imrestore.solvers.driver import Solution, Watch
from imrestore.solvers.method import Method
from imrestore.solvers.settling import Settling
from imrestore.steps.minimisation import Formulation, Range
from imrestore.steps.plan import Place

LIGHT = 12.0  # pixels, over which a microscope's result keeps the light of its input


@dataclass(frozen=True)
class Deconvolution(Formulation):
    """The fields after `blur` are those of the diagnosis, as far as the policy admits them."""

    of_a_camera = True
    settling = Settling(0.08, near=0.008)  # its slowest errors are too fine to count

    blur: BlurModel
    ceiling: float | None = None
    glare: float = 0.0  # against the noise
    nonnegative: bool = False
    curve: Curve = Curve()  # noqa: RUF009 (it is immutable)
    share: float = 1.0
    doubt: Doubt | None = None

    def observation(self, z: Array, dtype: type, boundary: str, place: Place | None) -> Observation:
        z, columns = z.astype(dtype, copy=False), place and (place.corner[-1], place.whole[-1])
        seen = self.blur.observation(self.curve.light(z), boundary, columns)
        trust = [self.curve.weights(z)] if self.curve.gamma != 1 else []
        trust += [trust_beside_lights(z, self.reach(z.ndim - 1), self.glare)] if self.glare else []
        trust += [self.doubt.trust(z)] if self.doubt else []
        seen = replace(seen, trust=math.prod(trust) * np.ones_like(z)) if trust else seen
        if self.ceiling is None:
            return seen
        return Clipped(**vars(seen), ceiling=float(self.curve.light(np.array(self.ceiling, dtype))))

    def box(self, seen: Observation, limits: Range, black: float) -> Box | None:
        # The sample may have missed negative values.
        light = Box(min(-black, float(seen.z.min()))) if self.nonnegative else None
        limits = limits and tuple(self.curve.light(np.array(limits)).tolist())
        return super().box(seen, limits, black) or light

    def picture(self, image: Array, seen: Observation, limits: Range) -> Array:
        image = self.curve.values(image) if self.curve.gamma != 1 else image
        image = super().picture(image, seen, None)
        if self.share < 1:
            z = self.curve.values(seen.z + (seen.noise.black if seen.noise else 0))
            image = z + self.share * (image - z)
        return image.clip(*limits) if limits else image

    def minimise(self, seen: Observation, prior: Prior, method: Method, watch: Watch) -> Solution:
        clipped = isinstance(seen, Clipped) and seen.saturated.any()
        if not (isinstance(prior, Denoiser) and (clipped or self.curve.gamma != 1)):
            return prior.minimise(seen, method, watch)
        # A denoiser knows no bounds and no light, so it sets out from what TV makes of them.
        pilot = prior.pilot(seen)
        z = seen.z
        if isinstance(seen, Clipped):
            z = np.where(seen.saturated, np.maximum(z, seen.K(pilot)), z)
            seen = replace(seen, ceiling=np.inf)
        prior = replace(prior, annealing=prior.annealing._replace(piloted=False))
        seen = replace(seen, z=z, start=pilot)
        if self.curve.gamma == 1:
            return prior.minimise(seen, method, watch)
        if psnr := watch.psnr:
            watch = replace(watch, psnr=lambda x: psnr(self.curve.light(x)))
        solution = prior.minimise(_as_stored(seen, self.curve), method, watch)
        return replace(solution, x=self.curve.light(solution.x))

    def reach(self, ndim: int) -> Shape:
        return self.blur.reach(ndim)

    def sample(self, z: Any) -> Array:
        return self.blur.sample(z)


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


def _as_stored(seen: Observation, curve: Curve) -> Observation:
    """Returns the problem on the stored scale, to first order about its start."""
    start, z = curve.values(seen.start), curve.values(seen.z)
    weights = curve.weights(z)
    K = _Tangent(seen.K, 1 / curve.weights(start), weights)
    box = seen.box and Box(*curve.values(np.array([seen.box.low, seen.box.high])).tolist())
    z = K(start) + weights * (seen.z - seen.K(seen.start))
    assert seen.trust is not None
    return replace(seen, z=z, K=K, start=start, box=box, trust=seen.trust / weights)


@dataclass(frozen=True)
class MicroscopeDeconvolution(Deconvolution):
    of_a_camera, settling = False, Formulation.settling

    floor: float = 0.0  # the least value of the image

    def box(self, seen: Observation, limits: Range, black: float) -> Box | None:
        light = Box(self.floor - black if self.floor else max(-black, 0))
        return super().box(seen, limits, black) or light

    def minimise(self, seen: Observation, prior: Prior, method: Method, watch: Watch) -> Solution:
        solution = super().minimise(seen, prior, method, watch)
        if isinstance(prior, Roughness) and solution.iterations:
            self._keep_light(solution.x, seen)
        return solution

    def _keep_light(self, x: Array, seen: Observation) -> None:
        """Scales x smoothly, so that it has the sum of the data. Haze leaves the frame and enters
        it. This is a Richardson-Lucy step on the sum over the planes, with a blur that loses none.
        """
        assert seen.box
        floor, inside = float(seen.box.low), x[trailing(seen.frame)]
        spoilt = seen.saturated if isinstance(seen, Clipped) else np.False_
        spoilt = spoilt if seen.known is None else spoilt | ~seen.known
        z = np.where(spoilt, seen.K(x), seen.z) if spoilt.any() else seen.z
        K = self.blur.operator(z.shape, "periodic" if seen.periodic else "reflect")

        def spread(image: Array) -> Array:
            flat = image.reshape(len(image), -1, *image.shape[-2:]).mean(axis=1)
            return np.stack([smoothed(c, LIGHT, None, seen.periodic) for c in flat])

        seen_light, own = spread(z - floor).clip(0), spread(K(inside - floor))
        ratio = spread(np.divide(seen_light, own, out=np.ones_like(own), where=own > 0))
        ratio = ratio[:, None].repeat(z.shape[1], axis=1) if z.ndim == 4 else ratio
        inside[...] = floor + (inside - floor) * K.adjoint(ratio).clip(0)

    def reach(self, ndim: int) -> Shape:
        return tuple(min(r, HAZE) for r in self.blur.reach(ndim))
