"""CT with a parallel or a fan beam. A sinogram is (1, detector, angle)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imrestore.config import Settings
from imrestore.errors import RestoreError, warn
from imrestore.image.arrays import Array, Shape, shape_text
from imrestore.image.shot import Shot, pixels_of
from imrestore.noise import Gaussian, Noise
from imrestore.noise.models import Model
from imrestore.operators.projection import disk
from imrestore.priors import Annealing, Learned
from imrestore.steps import options
from imrestore.steps.base import Input, Shots
from imrestore.steps.ct import mending, survey, tomography
from imrestore.steps.ct.angles import angles_from
from imrestore.steps.ct.geometry import Geometry, fan_distance
from imrestore.steps.ct.noise import effective_noise
from imrestore.steps.ct.outliers import Outliers
from imrestore.steps.ct.rough import turns_back
from imrestore.steps.ct.sinogram import completed
from imrestore.steps.diagnosis import Diagnosis, scale_of, with_nan
from imrestore.steps.options import Option
from imrestore.steps.plan import Plan
from imrestore.steps.variational import Variational

FEWEST = 12  # cells and views, with less than which the data cannot be judged


@dataclass(frozen=True, kw_only=True, eq=False)
class ScanDiagnosis(Diagnosis):
    geometry: Geometry
    foreign: Array | float  # as in Tomography
    struck: bool  # by zingers
    remarks: tuple[str, ...]


class Ct(Variational):
    """A shot with the role "typical" is a sinogram of the same scan, which gives the geometry."""

    name = "ct"
    action = "reconstructed it"
    options = (
        Option(
            "angles",
            "ANGLES",
            "START:STOP:COUNT in degrees, without STOP, or a file. Default: evenly over 180, or "
            "360 for a fan.",
            key="degradation.angles",
        ),
        Option(
            "center",
            "CELL",
            "The rotation axis on the detector, or auto (default).",
            key="degradation.center",
        ),
        Option(
            "geometry",
            "BEAM",
            "parallel (default), or fan:SOURCE,DETECTOR with their distances from the axis, "
            "in cells.",
            key="degradation.geometry",
        ),
        Option(
            "flat",
            "FILE",
            "The input is raw counts, and these are the counts with no object. Or one number.",
            key="degradation.flat",
        ),
        Option(
            "dark", "FILE", "The counts with the beam off. Or one number.", key="degradation.dark"
        ),
        *(options.MODEL, options.NOISE),
    )
    examples = (
        "sinogram.npy --angles 0:180:50 -o slice.tif",
        "scan.h5",
        "projections.tif --flat flats.tif --dark darks.tif",
    )
    input = Input.SINOGRAM
    tileable = False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        given, corrections = settings.degradation, settings.model.corrections
        # Whoever gives lambda for line integrals has stated the whole energy.
        stated = self.lam and given.flat is None
        self.mends = corrections == "always" or (corrections == "auto" and not stated)
        self.angles = None if given.angles is None else angles_from(given.angles, settings.limits)
        self.distance = fan_distance(given.geometry)

    def _as_given(self, cells: int, count: int) -> Geometry:
        angles = np.linspace(0, 180, count, endpoint=False) if self.angles is None else self.angles
        if len(angles) == count + 1 and not angles[:2].any():  # pandas heads a column with 0
            angles = angles[1:]
        if len(angles) != count:
            hint = "transpose it" if len(angles) == cells else "correct --angles"
            if len(angles) == count + 1:
                hint += ", where line 1 may be a heading"
            raise RestoreError(
                f"the sinogram, which is (detector, angle), has {count} angles but {len(angles)} "
                f"were given; {hint}"
            )
        if self.distance and self.distance < cells / 2:
            raise RestoreError(
                f"the source is too near for a detector of {cells} cells; give --geometry in cells"
            )
        return Geometry(cells, angles, self.settings.degradation.center, self.distance)

    def diagnose(self, shots: Shots) -> Diagnosis:
        z = shots[0].pixels
        _check_plane(z, "a sinogram")
        views, peak = completed(z)
        suspects = Outliers.suspected_in(views)
        shared = pixels_of(shots, "typical")
        if shared is None:
            typical = suspects.mended(views) if self.mends else views
        else:
            typical, _ = completed(shared)
            typical = Outliers.suspected_in(typical).mended(typical) if self.mends else typical
        geometry, remarks = self._surveyed(typical)
        self._check(geometry, typical)

        foreign: Array | float = 0.0
        if self.mends:
            clean, repairs = mending.mended(views, geometry, suspects)
            foreign = peak * (views - clean)
            remarks += repairs
        elif self.settings.model.corrections == "auto":
            mending.warn_of_faults(views, geometry)
        sample = with_nan((z - np.asarray(foreign, z.dtype))[None])
        values = tomography.pixel_values(sample)
        return ScanDiagnosis(
            sample=sample,
            values=values,
            scale=scale_of(values),
            noise=self.noise_in(sample) if self.noise_estimator() else None,
            geometry=geometry,
            foreign=foreign,
            struck=self.mends and bool(suspects.zingers.any()),
            remarks=tuple(remarks),
        )

    def _surveyed(self, views: Array) -> tuple[Geometry, list[str]]:
        """Returns the geometry, and phrases for the parts of it that the data gave."""
        given, remarks = self._as_given(*views.shape), []
        if self.angles is None:
            closely = self.automatic and min(views.shape) >= FEWEST
            found = survey.with_even_angles(given, views, closely)
            if found.angles[-1] in (180, 360) and closely:
                remarks.append(f"views from 0 to {found.angles[-1]:g} degrees inclusive")
            elif found.angles[-1] > given.angles[-1]:
                remarks.append("views over 360 degrees")
        else:
            found = survey.with_axis(given, views)
        if found.centre != given.centre:
            remarks.append(f"axis at cell {found.centre:g}")
        if found.distance and self.mends and turns_back(found, views):
            found = replace(found, distance=-found.distance)
            remarks.append("source on the other side")
        return found, remarks

    def _check(self, geometry: Geometry, views: Array) -> None:
        """Refuses data that fit no slice. A user who has taken charge of the run is only warned."""
        model = self.settings.model
        if min(views.shape) < FEWEST or (self.law and not isinstance(self.law, Gaussian)):
            return
        may_be_counts = self.settings.degradation.flat is None
        signed = bool(model.range and model.range[0] < 0)
        objection = survey.objection(geometry, views, may_be_counts, signed)
        if not objection:
            return
        # Trying axes near the true one is how users check it.
        tried = self.settings.degradation.center is not None and objection.slight
        if self.automatic and model.corrections == "auto" and not tried:
            raise RestoreError(f"{objection.reason}, or insist with --set model.corrections=always")
        warn(objection.reason)

    def noise_in(self, sample: Array) -> Noise:
        if self.law and (self.law.level is not None or not isinstance(self.law, Gaussian)):
            return self.law.fitted(sample)
        sigma = effective_noise(sample[0, 0])
        return Gaussian(sigma, sigma)

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Plan:
        assert isinstance(diagnosis, ScanDiagnosis)
        sample, scale, chosen = diagnosis.sample, diagnosis.scale, self.settings.model
        column = tomography.column_length(sample.shape)
        model_error = tomography.model_error(sample.shape, scale)

        def tv_lambda(model: Model, noise: Noise) -> float:
            sigma = max(noise.sigma, model_error)
            unit = noise.lambda_unit(float(np.nanmean(abs(sample))) or scale, sigma)
            return unit * tomography.tv_lambda(sample.shape, sigma, scale)

        energy = tomography.Tomography(
            diagnosis.geometry,
            diagnosis.foreign,
            rough=self.automatic,
            reweightings=chosen.reweightings or 0,
            checked=self.automatic and chosen.corrections == "auto",
        )
        if self.automatic and not self.named_prior and isinstance(diagnosis.noise, Gaussian):
            sigma = max(diagnosis.noise.sigma, model_error)
            steps = tomography.POLISH._replace(gain=column)
            polish = Learned(sigma**-2 / chosen.strength, annealing=steps)
            energy = replace(
                energy,
                reweightings=chosen.reweightings,
                zinger_size=5 * sigma if diagnosis.struck else 0,
                polish=polish,
            )
        annealing = Annealing(16, 0.1, 0, data_last=False, gain=column, least_sigma=model_error)
        plan = self.minimisation(
            shots[0], diagnosis, energy, self.prior_for(), tv_lambda, annealing
        )
        return replace(plan, found=(*plan.found, *diagnosis.remarks))

    def output_shape(self, shape: Shape, simulated: bool = False) -> Shape:
        return (1, shape[1], shape[1])

    def least_bytes(self, shape: Shape, simulated: bool) -> tuple[int, str]:
        if not simulated or self.angles is None:
            return super().least_bytes(shape, simulated)
        return super().least_bytes((1, shape[1], len(self.angles)), False)[0], "give fewer --angles"

    def noiseless(self, shot: Shot) -> Array:
        clean = shot.pixels
        _check_plane(clean, "the image")
        size = clean.shape[1]
        if clean.shape[2] != size:
            raise RestoreError(
                f"a {shape_text(clean.shape[1:])} image is not square; crop or pad it"
            )
        if clean[0][~disk(size)].any():
            warn("the image is not zero outside its inscribed circle, which the scan does not see")
        count = 180 if self.angles is None else len(self.angles)
        return self._as_given(size, count).projector()(clean)


STEP = Ct


def _check_plane(image: Any, what: str) -> None:
    if image.ndim != 3 or image.shape[0] != 1 or image.shape[1] < 4:
        shape = shape_text(image.shape[image.shape[0] == 1 :])
        raise RestoreError(
            f"{what} must be grey, 2-D and at least 4 rows high, but this is {shape}"
        )
