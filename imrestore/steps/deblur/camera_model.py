"""The deconvolution of a photograph: z = curve(K x) + noise, where x is linear light.

The pilot is a quick solve with TV. It fills in missing and clipped data, and gives a denoiser its
start. `psf_error` explains the weights and the whitening.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from imrestore.blur.curve import GammaCurve
from imrestore.blur.saturation import Clipped
from imrestore.functions import Box
from imrestore.image.arrays import Array, length, thinned
from imrestore.operators import Operator
from imrestore.operators.basis import Basis, Spectrum
from imrestore.priors import Denoiser, Prior, TotalVariation
from imrestore.priors.observation import Observation
from imrestore.solvers.driver import Solution, Watch
from imrestore.solvers.method import Method
from imrestore.solvers.settling import Settling
from imrestore.steps.compression import without_artefacts
from imrestore.steps.deblur import psf_error
from imrestore.steps.deblur.deconvolution import Deconvolution
from imrestore.steps.minimisation import Range
from imrestore.steps.plan import Place

PILOT_STEPS = 60  # at most: bright lights take so many, and other pictures settle far sooner
WIDE_RIM = 0.1  # the unknown pixels past the frame, over those within it


@dataclass(frozen=True)
class CameraDeconvolution(Deconvolution):
    """Solves for linear light, with weights and bounds for what a camera does to it."""

    of_a_camera = True
    settling = Settling(0.08, near=0.008, early_test=12)  # what converges last is too fine to see

    glare: float = 0.0  # the model's error beside a bright light, over the noise
    nonnegative: bool = False
    curve: GammaCurve = field(default_factory=GammaCurve)
    edge_error: float = 0.0  # the PSF's error beside an edge of contrast 1, over the noise
    attenuation: float = 0.0  # of the residual's low frequencies, where the PSF's error lies
    deblocks: bool = False  # a JPEG's artefacts are removed first
    pilot: TotalVariation = field(default_factory=TotalVariation)  # the pilot's prior
    pilot_share: float = 0.0  # of the pilot, blended into a denoiser's result: their errors differ

    def observation(self, z: Array, dtype: type, boundary: str, place: Place | None) -> Observation:
        z = (without_artefacts(z) if self.deblocks else z).astype(dtype, copy=False)
        observed = super().observation(self.curve.to_linear(z), dtype, boundary, place)
        if isinstance(observed, Clipped):
            ceiling = self.curve.to_linear(np.array(observed.ceiling, dtype))
            observed = replace(observed, ceiling=float(ceiling))
        weights = []
        if self.curve.gamma != 1:
            weights.append(self.curve.weights(z))
        if self.glare:
            weights.append(psf_error.weights_beside_lights(z, self.reach(z.ndim - 1), self.glare))
        if self.edge_error:
            width = max(self.blur.psf.shape)
            weights.append(psf_error.weights_beside_edges(z, width, self.edge_error))
        if not weights:
            return observed
        return replace(observed, data_weights=math.prod(weights) * np.ones_like(z))

    def box(self, observed: Observation, limits: Range, black: float) -> Box | None:
        if limits:
            low, high = self.curve.to_linear(np.array(limits)).tolist()
            return super().box(observed, (low, high), black)
        # The sample may have missed negative values.
        return Box(min(-black, float(observed.z.min()))) if self.nonnegative else None

    def picture(self, image: Array, observed: Observation, limits: Range) -> Array:
        if self.curve.gamma != 1:
            image = self.curve.to_stored(image)
        image = super().picture(image, observed, None)
        return image.clip(*limits) if limits else image

    def minimise(
        self, observed: Observation, prior: Prior, method: Method, watch: Watch
    ) -> Solution:
        if not method.max_iter:
            return prior.minimise(observed, method, watch)
        is_linear = self.curve.gamma == 1 and not _is_clipped(observed)
        if isinstance(prior, Denoiser) and (self.attenuation or self.pilot_share or not is_linear):
            return self._plug_and_play(observed, prior, method, watch)
        if not self.attenuation:
            return prior.minimise(observed, method, watch)
        return self._minimise_whitened(observed, prior, method, watch)

    def _minimise_whitened(
        self, observed: Observation, prior: Prior, method: Method, watch: Watch
    ) -> Solution:
        # Whitening mixes neighbouring data, so all must have a value. It also slows the scene past
        # the frame from settling, which matters if that is much of the picture.
        if observed.start.size > (1 + WIDE_RIM) * observed.z.size:
            patient = self.settling._replace(early_test=0)
            observed = _completed(observed, _pilot_image(observed, prior, patient))
        elif _has_gaps(observed):
            estimate = _pilot_image(observed, prior, self.settling)
            method = _after_pilot(method, thinned((estimate - observed.start)[:, *observed.frame]))
            observed = _completed(observed, estimate)
        watch = watch.through(lambda x: x[psf_error.INNER])
        solution = prior.minimise(psf_error.whitened(observed, self.attenuation), method, watch)
        return replace(solution, x=solution.x[psf_error.INNER])

    def _plug_and_play(
        self, observed: Observation, prior: Denoiser, method: Method, watch: Watch
    ) -> Solution:
        """Starts from TV's result, since a denoiser knows neither clipping nor linear light."""
        tv = replace(self.pilot, lam=prior.pilot_lam)
        solution = self.minimise(observed, tv, _pilot_method(self.settling), Watch(PILOT_STEPS))
        observed = _completed(observed, tv.image(solution.x, observed))
        if self.glare and observed.data_weights is not None:
            # A denoiser takes the ripples beside a light for a texture, so trust them even less.
            width = max(self.blur.psf.shape)
            beside = psf_error.weights_beside_edges(observed.z, width, 2 * self.edge_error)
            observed = replace(observed, data_weights=observed.data_weights * beside)
        slope = self.curve.weights(self.curve.to_stored(observed.z))
        inner: Any = ...
        if self.attenuation:
            observed = psf_error.whitened(observed, self.attenuation)
            inner = psf_error.INNER
        if self.curve.gamma != 1:
            observed = _linearised(observed, self.curve, slope)

        def in_light(x: Array) -> Array:
            """Blends in the pilot, drops any margin from whitening, and undoes the tone curve."""
            return self.curve.to_linear((x + self.pilot_share * (observed.start - x))[inner])

        prior = replace(prior, annealing=prior.annealing._replace(piloted=False))
        solution = prior.minimise(observed, method, watch.through(in_light))
        return replace(solution, x=in_light(solution.x))


