"""`merge`: the noise that is left in the mean of several frames is removed."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from imrestore.config import Settings
from imrestore.functions import Box
from imrestore.image.arrays import Array, Shape
from imrestore.image.pixels import linear, srgb
from imrestore.image.sampling import blocks
from imrestore.noise import Camera, Gaussian
from imrestore.priors.observation import Observation
from imrestore.steps.base import Input, Shots
from imrestore.steps.denoise import Denoise, Denoising
from imrestore.steps.denoise.flux import KeepFlux
from imrestore.steps.diagnosis import Diagnosis, of_picture
from imrestore.steps.merge.filters import frames_at_once
from imrestore.steps.merge.noise import DARK, is_measurable, profile_of
from imrestore.steps.minimisation import Range
from imrestore.steps.options import NOISE, Option
from imrestore.steps.plan import Place, Plan

WORKSPACE = 32 << 20  # OpenCV, and the samples of the noise
AROUND = 3.0  # pixels, over which the variance of what was removed is averaged


class Merge(Denoise):
    """Its shot is the mean already, which `stacking.py` makes while the files are read."""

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
        """The base is chosen while the files are read."""
        # Where something has moved the base stands alone, and only the best denoiser will do.
        super().__init__(self.at_best(settings))

    def least_bytes(self, shape: Shape, simulated: bool) -> tuple[int, str]:
        return int(self.measuring_bytes(shape)), "crop the frames, or reduce them"

    def measuring_bytes(self, shape: Shape) -> float:
        """The peak of aligning and averaging, which need whole frames. The number of frames does
        not matter, and the denoising afterwards can run in tiles.
        """
        per_pixel = 45 + 26 * shape[0] + (frames_at_once(shape) - 1) * (40 + 20 * shape[0])
        return per_pixel * math.prod(shape[1:]) + WORKSPACE + super().measuring_bytes(shape)

    def diagnose(self, shots: Shots) -> Diagnosis:
        shot, mean = shots[0], shots[0].mean
        assert mean
        if not is_measurable(mean.probe):
            return super().diagnose(shots)
        scaled = _roots if mean.is_srgb else np.asarray
        found = of_picture(shot, None, sampled=lambda z: scaled(blocks(z)))
        ground = ndimage.gaussian_filter(found.sample, (0, 0, 1, 1))
        probe = mean.probe / (2 * np.maximum(ground, DARK**0.5)) if mean.is_srgb else mean.probe
        if not (profile := profile_of(ground, probe)):  # the others were copies
            return replace(
                found, noise=self.law.fitted(found.sample) if self.law else Gaussian(0.0)
            )
        noise = self.law.fitted(ground + probe) if self.law else Camera.of(profile)
        return replace(found, noise=noise)

    def plans(self, shots: Shots, diagnosis: Diagnosis) -> list[Plan]:
        shot, mean = shots[0], shots[0].mean
        assert mean
        first = Plan(name="merge", shape=shot.shape, found=mean.remarks, action="merged them")
        if not is_measurable(mean.probe):  # the others hardly counted, so it is a single shot
            return [first, *super().plans(shots, diagnosis)]
        solver = replace(self.plan(shots, diagnosis), variance=mean.variance)
        if mean.is_srgb:
            return [first, replace(solver, formulation=_OnRoots(), limits=solver.limits or (0, 1))]
        return [first, solver, KeepFlux(self.settings).plan(shots, diagnosis)]


class _OnRoots(Denoising):
    """sRGB makes the noise of shadows strong and lopsided. On the roots of the light it is even."""

    def observation(self, z: Array, dtype: type, boundary: str, place: Place | None) -> Observation:
        return super().observation(_roots(z), dtype, boundary, place)

    def box(self, observed: Observation, limits: Range, black: float) -> Box | None:
        return super().box(observed, limits and tuple(_roots(np.array(limits)).tolist()), black)

    def picture(self, image: Array, observed: Observation, limits: Range) -> Array:
        # The mean of a square is the square of the mean plus the variance, which was removed.
        removed = ndimage.gaussian_filter((observed.z - image) ** 2, (0, AROUND, AROUND))
        return super().picture(srgb(image.clip(0) ** 2 + removed - DARK), observed, limits)


def _roots(values: Array) -> Array:
    return np.sqrt(np.maximum(linear(values) + DARK, 0))


STEP = Merge
