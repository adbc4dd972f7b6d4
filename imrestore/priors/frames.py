"""Sparsity in a tight frame, or in wavelets."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from imrestore.errors import RestoreError
from imrestore.functions import GroupNorm
from imrestore.functions.envelope import ThresholdEnvelope
from imrestore.image.arrays import Array
from imrestore.operators import Frame
from imrestore.operators.frames import FILTERS, Wavelet
from imrestore.priors.base import ConvexPrior
from imrestore.priors.observation import Observation
from imrestore.priors.risk import Evidence
from imrestore.priors.tv import TotalVariation, lambda_like_tv
from imrestore.solvers.problem import Problem, Term

LEVEL_DECAY = 0.25  # of a frame's weights, from one level to the next coarser
WAVELET_WEIGHT = 0.25  # against 1 for TV
EDGE = 0.05  # a coefficient this large, as a share of the image's range, gets half the weight


@dataclass(frozen=True)
class FramePrior(ConvexPrior):
    """‖ΓWx‖₁ over the high-pass bands of the frame of this name."""

    pilot: Array | None = None  # Γ is small where this has edges

    def adapted_to(self, pilot: Array) -> Self:
        return replace(self, pilot=pilot)

    def _frame(self, observed: Observation, lowpass: bool) -> tuple[Frame, Array]:
        shape = observed.start.shape
        W = Frame(shape, self.name, self.levels or 1, len(shape) - 1, lowpass)
        return W, W.band_weights(observed.periodic, LEVEL_DECAY)

    def terms(self, observed: Observation) -> list[Term]:
        W, weights = self._frame(observed, lowpass=False)
        if self.pilot is not None:
            strength = np.linalg.norm(W(self.pilot), axis=1, keepdims=True)
            weights = weights / (1 + strength / (EDGE * observed.scale))
        return [Term(GroupNorm((1,) if len(observed.start) > 1 else (), weights), W)]

    def thresholding(self, observed: Observation, coefficients: Array | None) -> Problem:
        """The problem whose forward-backward step of length 1 is x⁺ = Wᵀ soft(Wx), with the
        threshold 1/λ and with what is known of x and of the `coefficients` put back.
        """
        W, weights = self._frame(observed, lowpass=True)
        if coefficients is not None and coefficients.shape != W.out_shape:
            raise RestoreError(f"the coefficients must have the frame's shape, {W.out_shape}")
        envelope = ThresholdEnvelope(weights / self.lam, coefficients)
        return Problem([(envelope, W), observed.data_term(None)], observed.start)

    def best_lambda(self, evidence: Evidence) -> float:
        return lambda_like_tv(self, evidence)

    def arrays(self, ndim: int) -> float:
        return 8 * len(FILTERS[self.name](ndim)) * (self.levels or 1)


class Framelet(FramePrior):
    name, factors = "framelet", (1.38, 1.96)


class Haar(FramePrior):
    name, factors = "haar", (0.51, 0.94)


class DirectionalHaar(FramePrior):
    name, factors = "haar-directional", (1.01, 1.22)


class WaveletDetails(ConvexPrior):
    """The L1 norm of the details of an orthogonal wavelet transform."""

    name, factors = "wavelet", (0.4, 0.71)

    def terms(self, observed: Observation) -> list[Term]:
        return [Term(GroupNorm((0,)), Wavelet(observed.start.shape, self.levels or 3))]

    def best_lambda(self, evidence: Evidence) -> float:
        return lambda_like_tv(self, evidence)

    def arrays(self, ndim: int) -> float:
        return 12


class WaveletVariation(ConvexPrior):
    """TV, plus a little of the L1 norm of wavelet details."""

    name, factors = "tv-wavelet", (1.21, 1.49)

    def terms(self, observed: Observation) -> list[Term]:
        details = Wavelet(observed.start.shape, self.levels or 3)
        return [Term(GroupNorm((0,), WAVELET_WEIGHT), details), *TotalVariation().terms(observed)]

    def best_lambda(self, evidence: Evidence) -> float:
        return lambda_like_tv(self, evidence)

    def arrays(self, ndim: int) -> float:
        return 19
