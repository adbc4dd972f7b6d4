"""What is decided for an image, from a sample of it, before it is restored."""

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from imrestore.config.schema import Settings
from imrestore.errors import RestoreError
from imrestore.images.arrays import Array, spread
from imrestore.images.missing import missing_in
from imrestore.images.sampling import blocks, picture_area
from imrestore.noise import Gaussian, Noise, finest
from imrestore.noise.banding import Banding
from imrestore.noise.models import MODELS, Model
from imrestore.priors import Evidence, Prior
from imrestore.restoration.checks import doubt_units
from imrestore.restoration.task import Task
from imrestore.solvers.method import Method
from imrestore.solvers.settling import Settling


@dataclass(frozen=True)
class Plan:
    """The choices for one image. `noise` is None if nothing depends on it."""

    task: Task
    model: Model | None
    noise: Noise | None
    prior: Prior
    method: Method
    scale: float
    dtype: type
    weighed: bool  # as in Observation
    banding: Banding | None
    notes: list[str]
    seconds: float  # that choosing took

    @property
    def black(self) -> float:
        return self.noise.black if self.noise else 0.0

    @property
    def repairs(self) -> bool:
        """Whether bad pixels and banding are removed first."""
        return bool(self.noise and self.model and self.task.pictorial and not self.task.plain)

    @property
    def reported_noise(self) -> Noise | None:
        given = self.task.noise
        return given if given and (given.level is not None or not self.noise) else self.noise

    @property
    def remarks(self) -> list[str]:
        """What the estimates found, beyond the noise's kind and level."""
        return [*self.notes, *self.task.remarks]


def plan_for(task: Task, z: Any) -> Plan:
    """z need only give its parts when indexed, so it may be larger than memory."""
    started, task = time.perf_counter(), task.calibrated(z)
    settings, sample = task.settings, _with_nan(task.sample(z))
    scale, dtype = _measure(task.values(sample), settings)
    doubt_units(sample, task.noise, settings.model.range)
    sampled = task.sample
    if task.pictorial and task.estimates and (area := picture_area(z)):
        inner = _with_nan(blocks(z, within=area))
        if np.isfinite(inner).any():
            sample, sampled = inner, partial(blocks, within=area)
    (model, noise), banding = task.identify(sample), None
    mends = model and noise and task.pictorial and not task.plain and not noise.has_outliers
    # Strong bands hide the grain from its estimate, but they cancel in mixed differences.
    if mends and noise and (found := Banding.found_in(z, _deviation(noise) or finest(sample))):
        even = sample - np.sum([*map(sampled, found.layers(z.shape))], axis=0, dtype=sample.dtype)
        if _deviation((identified := task.identify(even))[1]):
            (model, noise), banding, sample = identified, found, even
    prior = task.prior_for(sample, scale).measured(_with_nan(task.values(sample)))
    weighed, notes = False, noise.remarks() if noise else []
    if model and noise:
        if mends:
            notes += [str(banding)] if banding else []
            if noise.defective:  # or the bad pixels would count as detail that is worth keeping
                sample = np.stack([noise.repaired(b) for b in sample - noise.black]) + noise.black
            # Under the quadratic term, the weights can follow any grain and still keep the light.
            model, weighed = (
                (MODELS[Gaussian().model(True)], True) if task.direct else (model, False)
            )
        if (tables := task.origin.quantisation) is not None and not (
            task.noise or noise.has_outliers
        ):
            noise = noise.compressed(tables, task.origin.subsampling, sample.shape[1])
            notes += ["JPEG artefacts"]
        if task.direct and not (noise.sigma or noise.level or task.noise or prior.lam):
            mild = float(f"{scale / 50:.1g}")  # 16-bit data often span little of their range
            notes += [f"found nothing to remove; to insist, give --noise gaussian:{mild:g}"]
        rule = task.tv_lambda(sample, model, noise, scale)
        evidence = Evidence(sample, model, noise, scale, task.direct, weighed, task.spacing, rule)
        prior = prior.tuned(evidence)
    prior = replace(prior, lam=prior.lam and prior.lam / settings.model.strength)
    stop = settings.stop
    free = stop.given_tol is None and stop.rule == "auto" and not task.plain
    limits = (stop.rule, stop.tol, stop.max_iter, Settling(task.settled) if free else None)
    method = Method(settings.solver_name, settings.solver_parameters, *limits)
    seconds = time.perf_counter() - started
    return Plan(task, model, noise, prior, method, scale, dtype, weighed, banding, notes, seconds)


def _deviation(noise: Noise | None) -> float:
    return noise.grain_for(1).deviation if noise else 0.0


def _with_nan(sample: Array) -> Array:
    """In place of infinity, since NaN spreads silently."""
    return sample if (missing := missing_in(sample)) is None else np.where(missing, np.nan, sample)


def _measure(values: Array, settings: Settings) -> tuple[float, type]:
    """The range of the values, and the float type that holds them well enough."""
    missing = missing_in(values)
    finite = values if missing is None else values[~missing]
    if not finite.size:
        raise RestoreError("every pixel is missing: masked, NaN or infinite; check the input")
    largest = max(-float(finite.min()), float(finite.max()))
    if largest and not 1e-30 < largest < 1e30:
        raise RestoreError(
            f"values of size {largest:.0e} are too extreme; rescale them, or mark gaps as NaN"
        )
    scale, precision, stop = spread(finite), settings.precision, settings.stop
    if precision != "auto":
        return scale, np.dtype(precision).type
    # With no iterations at all, the input should come back to the last bit.
    demanding = 0 < stop.tol < 1e-6 or stop.max_iter == 0
    benign = 1e-6 < scale < 1e6 and largest < 100 * scale
    return scale, np.float32 if benign and not demanding else np.float64
