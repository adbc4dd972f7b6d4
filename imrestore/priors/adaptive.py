"""The default prior for denoising: total variation that follows the noise and the picture.

Its weight at each pixel is the noise's level there, and less where a blurred copy of the image
shows structure. Small slopes count by their square (Huber's function), so shading stays smooth and
does not break into steps. The weights are fixed before solving, so the energy is convex.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from imrestore.functions.norms import Huber
from imrestore.image.arrays import Array
from imrestore.noise.lambda_rules import LEAST_NOISE, detail
from imrestore.operators import Gradient
from imrestore.priors.base import Prior
from imrestore.priors.observation import Observation
from imrestore.priors.risk import Evidence, Risk
from imrestore.priors.smoothing import best_width, smoothed
from imrestore.priors.tv import TotalVariation
from imrestore.priors.weighting import relative_variances
from imrestore.solvers.problem import Problem, Term

# fitting/adaptive_prior.py fits these. Widths are in those of the best Gaussian filter, which is
# wide if the picture is smooth for its noise.
# λσ is a product of powers: of e, that width, σ/detail, the channels, and the noise's unevenness.
LAMBDA = [-0.287, -0.516, 0.157, -0.307, 0.0662]
FITTED = {
    "softness": 0.0265,  # the slope up to which the square holds, over σ
    "pilot": 1.63,  # the width of the blur that shows the structure
    "spread": 1.61,  # the width over which its slopes are averaged, over the pilot's
    "edge": 5.44,  # the squared slope, over that of the noise, at which the weights begin to fall
    "fall": 0.209,  # the power by which they do
    # For scenes without sharp edges, as under a microscope:
    "smooth_softness": 0.12,
    "smooth_binning": 0.749,
    "smooth_lambda": 3.14,  # over that of other scenes
}
# fitting/speckle_prior.py fits these. All but the softness are factors on those above.
SPECKLE = {"lambda": 0.72, "softness": 0.047, "pilot": 1.09, "binning": 0.43}


@dataclass(frozen=True)
class Adaptive(TotalVariation):
    name = "adaptive"
    needs_noise = True
    suits_solvers = False

    softness: float = 0.0  # Huber's threshold, over the noise's σ
    pilot: float = 1.0  # the width of the blur on the copy that the weights come from
    for_speckle: bool = False
    binning: float = 0.0  # the width of a blur on the data, which pools photons that are too few

    def tuned(self, evidence: Evidence) -> Prior:
        if evidence.noise.has_outliers:
            return TotalVariation(self.lam).tuned(evidence)
        if self.lam or not evidence.direct:
            return replace(self, lam=self.lam or evidence.tv_lambda, softness=FITTED["softness"])
        sharp, smooth = self.candidates(evidence)
        if self.for_speckle:
            return sharp.adapted_to_speckle(smooth.binning)
        assert sharp.lam and smooth.lam
        if not evidence.has_risk:
            return sharp
        risk = Risk(evidence, quick=True, count=12)
        least, lam = risk.least(sharp.denoised, sharp.lam)
        # On even noise the rule is near enough that one trial can spare the search.
        if not evidence.noise.is_even or risk(smooth.denoised, smooth.lam) < least:
            other, smooth_lam = risk.least(smooth.denoised, smooth.lam)
            if other < least:
                return replace(smooth, lam=smooth_lam)
        return replace(sharp, lam=lam)

    def candidates(self, evidence: Evidence) -> tuple["Adaptive", "Adaptive"]:
        """Sets the parameters by the fitted rules, for a scene with sharp edges and one without."""
        profile = evidence.noise.profile_for(evidence.channels)
        scale = evidence.scale
        sigma = max(profile.sigma, 1e-3 * LEAST_NOISE * scale)
        width = best_width(evidence.sample, profile)
        ratio = sigma / detail(evidence.sample, sigma, scale)
        features = (math.e, width, ratio, evidence.channels, profile.unevenness)
        lam = math.prod(f**power for f, power in zip(features, LAMBDA, strict=True)) / sigma
        pilot = min(FITTED["pilot"] * width**0.5, self.reach / 16)
        sharp = replace(self, lam=lam, softness=FITTED["softness"], pilot=pilot)
        softness = FITTED["smooth_softness"]
        binning = FITTED["smooth_binning"] * width
        lam *= FITTED["smooth_lambda"]
        return sharp, replace(sharp, lam=lam, softness=softness, binning=binning)

    def adapted_to_speckle(self, binning: float) -> "Adaptive":
        assert self.lam
        lam = self.lam * SPECKLE["lambda"]
        softness = SPECKLE["softness"]
        pilot = min(self.pilot * SPECKLE["pilot"], self.reach / 8)
        return replace(
            self, lam=lam, softness=softness, pilot=pilot, binning=binning * SPECKLE["binning"]
        )

    def problem(self, observed: Observation) -> Problem:
        if not self.binning:
            return super().problem(observed)
        z = np.stack(
            [smoothed(c, self.binning, observed.spacing, observed.periodic) for c in observed.z]
        )
        return super().problem(replace(observed, z=z))

    def terms(self, observed: Observation) -> list[Term]:
        sigma = observed.noise.sigma if observed.noise else 0
        weights = np.ones(observed.start.shape[1:], observed.start.dtype)
        if observed.direct and observed.noise:
            if self.pilot not in observed.prior_weights:
                weights *= self._weights(observed) if sigma else 0
            weights = observed.prior_weights.setdefault(self.pilot, weights)
        softness = (self.softness or FITTED["softness"]) * (sigma or 0.1 * observed.scale)
        return [Term(Huber((0, 1), weights, softness), observed.gradient)]

    def noise_weighted_terms(self, observed: Observation) -> list[Term]:
        return self.terms(observed)

    def _weights(self, observed: Observation) -> Array:
        """The noise's relative σ at each pixel, lowered where the pilot shows structure."""
        assert observed.noise
        profile = observed.noise.profile_for(len(observed.z))
        ndim = observed.z.ndim - 1
        pilot = smoothed(
            observed.start.mean(axis=0), self.pilot, observed.spacing, observed.periodic
        )
        slopes = Gradient(pilot.shape, ndim, observed.periodic, observed.spacing)(
            pilot / observed.scale
        )
        structure = np.einsum("i...,i...->...", slopes, slopes)
        del slopes
        structure = smoothed(
            structure, FITTED["spread"] * self.pilot, observed.spacing, observed.periodic
        )
        variances = relative_variances(observed)
        level = 1.0 if variances is None else variances
        # The mean squared slope of white noise after that blur.
        variance = max((profile.sigmas[0] / observed.scale) ** 2 / len(observed.z), 1e-20)
        of_noise = variance * ndim / (2 * self.pilot**2) / (4 * np.pi * self.pilot**2) ** (ndim / 2)
        excess = structure / (level * float(FITTED["edge"] * of_noise))
        return np.sqrt(level) * (1 + excess) ** -FITTED["fall"]

    def arrays(self, ndim: int) -> float:
        return 3
