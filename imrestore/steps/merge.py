"""`merge`: the noise that is left in the mean of several frames is removed."""

from dataclasses import replace

import numpy as np

from imrestore.config.schema import Settings
from imrestore.diagnosis import Diagnosis, of_picture
from imrestore.functions import Box
from imrestore.images.arrays import Array
from imrestore.images.missing import filled, missing_in
from imrestore.images.pixels import linear, srgb
from imrestore.images.sampling import blocks
from imrestore.interface.options import NOISE, Option
from imrestore.noise import Camera
from imrestore.noise.estimate import estimated
from imrestore.priors.observation import Observation
from imrestore.priors.smoothing import smoothed
from imrestore.steps.base import Input, Shots
from imrestore.steps.denoise import Denoise, Denoising
from imrestore.steps.minimisation import Range
from imrestore.steps.plan import Place, Plan
from imrestore.steps.points import KeepPoints
from imrestore.steps.policy import Policy

LOUDER = 4  # by which faint noise is amplified, for the estimator to notice it
DARK = 0.03  # the light under which a sensor's own noise outweighs that of the photons


class Merge(Denoise):
    """Its shot is the mean already, which `burst.stacking` makes while the files are read."""

    options = (
        Option(
            "base",
            "FILE",
            "The shot to align to, or a stack's frame from 0. Default: the sharpest.",
        ),
        NOISE,
    )
    examples = ("shot*.jpg -o merged.jpg", "lights/ --base lights/3.fits -o stack.fits")
    input, uses_time = Input.BURST, False

    def __init__(self, settings: Settings, base: str | None = None) -> None:
        super().__init__(settings)  # the base is chosen while the files are read

    def diagnose(self, shots: Shots, policy: Policy) -> Diagnosis:
        shot, mean = shots[0], shots[0].mean
        assert mean
        scaled = _roots if mean.bent else np.asarray
        found = of_picture(shot, None, sampled=lambda z: scaled(blocks(z)))
        noise = self.noise_in(probe := scaled(mean.probe))
        if not (noise.sigma or self.law):  # the probe has noise alone, however faint
            ground = np.array([[smoothed(c, 3.0) for c in filled(b, missing_in(b))] for b in probe])
            louder = estimated(ground + LOUDER * (probe - ground)).profile
            noise = Camera.of(louder.scaled(1 / LOUDER)) if louder.sigma else noise
        if noise.profile:  # the mean has no bias from a tone curve or from clipping
            noise = replace(noise, profile=replace(noise.profile, tone=None))
        return replace(found, noise=noise)

    def plans(self, shots: Shots, diagnosis: Diagnosis, policy: Policy) -> list[Plan]:
        shot, mean = shots[0], shots[0].mean
        assert mean
        first = Plan(name="merge", shape=shot.shape, found=mean.remarks, action="merged them")
        solver = replace(self.plan(shots, diagnosis, policy), variance=mean.variance)
        if mean.bent:
            return [first, replace(solver, formulation=_OnRoots(), limits=solver.limits or (0, 1))]
        return [first, solver, KeepPoints(self.settings).plan(shots, diagnosis, policy)]


class _OnRoots(Denoising):
    """sRGB makes the noise of shadows strong and lopsided. On the roots of the light it is even."""

    def observation(self, z: Array, dtype: type, boundary: str, place: Place | None) -> Observation:
        return super().observation(_roots(z), dtype, boundary, place)

    def box(self, seen: Observation, limits: Range, black: float) -> Box | None:
        return super().box(seen, limits and tuple(_roots(np.array(limits)).tolist()), black)

    def picture(self, image: Array, seen: Observation, limits: Range) -> Array:
        return super().picture(srgb(image.clip(0) ** 2 - DARK), seen, limits)


def _roots(values: Array) -> Array:
    return np.sqrt(np.maximum(linear(values) + DARK, 0))


STEP = Merge
