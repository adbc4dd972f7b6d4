"""Cartesian parallel MRI. K-space is complex (coil, row, column), and the result is a magnitude."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from imrestore.config import Settings
from imrestore.errors import ConfigError, RestoreError
from imrestore.image.arrays import Array, Shape, shape_text
from imrestore.image.shot import Shot, pixels_of
from imrestore.noise import Gaussian, Noise
from imrestore.noise.lambda_rules import rule
from imrestore.noise.models import MODELS, Model
from imrestore.operators.coils import Coils, to_complex, to_pair
from imrestore.priors import Annealing, ConvexPrior, DirectionalHaar, FramePrior, Prior
from imrestore.priors.observation import Observation
from imrestore.solvers.driver import Solution, Watch, chained
from imrestore.solvers.method import Method
from imrestore.solvers.settling import Settling
from imrestore.steps import options
from imrestore.steps.base import Input, Shots
from imrestore.steps.diagnosis import Diagnosis, scale_of, with_nan
from imrestore.steps.minimisation import Formulation, Range, reweighted
from imrestore.steps.mri import kspace, simulation
from imrestore.steps.mri.espirit import espirit_maps
from imrestore.steps.options import Option
from imrestore.steps.plan import Place, Plan
from imrestore.steps.variational import Variational

REWEIGHTINGS = 2
PILOT = Settling(0.3, near=0.03)  # when a solve may end that only gives weights


@dataclass(frozen=True, eq=False)
class ParallelImaging(Formulation):
    pixelwise = False
    costly_norm = True
    settling = Settling(0.04)

    maps: Array
    sampled: Array
    reweightings: int = 0
    shift: tuple[int, int] = (0, 0)  # that brings the centre of k-space to the middle

    @property
    def sensitivity(self) -> float:
        """The length of a column of the operator, if all of k-space were sampled."""
        return float((abs(self.maps) ** 2).sum(axis=0).mean()) ** 0.5

    def observation(self, z: Array, dtype: type, boundary: str, place: Place | None) -> Observation:
        dtype = dtype if 1e-3 < self.sensitivity < 1e3 else np.float64
        K = Coils(self.maps.astype(np.result_type(dtype, 1j)), self.sampled)
        samples: Array = to_pair(np.roll(z, self.shift, (1, 2))[:, self.sampled]).astype(dtype)
        power = (abs(self.maps) ** 2).sum(axis=0)
        start = K.adjoint(samples) / np.maximum(power, 0.01 * power.max()).astype(dtype)
        return Observation(samples, K, start)

    def box(self, observed: Observation, limits: Range, black: float) -> None:
        return None  # the range applies to the magnitude, which is clipped

    def minimise(
        self, observed: Observation, prior: Prior, method: Method, watch: Watch
    ) -> Solution:
        if not (method.settling and method.max_iter and self.reweightings):
            return reweighted(prior, observed, method, watch, self.reweightings)
        # The earlier solves only find the edges, which takes fewer iterations.
        pilot = reweighted(
            prior, observed, replace(method, settling=PILOT), watch, self.reweightings - 1
        )
        last = prior.adapted_to(pilot.x).minimise(replace(observed, start=pilot.x), method, watch)
        return chained(pilot, last)

    def picture(self, image: Array, observed: Observation, limits: Range) -> Array:
        magnitude = np.hypot(*image)
        # An FFT with no shifts starts k-space at its centre, and the image at its corner.
        for axis, (way, n) in enumerate(zip(self.shift, magnitude.shape, strict=True)):
            wave = np.moveaxis(magnitude, axis, -1).sum(axis=0) @ np.cos(
                2 * np.pi * np.arange(n) / n
            )
            if abs(way) > 0.4 * n and wave > 0:
                magnitude = np.roll(magnitude, n // 2, axis)
        return super().picture(magnitude[None], observed, limits)


@dataclass(frozen=True, kw_only=True, eq=False)
class KspaceDiagnosis(Diagnosis):
    coils: ParallelImaging


class Mri(Variational):
    name, action, default_prior = "mri", "reconstructed it", DirectionalHaar
    options = (
        Option(
            "maps", "FILE", "Coil sensitivities. Default: from the centre of k-space.", file=True
        ),
        Option(
            "mask",
            "FILE",
            "Not zero where k-space was sampled. Default: where it is not 0.",
            file=True,
        ),
        Option(
            "calibration",
            "NAME",
            "Find the coil sensitivities from the centre of k-space by: low-resolution or espirit.",
            type=Literal["low-resolution", "espirit"],
        ),
        Option(
            "coils",
            "N",
            f"How many coils --simulate scans with. Default {simulation.COILS}.",
            type=Annotated[int, Meta(ge=1, le=128)],
            default=simulation.COILS,
        ),
        options.NOISE,
    )
    examples = ("kspace.npy -o brain.tif", "kspace.npy --maps maps.npy --mask sampled.npy")
    input, tileable = Input.KSPACE, False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        if (self.model and self.model.law is not Gaussian) or (
            self.noise and not isinstance(self.noise, Gaussian)
        ):
            raise ConfigError("k-space has Gaussian noise; use the model l2-tv and gaussian noise")

    def diagnose(self, shots: Shots) -> Diagnosis:
        z = shots[0].pixels
        if z.dtype.kind != "c" or z.ndim != 3 or min(z.shape[1:]) < 4 or len(z) > z[0].size:
            raise RestoreError(
                f"k-space must be complex (coil, row, column), but this is {z.dtype} "
                f"{shape_text(z.shape)}; to start from an image, add --simulate"
            )
        given = kspace.checked_mask(pixels_of(shots, "mask"), z.shape[1:])
        sampled = np.isfinite(z).all(axis=0) & (z.any(axis=0) if given is None else given)
        if not sampled.any() or not z[:, sampled].any():
            raise RestoreError("nothing was sampled: the mask or the k-space is all zero")
        maps = kspace.checked_maps(pixels_of(shots, "maps"), z.shape)
        shift = kspace.way_to_middle(np.where(sampled, z, 0)) if self.lam is None else (0, 0)
        centred = np.roll(z, shift, (1, 2))
        sampled = np.roll(sampled, shift, (0, 1))
        calibration = self.option("calibration")
        if maps is None:
            calibrate = espirit_maps if calibration == "espirit" else kspace.estimate_maps
            maps = calibrate(centred, sampled)
        elif calibration:
            raise ConfigError("--maps and --calibration both give the coils; leave one out")
        coils = ParallelImaging(maps, sampled, shift=shift)
        values = np.hypot(*coils.observation(z, np.float64, "", None).start)
        sample = with_nan(centred[None])
        sigma = self.noise.level if self.noise else None
        sigma = kspace.estimate_sigma(sample[0], sampled) if sigma is None else sigma
        noise = Gaussian(sigma, sigma)
        scale = scale_of(values)
        return KspaceDiagnosis(sample=sample, values=values, scale=scale, noise=noise, coils=coils)

    def model_for(self, noise: Noise | None) -> Model:
        return MODELS["l2-tv"]

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Plan:
        assert isinstance(diagnosis, KspaceDiagnosis)
        prior = self.prior_for()
        given = self.settings.model.reweightings
        rounds = REWEIGHTINGS if given is None else given
        if not isinstance(prior, FramePrior):
            rounds = 0
        coils = replace(diagnosis.coils, reweightings=rounds)
        gain = coils.sensitivity
        scale = diagnosis.scale

        def tv_lambda(model: Model, noise: Noise) -> float:
            # The noise as it appears in the image sets the weight, and one rule serves all priors.
            sigma = max(noise.sigma / gain, 1e-3 * scale)
            factor = prior.factors[1] if isinstance(prior, ConvexPrior) else 1
            return rule("mri", sigma / scale) / (sigma * gain**2 * factor)

        annealing = Annealing(16, 0.06, 0, False, gain, colours=False)
        plan = self.minimisation(shots[0], diagnosis, coils, prior, tv_lambda, annealing)
        return replace(plan, found=(*plan.found, "k-space centred")) if any(coils.shift) else plan

    def output_shape(self, shape: Shape, simulated: bool = False) -> Shape:
        return (1, *shape[1:])

    def degraded(self, shots: Shots, part: int = 0) -> Shots:
        """The k-space of a clean image, with the true maps unless a calibration is asked for."""
        clean = shots[0].pixels
        if clean.ndim != 3 or len(clean) != 1:
            raise RestoreError("simulating MRI needs a grey 2-D image; convert it to one")
        self.check_degradable()
        size = clean.shape[1:]
        rng = np.random.default_rng(self.settings.degradation.seed)
        maps = kspace.checked_maps(pixels_of(shots, "maps"), size)
        sampled = kspace.checked_mask(pixels_of(shots, "mask"), size)
        maps = simulation.coil_maps(size, self.option("coils")) if maps is None else maps
        sampled = simulation.sampled_lines(size, rng) if sampled is None else sampled
        samples = Coils(maps, sampled)(to_pair(clean[0]))
        z = np.zeros(maps.shape, np.result_type(clean, 1j))
        z[:, sampled] = to_complex(self.noise.added_to(samples, rng) if self.noise else samples)
        others = [shot for shot in shots[1:] if shot.role != "maps"]
        if not self.option("calibration"):
            others.append(Shot(maps, role="maps"))
        return [shots[0].with_pixels(z), *others]


STEP = Mri
