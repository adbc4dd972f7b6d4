"""What a camera's deblurring and a microscope's share: z = K x + noise, where K is the blur."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imrestore.blur.diagnosis import Blur
from imrestore.blur.model import BlurModel
from imrestore.blur.saturation import Clipped
from imrestore.config import Settings
from imrestore.image.arrays import Array, Shape
from imrestore.noise import Noise
from imrestore.priors.observation import Observation
from imrestore.steps.deblur.patchwork import Patchwork
from imrestore.steps.minimisation import Formulation, Minimisation
from imrestore.steps.plan import Place
from imrestore.steps.variational import Variational

PUBLISHED = ("l2-tv", "l1-tv-deblur", "rayleigh")  # models that stay exactly as in their papers


@dataclass(frozen=True)
class Deconvolution(Formulation):
    """Makes the blur the operator of the data term, for each tile."""

    blur: BlurModel
    ceiling: float | None = None  # a value from here on says only that K x is at least so bright

    def observation(self, z: Array, dtype: type, boundary: str, place: Place | None) -> Observation:
        columns = (place.corner[-1], place.whole[-1]) if place else None
        observed = self.blur.observation(z.astype(dtype, copy=False), boundary, columns)
        if self.ceiling is None:
            return observed
        return Clipped(**vars(observed), ceiling=float(np.array(self.ceiling, dtype)))

    def reach(self, ndim: int) -> Shape:
        return self.blur.reach(ndim)

    def sample(self, z: Any) -> Array:
        return self.blur.sample(z)


class DeconvolutionStep(Variational):
    """A step that undoes a blur which is known by now."""

    name = "deblur"
    action = "undid the blur"
    takes_blur = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        # With lambda given, the user has weighed the data, and the PSF is taken as exact.
        self.doubts_psf = self.lam is None
        # Light is not negative, and a sensor clips it. The papers' energies know neither.
        self.has_bounds = settings.solver_name == "auto" and settings.model.name not in PUBLISHED

    def noise_below_ceiling(self, ceiling: float | None, sample: Array) -> Noise:
        """Estimates the noise of a sample whose values are clipped at the `ceiling`."""
        noise = self.noise_in(sample)
        clipped = sample >= (ceiling or np.inf)
        if noise.is_even or not clipped.any():
            return noise
        # The rims of clipped areas would pass for the noise of highlights.
        return self.noise_in(np.where(clipped, np.nan, sample))

    def with_psf_and_layout(self, plan: Minimisation, blur: Blur) -> Minimisation:
        """Adds the PSF to the plan, and confines the plan to the blurred parts of the picture."""
        plan = replace(plan, psf=blur.model.psf, found=(*plan.found, *blur.model.phrases))
        if not blur.layout:
            return plan
        return Patchwork(**vars(plan), layout=blur.layout)
