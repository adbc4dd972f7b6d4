"""CT with a parallel or a fan beam. A sinogram is (1, detector, angle)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imrestore.config import ModelSettings, Settings, Stop
from imrestore.errors import RestoreError, warn
from imrestore.functions import Box
from imrestore.image.arrays import Array, Shape, shape_text
from imrestore.image.missing import filled, missing_in
from imrestore.image.sampling import shrunk
from imrestore.image.shot import Shot, pixels_of
from imrestore.noise import Gaussian, Noise
from imrestore.noise.lambda_rules import rule
from imrestore.noise.models import Model
from imrestore.operators.fan import Fan
from imrestore.operators.projection import disk
from imrestore.operators.radon import Radon
from imrestore.priors import Annealing, Prior
from imrestore.priors.observation import Observation
from imrestore.solvers.driver import Solution, Watch
from imrestore.solvers.method import Method
from imrestore.solvers.settling import Settling
from imrestore.steps import options
from imrestore.steps.base import Input, Shots
from imrestore.steps.ct import sinogram
from imrestore.steps.ct.angles import angles_from
from imrestore.steps.ct.arrangement import fan_distance
from imrestore.steps.diagnosis import Diagnosis, scale_of, with_nan
from imrestore.steps.minimisation import Formulation, Range, reweighted
from imrestore.steps.options import Option
from imrestore.steps.plan import Place, Plan, Tile
from imrestore.steps.variational import Variational

OVERHANG = 0.5  # of the detector, on each side, where an object that is too wide is sought
ROUGH_STEPS = 80
MODEL_ERROR = 0.005  # per pixel on a ray, as a share of the range: no scene is made of pixels


@dataclass(frozen=True, eq=False)
class Tomography(Formulation):
    costly_norm, settling = True, Settling(0.04)

    angles: Array
    centre: float | None
    rough: bool  # the projector's norm may be a bound
    distance: float | None = None  # as in Fan
    margin: int = 0  # pixels by which the image is wider than the detector, on each side
    foreign: Array | float = 0.0  # what the data hold besides the slice: stripes and surroundings
    reweightings: int = 0

    def operator(self, size: int) -> Radon:
        if (centre := self.centre) is not None and not 0 <= centre <= size - 1:
            raise RestoreError(f"--center {centre:g} is off the detector; give 0 to {size - 1}")
        if self.distance:
            whole = size + 2 * self.margin
            return Fan(whole, self.angles, self.distance, centre, size, rough=self.rough)
        return Radon(size + 2 * self.margin, self.angles, centre, size, rough=self.rough)

    def cleaned(self, z: Array) -> Array:
        return z - np.asarray(self.foreign, z.dtype)

    def observation(self, z: Array, dtype: type, boundary: str, place: Place | None) -> Observation:
        z, K = self.cleaned(z).astype(dtype, copy=False), self.operator(z.shape[1])
        return Observation(z, K, K.filtered_back_projection(z))

    def box(self, seen: Observation, limits: Range, black: float) -> Box:
        (low, high), inside = limits or (0, np.inf), disk(seen.start.shape[1])[None]
        return Box(np.where(inside, low, 0), np.where(inside, high, 0))

    def minimise(self, seen: Observation, prior: Prior, method: Method, watch: Watch) -> Solution:
        return reweighted(prior, seen, method, watch, self.reweightings)

    def picture(self, image: Array, seen: Observation, limits: Range) -> Array:
        return self.box(seen, limits, 0).prox(image, 1.0)


@dataclass(frozen=True, kw_only=True, eq=False)
class ScanDiagnosis(Diagnosis):
    scan: Tomography
    remarks: tuple[str, ...]


class Ct(Variational):
    """A shot with the role "typical" is a sinogram of the same scan, which then gives the axis."""

    name, action = "ct", "reconstructed it"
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
    input, tileable = Input.SINOGRAM, False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        # Whoever gives lambda for line integrals has stated the whole energy.
        from_counts = settings.degradation.flat is not None
        self.corrects = settings.model.corrections == "always" or not self.lam or from_counts
        given = settings.degradation.angles
        self.angles = None if given is None else angles_from(given, settings.limits)
        self.distance = fan_distance(settings.degradation.geometry)

    def _as_given(self, size: int, count: int) -> Tomography:
        angles = np.linspace(0, 180, count, endpoint=False) if self.angles is None else self.angles
        if len(angles) == count + 1 and not angles[:2].any():  # pandas heads a column with 0
            angles = angles[1:]
        if len(angles) != count:
            hint = "transpose it" if len(angles) == size else "correct --angles"
            hint += ", where line 1 may be a heading" * (len(angles) == count + 1)
            raise RestoreError(
                f"the sinogram, which is (detector, angle), has {count} angles but {len(angles)} "
                f"were given; {hint}"
            )
        if self.distance and self.distance < size / 2:
            raise RestoreError(
                f"the source is too near for a detector of {size} cells; give --geometry in cells"
            )
        return Tomography(angles, self.settings.degradation.center, self.automatic, self.distance)

    def diagnose(self, shots: Shots) -> Diagnosis:
        _check_plane(z := shots[0].pixels, "a sinogram")
        scan, remarks = self._as_given(z.shape[1], z.shape[2]), list[str]()
        views, peak = _complete(z)
        mends = self.corrects and self.settings.model.corrections != "never"
        if mends and (stray := sinogram.zingers(views)) is not None:
            scan, views = replace(scan, foreign=peak * stray), views - stray
            remarks.append(f"{np.count_nonzero(stray):,} zingers removed")
        if not _misread(views):
            typical = pixels_of(shots, "typical")
            typical = views if typical is None else _complete(typical)[0]
            if self.angles is None and (self.distance or sinogram.is_full_turn(typical)):
                scan = replace(scan, angles=2 * scan.angles)
                remarks.append("views over 360 degrees")
            if scan.centre is None and (at := sinogram.rotation_axis(typical, scan.angles)):
                scan = replace(scan, centre=round(at, 2))
                remarks.append(f"axis at cell {scan.centre:g}")
            if scan.distance and mends and _turns_back(scan, views):
                scan = replace(scan, distance=-scan.distance)
                remarks.append("source on the other side")
            if self.settings.model.corrections != "never":
                scan, corrections = _corrected(scan, z, self.corrects)
                remarks += corrections
        return self.diagnosis_of(scan, z, tuple(remarks))

    def diagnosis_of(
        self, scan: Tomography, z: Array, remarks: tuple[str, ...] = ()
    ) -> ScanDiagnosis:
        sample = with_nan(scan.cleaned(z)[None])
        # A projection sums about half as many bright pixels as the detector has cells.
        scale = scale_of(values := 2 * sample / sample.shape[-2])
        noise = self.noise_in(sample) if self.noise_estimator() else None
        return ScanDiagnosis(
            sample=sample, values=values, scale=scale, noise=noise, scan=scan, remarks=remarks
        )

    def noise_in(self, sample: Array) -> Noise:
        if self.law and (self.law.level is not None or not isinstance(self.law, Gaussian)):
            return self.law.fitted(sample)
        sigma = sinogram.noise_level(sample[0, 0])
        return Gaussian(sigma, sigma)

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Plan:
        assert isinstance(diagnosis, ScanDiagnosis)
        sample, scale = diagnosis.sample, diagnosis.scale
        column = (0.67 * sample.shape[-1]) ** 0.5  # the length of one of the projector's
        model_error = MODEL_ERROR * scale * sample.shape[-2] ** 0.5

        def tv_lambda(model: Model, noise: Noise) -> float:
            sigma = max(noise.sigma, model_error)
            lam = rule("ct", sigma / column / scale) / (sigma * column)
            return lam * noise.lambda_unit(float(np.nanmean(abs(sample))) or scale, sigma)

        prior, annealing = self.prior_for(), Annealing(16, 0.1, 0, False, column, model_error)
        rounds = self.settings.model.reweightings
        scan = replace(
            diagnosis.scan, reweightings=int(self.automatic) if rounds is None else rounds
        )
        plan = self.minimisation(shots[0], diagnosis, scan, prior, tv_lambda, annealing)
        return replace(plan, found=(*plan.found, *diagnosis.remarks))

    def output_shape(self, shape: Shape, simulated: bool = False) -> Shape:
        return (1, shape[1], shape[1])

    def least_bytes(self, shape: Shape, simulated: bool) -> tuple[int, str]:
        if not simulated or self.angles is None:
            return super().least_bytes(shape, simulated)
        return super().least_bytes((1, shape[1], len(self.angles)), False)[0], "give fewer --angles"

    def noiseless(self, shot: Shot) -> Array:
        _check_plane(clean := shot.pixels, "the image")
        size = clean.shape[1]
        if clean.shape[2] != size:
            raise RestoreError(
                f"a {shape_text(clean.shape[1:])} image is not square; crop or pad it"
            )
        if clean[0][~disk(size)].any():
            warn("the image is not zero outside its inscribed circle, which the scan does not see")
        count = 180 if self.angles is None else len(self.angles)
        return self._as_given(size, count).operator(size)(clean)


STEP = Ct


def _corrected(scan: Tomography, z: Array, allowed: bool) -> tuple[Tomography, list[str]]:
    """Returns the scan with its stripes and its surroundings, and which of those it has."""
    views, peak = _complete(scan.cleaned(z))
    stripes = sinogram.stripes(views, len(views) // 2 if scan.centre is None else scan.centre)
    wide = sinogram.is_truncated(views)
    if not allowed:
        if wide or stripes is not None:
            fault = "the object is wider than the detector" if wide else "it will show rings"
            warn(f"{fault}; to mend that with --lambda, add --set model.corrections=always")
        return scan, []
    if stripes is not None:
        scan = replace(scan, foreign=scan.foreign + peak * stripes[:, None])
    if wide:
        scan = replace(scan, foreign=scan.foreign + _surroundings(scan, scan.cleaned(z)))
    return scan, ["rings suppressed"] * (stripes is not None) + ["wider than the detector"] * wide


def _surroundings(scan: Tomography, z: Array) -> Array:
    """Returns the projections of what lies outside the slice, from a rough scan of all the object.

    The data hardly fix that part, so a solver would take thousands of steps over it. Its
    projections settle in a few, and they are all that the slice needs.
    """
    size = z.shape[1]
    wide = Tomography(scan.angles, scan.centre, True, scan.distance, round(OVERHANG * size))
    return wide.operator(size)(_roughly(wide, z) * ~np.pad(disk(size), wide.margin))


def _turns_back(scan: Tomography, views: Array) -> bool:
    """Returns whether a fan from the other side explains the views better. Scanners differ."""
    assert scan.distance
    factor, step = max(len(views) // 96, 1), max(len(scan.angles) // 90, 1)
    centre = ((len(views) // 2 if scan.centre is None else scan.centre) + 0.5) / factor - 0.5
    z, misfits = shrunk(views[:, ::step].repeat(factor, 1), factor)[None].astype("f"), []
    for distance in (scan.distance / factor, -scan.distance / factor):
        small = Tomography(scan.angles[::step], centre, True, distance)
        misfits.append(np.linalg.norm(small.operator(z.shape[1])(_roughly(small, z)) - z))
    return bool(misfits[1] < 0.98 * misfits[0])


def _roughly(scan: Tomography, z: Array) -> Array:
    rough = Ct(
        Settings(model=ModelSettings(reweightings=0), stop=Stop(given_tol=0, max_iter=ROUGH_STEPS))
    )
    return rough.plan([Shot(z)], rough.diagnosis_of(scan, z)).run(Tile(z)).image


def _complete(z: Array) -> tuple[Array, float]:
    """Returns the views with their gaps filled, as shares of their peak, and that peak."""
    views = filled(z, missing_in(z))[0].astype(np.float64)
    peak = float(abs(views).max()) or 1.0
    return views / peak, peak


def _misread(views: Array) -> bool:
    """Returns whether the data are not what they are taken for, and warns if so."""
    shadow = sinogram.looks_like_transmission(views)
    both = not shadow and sinogram.looks_like_transmission(views.T)
    both = both and sinogram.looks_transposed(views.max() - views)
    if shadow or both:
        warn(
            "it looks like transmission, not line integrals; give the counts with no object as "
            "--flat FILE or --flat NUMBER, or take the negative logarithm"
        )
    if turned := both or sinogram.looks_transposed(views):
        warn("it looks like (angle, detector); transpose it, so that each column is a projection")
    return shadow or turned


def _check_plane(image: Any, what: str) -> None:
    if image.ndim != 3 or image.shape[0] != 1 or image.shape[1] < 4:
        shape = shape_text(image.shape[image.shape[0] == 1 :])
        raise RestoreError(
            f"{what} must be grey, 2-D and at least 4 rows high, but this is {shape}"
        )
