"""The one deconvolution, whether its PSF was given, made from optics, or estimated."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imrestore.blurs.model import BlurModel
from imrestore.blurs.saturation import Clipped
from imrestore.functions import Box
from imrestore.images.arrays import Array, Shape
from imrestore.priors import Denoiser, Prior, TotalVariation
from imrestore.priors.observation import Observation
from imrestore.solvers.driver import Solution, Watch
from imrestore.solvers.method import Method
from imrestore.steps.minimisation import Formulation, Range
from imrestore.steps.plan import Place

HAZE = 8  # pixels, past which a microscope spreads only faint light


@dataclass(frozen=True)
class Deconvolution(Formulation):
    """The fields after `blur` are those of the diagnosis, as far as the policy admits them."""

    settled = 0.04  # its slowest errors are too fine to count

    blur: BlurModel
    ceiling: float | None = None
    glare: float = 0.0
    model_error: float = 0.0
    nonnegative: bool = False

    def observation(self, z: Array, dtype: type, boundary: str, place: Place | None) -> Observation:
        columns = place and (place.corner[-1], place.whole[-1])
        seen = self.blur.observation(z.astype(dtype, copy=False), boundary, columns)
        if self.ceiling is None:
            return seen
        return Clipped(
            **vars(seen),
            ceiling=self.ceiling,
            reach=self.reach(z.ndim - 1),
            glare=self.glare,
            sigma=self.model_error,
        )

    def box(self, seen: Observation, limits: Range, black: float) -> Box | None:
        # The sample may have missed negative values.
        light = Box(min(-black, float(seen.z.min()))) if self.nonnegative else None
        return super().box(seen, limits, black) or light

    def minimise(self, seen: Observation, prior: Prior, method: Method, watch: Watch) -> Solution:
        if isinstance(prior, Denoiser) and isinstance(seen, Clipped) and seen.saturated.any():
            # A denoiser's data step knows no bounds, so it gets what TV puts in their place.
            pilot = TotalVariation(prior.pilot_lam).minimise(seen, Method(max_iter=40), Watch(40))
            z = np.where(seen.saturated, np.maximum(seen.z, seen.K(pilot.x)), seen.z)
            seen = replace(seen, z=z, start=pilot.x, ceiling=np.inf)
        return prior.minimise(seen, method, watch)

    def reach(self, ndim: int) -> Shape:
        return self.blur.reach(ndim)

    def sample(self, z: Any) -> Array:
        return self.blur.sample(z)


@dataclass(frozen=True)
class MicroscopeDeconvolution(Deconvolution):
    settled = Formulation.settled

    floor: float = 0.0  # the least value of the image

    def box(self, seen: Observation, limits: Range, black: float) -> Box | None:
        light = Box(self.floor - black if self.floor else max(-black, 0))
        return super().box(seen, limits, black) or light

    def reach(self, ndim: int) -> Shape:
        return tuple(min(r, HAZE) for r in self.blur.reach(ndim))