def _pilot_method(settling: Settling) -> Method:
    return Method(tol=1e-4, max_iter=PILOT_STEPS, settling=settling)


def _pilot_image(observed: Observation, prior: Prior, settling: Settling) -> Array:
    solution = prior.minimise(observed, _pilot_method(settling), Watch(PILOT_STEPS))
    return prior.image(solution.x, observed)


def _after_pilot(method: Method, change: Array) -> Method:
    """Lets the pilot's `change` to the picture count towards settling. Measured from its own start
    alone, the next run would have to be many times more exact.
    """
    if not method.settling:
        return method
    distance = length(change) / change.size**0.5
    return replace(method, settling=method.settling._replace(pilot_distance=distance))


def _is_clipped(observed: Observation) -> bool:
    return isinstance(observed, Clipped) and bool(observed.saturated.any())


def _has_gaps(observed: Observation) -> bool:
    """Whether some of the data are missing or clipped."""
    return _is_clipped(observed) or observed.known is not None


def _completed(observed: Observation, estimate: Array) -> Observation:
    """Starts from the estimate, whose blurred values stand in for missing and clipped data."""
    z = observed.z
    if _has_gaps(observed):
        expected = observed.K(estimate)
        if isinstance(observed, Clipped):
            z = np.where(observed.saturated, np.maximum(z, expected), z)
        if observed.known is not None:
            z = np.where(observed.known, z, expected)
    observed = replace(observed, z=z, start=estimate)
    return replace(observed, ceiling=np.inf) if isinstance(observed, Clipped) else observed


def _linearised(observed: Observation, curve: GammaCurve, slope: Array) -> Observation:
    """Restates the problem in the picture's stored values, to first order about its start.

    `slope` is that of the stored values against the light, at each datum.
    """
    assert observed.data_weights is not None
    start = curve.to_stored(observed.start)
    K = _Tangent(observed.K, 1 / curve.weights(start), slope)
    z = K(start) + slope * (observed.z - observed.K(observed.start))
    box = observed.box
    if box:
        box = Box(*curve.to_stored(np.array([box.low, box.high])).tolist())
    weights = observed.data_weights / slope
    return replace(observed, z=z, K=K, start=start, box=box, data_weights=weights)


class _Tangent(Operator):
    """after·K(before·x): the blur between two scalings of each pixel, which nearly cancel.

    So its spectrum is about the blur's, which is near enough for a preconditioner.
    """

    def __init__(self, K: Operator, before: Array, after: Array) -> None:
        self._K, self._before, self._after = K, before, after
        self.in_shape, self.out_shape, self.eigenbasis = K.in_shape, K.out_shape, K.eigenbasis

    def __call__(self, x: Array) -> Array:
        return self._after * self._K(self._before * x)

    def adjoint(self, y: Array) -> Array:
        return self._before * self._K.adjoint(self._after * y)

    def gram_spectrum(self, basis: Basis | None) -> Spectrum:
        return self._K.gram_spectrum(basis)._replace(exact=False)
