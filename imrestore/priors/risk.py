"""The squared error of a denoiser, estimated without the clean picture by Monte Carlo SURE.

From Ramani, Blu and Unser, "Monte-Carlo SURE: a black-box optimization of regularization
parameters for general denoising algorithms".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from imrestore.image.arrays import Array, total
from imrestore.image.missing import filled, missing_in
from imrestore.image.sampling import blocks
from imrestore.noise import Gaussian, Noise
from imrestore.noise.lambda_rules import LEAST_NOISE
from imrestore.noise.models import Model
from imrestore.operators import Identity
from imrestore.priors.observation import Observation

SPACING = 1.3  # between the values of λ that the search tries
SIDE, SEAM = 64, 4  # of the blocks that are put side by side, and of the rim that does not count
UNEVENEST = 4.0  # spectrum on which it works. Wider noise is too much like the picture.


@dataclass(frozen=True)
class Evidence:
    """What a prior is tuned on. `tv_lambda` is what the rule of thumb gives for TV."""

    sample: Array
    model: Model
    noise: Noise
    scale: float
    direct: bool  # K is the identity
    noise_weighted: bool  # as in Observation
    spacing: tuple[float, ...] | None
    tv_lambda: float

    @property
    def channels(self) -> int:
        return self.sample.shape[1]

    @property
    def has_risk(self) -> bool:
        noise = self.noise
        random = self.direct and noise.sigma > 0 and not noise.has_outliers
        return random and self.sample.size >= 1024 and noise.profile_for(1).unevenness < UNEVENEST


class Risk:
    """On a part of the sample, which is larger if the denoiser is `quick`, or `count` blocks."""

    def __init__(self, evidence: Evidence, quick: bool, count: int | None = None) -> None:
        noise, scale, quadratic = evidence.noise, evidence.scale, evidence.model.law is Gaussian
        count = count or (20 if quick else 7)
        strip = np.concatenate(list(evidence.sample - noise.black), axis=-1)
        parts = blocks(strip, SIDE, count, max(count // 7, 1) << 15)
        counted = np.ones(parts.shape[-2:], np.float32)
        if len(parts) > 1 and min(counted.shape) > 4 * SEAM:
            counted = np.pad(counted[SEAM:-SEAM, SEAM:-SEAM], SEAM)
        z, self._counted = np.concatenate(list(parts), axis=-1), np.tile(counted, len(parts))
        # On the unit scale, where float32 is safe. The likelihoods must keep their zero.
        if (missing := missing_in(z)) is not None:
            z, self._counted = filled(z, missing), self._counted * ~missing
        centre = float(z.mean()) if quadratic else 0.0
        z = ((z - centre) / scale).astype(np.float32)
        profile = noise.profile_for(len(z)).in_units(centre, scale)
        noise = replace(noise, sigma=max(noise.sigma / scale, LEAST_NOISE), profile=profile)
        self._probe = noise.profile_for(len(z)).drawn(z, np.random.default_rng(0))
        seen = Observation(z, Identity(z.shape), z, model=evidence.model, noise=noise)
        seen = replace(seen, noise_weighted=evidence.noise_weighted, spacing=evidence.spacing)
        nudged = z + 0.1 * self._probe
        self._both = seen, replace(seen, z=nudged, start=nudged)
        self._unit, self._steps = (scale if quadratic else 1), 20 if quadratic and quick else 100

    def __call__(self, denoised: Callable[[Observation, float, int], Array], lam: float) -> float:
        """Up to a constant. `denoised` takes λ and a number of iterations."""
        z = self._both[0].z
        x, other = (denoised(seen, lam * self._unit, self._steps) for seen in self._both)
        return total(self._counted * ((x - z) ** 2 + 2 * self._probe * (other - x) / 0.1))

    def least(
        self, denoised: Callable[[Observation, float, int], Array], guess: float
    ) -> tuple[float, float]:
        """The least risk, and its λ."""
        risks = {step: self(denoised, guess * SPACING**step) for step in (-1, 0, 1)}
        while (best := min(risks, key=risks.__getitem__)) in (min(risks), max(risks)):
            if abs(best) == 6:
                return risks[best], guess * SPACING**best
            further = best + (1 if best > 0 else -1)
            risks[further] = self(denoised, guess * SPACING**further)
        below, middle, above = (risks[best + i] for i in (-1, 0, 1))
        shift = (below - above) / (2 * (below - 2 * middle + above) or 1)
        return middle, guess * SPACING ** (best + shift)
