"""Parallel-beam CT. A sinogram is (1, detector, angle)."""

import copy
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from imrestore.config.schema import Limits, Settings, Stop
from imrestore.errors import ConfigError, RestoreError, warn
from imrestore.functions import Box
from imrestore.images.arrays import Array, Shape, shape_text
from imrestore.images.missing import filled, missing_in
from imrestore.instruments import sinogram
from imrestore.kernels.radon import disk
from imrestore.noise import Gaussian, Noise
from imrestore.noise.lambda_rules import rule
from imrestore.noise.models import Model
from imrestore.operators.radon import Radon
from imrestore.parsing import number
from imrestore.priors import Annealing, Denoiser, Prior
from imrestore.priors.observation import Observation
from imrestore.restoration import restore
from imrestore.restoration.plan import plan_for
from imrestore.restoration.task import Task
from imrestore.solvers.driver import Watch

OVERHANG = 0.5  # of the detector, on each side, where an object that is too wide is sought
ROUGH_STEPS = 80
MOST_ANGLES = 1_000_000
MODEL_ERROR = 0.005  # per pixel on a ray, as a share of the range: no scene is made of pixels


class Ct(Task):
    name, settled = "ct", 0.04
    margin = 0  # pixels by which the image is wider than the detector, on each side
    foreign: Array | None = None  # what the data hold besides the slice: stripes and surroundings

    def __init__(
        self,
        settings: Settings,
        spacing: tuple[float, ...] | None = None,
        typical: Array | None = None,
    ) -> None:
        """`typical` is a sinogram of the same scan, which then gives the axis."""
        super().__init__(settings, spacing)
        given = settings.degradation.angles
        self.angles = None if given is None else angles_from(given, settings.limits)
        self.centre, self.typical = settings.degradation.center, typical

    def calibrated(self, z: Any) -> Self:
        _check_plane(z, "a sinogram")
        task, remarks, (views, peak) = copy.copy(self), [], _complete(z)
        angles = self._angles_for(*views.shape)
        if _misread(views):
            return self
        typical = views if self.typical is None else _complete(self.typical)[0]
        if self.angles is None and sinogram.is_full_turn(typical):
            task.angles = angles = 2 * angles
            remarks.append("views over 360 degrees")
        if self.centre is None and (centre := sinogram.rotation_axis(typical, angles)) is not None:
            task.centre = round(centre, 2)
            remarks.append(f"axis at cell {task.centre:g}")
        task.remarks, wanted = remarks, self.settings.model.corrections
        if wanted == "never":
            return task
        stripes = sinogram.stripes(views, len(views) // 2 if task.centre is None else task.centre)
        wide = sinogram.is_truncated(views)
        # Whoever gives lambda for line integrals has stated the whole energy.
        if wanted == "auto" and self.prior.lam and self.settings.degradation.flat is None:
            if wide or stripes is not None:
                fault = "the object is wider than the detector" if wide else "it will show rings"
                warn(f"{fault}; to mend that with --lambda, add --set model.corrections=always")
            return task
        task.foreign = None if stripes is None else peak * stripes[:, None]
        if wide:
            around = _Surroundings(angles, task.centre).projections(task._cleaned(z[...]))
            task.foreign = around if task.foreign is None else around + task.foreign
        remarks += ["rings suppressed"] * (stripes is not None) + ["wider than the detector"] * wide
        return task

    def _angles_for(self, size: int, count: int) -> Array:
        angles = np.linspace(0, 180, count, endpoint=False) if self.angles is None else self.angles
        if len(angles) != count:
            hint = "transpose it" if len(angles) == size else "correct --angles"
            raise RestoreError(
                f"the sinogram, which is (detector, angle), has {count} angles but {len(angles)} "
                f"were given; {hint}"
            )
        return angles

    def operator(self, size: int, count: int) -> Radon:
        angles, centre = self._angles_for(size, count), self.centre
        if centre is not None and not 0 <= centre <= size - 1:
            raise RestoreError(f"--center {centre:g} is off the detector; give 0 to {size - 1}")
        if size**2 > self.settings.limits.pixels:
            raise RestoreError("the result would be too large; raise --set limits.pixels=N")
        return Radon(size + 2 * self.margin, angles, centre, size, rough=not self.plain)

    def noiseless(self, clean: Array) -> Array:
        _check_plane(clean, "the image")
        size = clean.shape[1]
        if clean.shape[2] != size:
            raise RestoreError(
                f"a {shape_text(clean.shape[1:])} image is not square; crop or pad it"
            )
        if clean[0][~disk(size)].any():
            warn("the image is not zero outside its inscribed circle, which the scan does not see")
        return self.operator(size, 180 if self.angles is None else len(self.angles))(clean)

    def result_shape(self, shape: Shape, simulated: bool) -> Shape:
        return (1, shape[1], shape[1])

    def sample(self, z: Any) -> Array:
        return self._cleaned(z[...])[None]

    def _cleaned(self, z: Array) -> Array:
        return z if self.foreign is None else z - self.foreign.astype(z.dtype)

    def values(self, sample: Array) -> Array:
        """A projection sums about half as many bright pixels as the detector has cells."""
        return 2 * sample / sample.shape[-2]

    def noise_in(self, sample: Array, given: Noise | None) -> Noise:
        if given and (given.level is not None or not isinstance(given, Gaussian)):
            return given.fitted(sample)
        sigma = sinogram.noise_level(sample[0, 0])
        return Gaussian(sigma, sigma)

    def prior_for(self, sample: Array, scale: float) -> Prior:
        if not isinstance(self.prior, Denoiser):
            return self.prior
        least = _model_error(sample, scale)
        return replace(self.prior, annealing=Annealing(16, 0.1, 0, False, _column(sample), least))

    def tv_lambda(self, sample: Array, model: Model, noise: Noise, scale: float) -> float:
        sigma, column = max(noise.sigma, _model_error(sample, scale)), _column(sample)
        lam = rule("ct", sigma / column / scale) / (sigma * column)
        return lam * noise.lambda_unit(float(np.nanmean(abs(sample))) or scale, sigma)

    def observe(self, z: Array, dtype: type) -> Observation:
        z, K = self._cleaned(z).astype(dtype, copy=False), self.operator(*z.shape[1:])
        return Observation(z, K, K.filtered_back_projection(z))

    def box(self, seen: Observation, black: float) -> Box:
        low, high = self.settings.model.range or (0, np.inf)
        inside = disk(seen.start.shape[1])[None]
        return Box(np.where(inside, low, 0), np.where(inside, high, 0))

    def picture(self, image: Array, seen: Observation) -> Array:
        return self.box(seen, 0).prox(image, 1.0)


class _Surroundings(Ct):
    """A rough scan of an object that is wider than the detector.

    The data hardly fix what lies outside the slice, so a solver would take thousands of steps over
    it. Its projections settle in a few, and they are all that the slice needs.
    """

    def __init__(self, angles: Array, centre: float | None) -> None:
        super().__init__(Settings(stop=Stop(given_tol=0, max_iter=ROUGH_STEPS)))
        self.angles, self.centre = angles, centre

    def calibrated(self, z: Any) -> Self:
        return self

    def projections(self, z: Array) -> Array:
        size, count = z.shape[1:]
        self.margin = round(OVERHANG * size)
        whole = restore(plan_for(self, z), z, Watch()).image
        return self.operator(size, count)(whole * ~np.pad(disk(size), self.margin))


TASK = Ct


def _complete(z: Array) -> tuple[Array, float]:
    """The views with their gaps filled, as shares of their peak, and that peak."""
    views = filled(z[...], missing_in(z[...]))[0].astype(np.float64)
    peak = float(abs(views).max()) or 1.0
    return views / peak, peak


def _misread(views: Array) -> bool:
    """Warns if the data are not what they are taken for."""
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


def _column(sample: Array) -> float:
    """The length of a column of the projector. Each angle adds the same to its square."""
    return (0.67 * sample.shape[-1]) ** 0.5


def _model_error(sample: Array, scale: float) -> float:
    return MODEL_ERROR * scale * sample.shape[-2] ** 0.5


def _check_plane(image: Any, what: str) -> None:
    if image.ndim != 3 or image.shape[0] != 1 or image.shape[1] < 4:
        shape = shape_text(image.shape[image.shape[0] == 1 :])
        raise RestoreError(
            f"{what} must be grey, 2-D and at least 4 rows high, but this is {shape}"
        )


def angles_from(given: Any, limits: Limits) -> Array:
    """In degrees, from START:STOP:COUNT, a file or an array."""
    if isinstance(given, str) and given.count(":") == 2:
        first, stop, count = (number(part, f"angles {given!r}") for part in given.split(":"))
        if count != int(count) or not 1 <= count <= MOST_ANGLES or first == stop:
            raise ConfigError(f"angles {given!r}: write START:STOP:COUNT, such as 0:180:50")
        return np.linspace(first, stop, int(count), endpoint=False)
    name = "the angles"
    try:
        if isinstance(given, str):
            from imrestore.files.records.tables import read_table

            name, given = given, read_table(Path(given), limits)
        angles = np.atleast_1d(np.squeeze(np.asarray(given, np.float64)))
    except (TypeError, ValueError) as error:
        raise ConfigError(f"{name}: {error}, or write START:STOP:COUNT") from None
    if angles.ndim != 1 or not angles.size or not np.isfinite(angles).all():
        raise ConfigError(f"{name} must be one row or one column of numbers, in degrees")
    if len(angles) > 10 and 3 < np.ptp(angles) <= 2 * np.pi:
        warn(f"{name} span only {np.ptp(angles):.2f} degrees; if those are radians, convert them")
    return angles
