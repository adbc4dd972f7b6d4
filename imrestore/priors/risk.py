"""The squared error of a denoiser, estimated without the clean picture by Monte Carlo SURE.

From Ramani, Blu and Unser, "Monte-Carlo SURE: a black-box optimization of regularization
parameters for general denoising algorithms".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from imrestore import threads
from imrestore.image.arrays import Array, total
from imrestore.image.missing import filled, missing_in
from imrestore.image.sampling import blocks
from imrestore.noise import Gaussian, Noise
from imrestore.noise.lambda_rules import LEAST_NOISE
from imrestore.noise.models import Model
from imrestore.operators import Identity
from imrestore.priors.observation import Observation

SPACING = 1.3  # the ratio between the values of λ that the search tries
MOST_STEPS = 6  # of that ratio, by which λ may move from the guess
EXTRAPOLATION = 1.5  # steps from the middle of three risks, up to which their parabola is used
SIDE = 64  # of the blocks that are put side by side
SEAM = 4  # pixels at their edges that do not count
PROBE_STEP = 0.1  # times the noise, for the finite difference that gives the divergence
MOST_UNEVENNESS = 4.0  # of the noise's spectrum. Coarser noise is too much like the picture.


@dataclass(frozen=True)
class Evidence:
    """What a prior is tuned on: a sample of the image, its noise, and the range of its values."""

    sample: Array
    model: Model
    noise: Noise
    scale: float
    direct: bool  # K is the identity
    noise_weighted: bool  # as in Observation
    spacing: tuple[float, ...] | None
    tv_lambda: float  # what the rule of thumb gives for TV

    @property
    def channels(self) -> int:
        return self.sample.shape[1]

    @property
    def has_risk(self) -> bool:
        """Whether SURE applies: to denoising, on enough pixels, with fine noise and no outliers."""
        noise = self.noise
        if not (self.direct and noise.sigma > 0) or noise.has_outliers:
            return False
        return self.sample.size >= 1024 and noise.profile_for(1).unevenness < MOST_UNEVENNESS


class Risk:
    """Estimates the squared error on `count` blocks of the sample, by default more if the denoiser
    is `quick`.
    """

    def __init__(self, evidence: Evidence, quick: bool, count: int | None = None) -> None:
        noise = evidence.noise
        scale = evidence.scale
        quadratic = evidence.model.law is Gaussian
        count = count or (20 if quick else 7)
        strip = np.concatenate(list(evidence.sample), axis=-1)
        parts = blocks(strip, SIDE, count, max(count // 7, 1) << 15)
        counted = np.ones(parts.shape[-2:], np.float32)
        if len(parts) > 1 and min(counted.shape) > 4 * SEAM:
            counted = np.pad(counted[SEAM:-SEAM, SEAM:-SEAM], SEAM)
        z = np.concatenate(list(parts), axis=-1) - noise.black
        self._counted = np.tile(counted, len(parts))
        missing = missing_in(z)
        if missing is not None:
            z = filled(z, missing)
            self._counted = self._counted * ~missing
        # On the unit scale, where float32 is safe. The likelihoods must keep their zero.
        centre = float(z.mean()) if quadratic else 0.0
        z = ((z - centre) / scale).astype(np.float32)
        profile = noise.profile_for(len(z)).in_units(centre, scale)
        noise = replace(noise, sigma=max(noise.sigma / scale, LEAST_NOISE), profile=profile)
        self._probe = noise.profile_for(len(z)).drawn(z, np.random.default_rng(0))
        observed = Observation(z, Identity(z.shape), z, model=evidence.model, noise=noise)
        observed = replace(
            observed, noise_weighted=evidence.noise_weighted, spacing=evidence.spacing
        )
        perturbed = z + PROBE_STEP * self._probe
        self._both = observed, replace(observed, z=perturbed, start=perturbed)
        self._unit = scale if quadratic else 1
        self._steps = 20 if quadratic and quick else 100

    def __call__(self, denoised: Callable[[Observation, float, int], Array], lam: float) -> float:
        """The squared error, up to a constant. `denoised` takes λ and a number of iterations."""
        z = self._both[0].z
        x, other = threads.each(
            lambda each: denoised(each, lam * self._unit, self._steps), self._both
        )
        divergence = self._probe * (other - x) / PROBE_STEP
        return total(self._counted * ((x - z) ** 2 + 2 * divergence))

    def least(
        self, denoised: Callable[[Observation, float, int], Array], guess: float
    ) -> tuple[float, float]:
        """Walks downhill from this guess at λ, until a parabola through three steps has its lowest
        point near them. It gives the risk there, and that λ.
        """
        risks = {step: self(denoised, guess * SPACING**step) for step in (0, 1)}
        way = 1 if risks[1] < risks[0] else -1
        step = max(way, 0)
        while abs(step) < MOST_STEPS:
            risks[step + way] = self(denoised, guess * SPACING ** (step + way))
            behind, here, ahead = (risks[step + i * way] for i in (-1, 0, 1))
            slope, curvature = (ahead - behind) / 2, ahead - 2 * here + behind
            if -slope <= EXTRAPOLATION * curvature:
                shift = -slope / (curvature or 1)
                return here + slope * shift / 2, guess * SPACING ** (step + way * shift)
            step += way
        return risks[step], guess * SPACING**step
