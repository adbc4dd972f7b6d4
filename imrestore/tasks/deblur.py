"""Deblurring: the operator is a convolution, given or found, or a blur that varies."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from msgspec import structs

from imrestore.blurs import blind
from imrestore.blurs.fluorescence import Quadratic, floor_of, quadratic_lambda
from imrestore.blurs.given import GivenBlur
from imrestore.blurs.model import BlurModel
from imrestore.blurs.regions import Regions
from imrestore.blurs.saturation import GLARE, NIGHT, Clipped, ceiling_of, has_blown_highlights
from imrestore.blurs.shapes import widest_to_find
from imrestore.blurs.simpler import simplest
from imrestore.blurs.spectra import Spectra
from imrestore.blurs.support import trimmed
from imrestore.blurs.verdict import Verdict, judged
from imrestore.config.schema import Settings, Stop
from imrestore.errors import ConfigError, RestoreError, warn
from imrestore.functions import Box
from imrestore.images.arrays import Array, Shape, shape_text
from imrestore.images.sampling import blocks, planes
from imrestore.noise import Camera, Gaussian, Noise
from imrestore.noise.models import Model
from imrestore.priors import Annealing, Denoiser, Prior, TotalVariation
from imrestore.priors.observation import Observation
from imrestore.restoration.task import Task
from imrestore.solvers.driver import Solution, Watch
from imrestore.solvers.method import Method

# fitting/blind_rules.py fits these two.
MISFIT = 0.75  # how much of the misfit in the spectrum acts as noise
GUESSWORK = 0.04  # what the error of a PSF that was found adds, against the picture's contrast
PUBLISHED = ("l2-tv", "l1-tv-deblur", "rayleigh")  # models that stay as their papers have them
HAZE = 8  # pixels, past which a microscope spreads only faint light
NO_BLUR = BlurModel(np.ones((1, 1)))


class Deblur(Task):
    name, tileable, takes_blur = "deblur", True, True
    annealing = Annealing(8, 0, 0, data_last=False, noise_level=0.287, trust=0.242)
    settled = 0.04  # its slowest errors are too fine to count
    least_sigma = 0.0  # the noise that the PSF's error amounts to
    ceiling: float | None = None  # values from here on are clipped
    nonnegative, glare = False, 0.0
    floor: float | None = None  # the least value of a microscope's image
    idle = False  # there is no blur to remove

    def __init__(self, settings: Settings, spacing: tuple[float, ...] | None = None) -> None:
        super().__init__(settings, spacing)
        blur = settings.degradation.blur
        self.widest = widest_to_find(blur)
        self.given = None if self.widest else GivenBlur(blur, settings.limits, self.spacing)
        self._use(NO_BLUR)

    def _use(self, blur: BlurModel) -> None:
        self.blur, self.psf, self.sharpness = blur, blur.psf, blur.sharpness

    def calibrated(self, z: Any) -> Self:
        task = copy.copy(self)
        if self.given:
            task._use(blur := self.given.fitted(self.origin, z.shape, bool(self.prior.lam)))
            task.remarks = blur.remarks
            blur.check_fits(z.shape[1:])
            if blur.of_microscope and self._free and self._open_prior:
                return task._for_microscope(z)
        elif self.widest:
            task._find_blur(z, self.widest)
        if not (task.idle or self.prior.lam):
            task._allow_for_reality(z)
        return task

    @property
    def _free(self) -> bool:
        """Whether we may add to the energy: no solver is named, and no model of the papers."""
        return self.settings.solver_name == "auto" and not (
            self.model and self.model.name in PUBLISHED
        )

    @property
    def _open_prior(self) -> bool:
        return self.settings.model.prior == "auto" or self.prior.is_all_purpose

    def _for_microscope(self, z: Any) -> Self:
        self.prior, self.settled = Quadratic(self.prior.lam), Task.settled
        if self.boundary == "unknown":  # the haze reaches too far to solve for its source
            self.boundary, self.remarks = "reflect", [*self.remarks, "edges mirrored"]
        self.floor = floor_of(sample := self.sample(z))
        self.ceiling = None if self.prior.lam else ceiling_of(sample)
        return self

    def noise_in(self, sample: Array, given: Noise | None) -> Noise:
        noise = super().noise_in(sample, given)
        clipped = sample >= (self.ceiling or np.inf)
        if not noise.is_even and clipped.any():  # their rims would pass for the noise of highlights
            noise = super().noise_in(np.where(clipped, np.nan, sample), given)
        if self.floor is None or given or noise.has_outliers or isinstance(noise, Gaussian):
            return noise
        # Under Poisson's term, the prior would move light from bright spots to faint ones.
        return Camera(noise.sigma, noise.sigma, noise.black, noise.grain, noise.defective)

    def _find_blur(self, z: Any, widest: int) -> None:
        if z.ndim > 3:
            raise RestoreError("a volume's blur cannot be found; give it with --blur, or --slices")
        if min(z.shape[1:]) < blind.COARSEST:
            raise RestoreError(
                f"deblur needs the blur of a picture as small as {shape_text(z.shape[1:])}; give "
                "one, such as --blur motion:15,30"
            )
        regions = Regions.of(blocks(z, blind.REGION, 16, blind.WHOLE_UP_TO))
        sigma, guesswork = regions.sigma, GUESSWORK * regions.contrast
        psf = blind.estimated_psf(regions, sigma, widest, blind.Tuning())
        verdict = judged(psf, regions.grey, max(sigma, guesswork))
        if verdict is Verdict.BLURRED:
            images = regions.best(blind.REGION, blind.REGION**2).grey
            psf, name = simplest(psf, images, min(widest, *z.shape[1:]))
            if max(psf.shape) >= widest - 1:
                warn(
                    f"the blur fills its bound of {widest} pixels, and may be wider; "
                    f"try --blur auto:{2 * widest}"
                )
            self._use(BlurModel(psf))
            self.remarks = [f"blur estimated as {name}" if name else "blur estimated"]
            self.least_sigma = guesswork
            return
        if verdict is Verdict.UNEVEN:
            warn(
                "no single blur explains this picture, as with a moving subject or shallow focus, "
                "so it is left as it is; crop it to the blurred part, or give --blur"
            )
        self.remarks = ["already sharp, so unchanged" if verdict is Verdict.SHARP else "unchanged"]
        self.idle, self.settings = True, structs.replace(self.settings, stop=Stop("auto", 0, 0))

    def _allow_for_reality(self, z: Any) -> None:
        """A PSF has errors and needless margins, a sensor clips, and light is never negative."""
        survey = blocks(z, 128, 96, 1 << 21)  # wider than the sample, since lights are small
        ceiling, errors = ceiling_of(survey), [self.least_sigma]
        if not self.blur.varying and len(self.blur.psfs) == 1:
            self.blur = BlurModel(trimmed(self.blur.psf))
            errors.append(MISFIT * _misfit(self.blur.psf, self.sample(z), ceiling))
        if min(survey.shape[-2:]) >= blind.COARSEST and has_blown_highlights(survey):
            # A camera bends their tones, which no PSF explains and the spectrum hardly shows.
            errors.append(GUESSWORK * Regions.of(planes(survey)[:, None]).contrast)
            # In a bright picture, white is paper or sky, and not a light.
            self.glare = GLARE if errors[-1] and np.nanmedian(survey) < NIGHT else 0.0
        self.least_sigma = max(errors)
        self.annealing = self.annealing._replace(least_sigma=self.least_sigma)
        if self._free:
            self.ceiling, self.nonnegative = ceiling, not (survey < 0).any()

    def tv_lambda(self, sample: Array, model: Model, noise: Noise, scale: float) -> float:
        if self.floor is not None:
            told = bool(self.noise and self.noise.level)
            return quadratic_lambda(sample, self.blur.psfs, self.spacing, noise, told) / scale
        if not noise.has_outliers:
            noise = replace(noise, sigma=max(noise.sigma, self.least_sigma))
        return super().tv_lambda(sample, model, noise, scale)

    def observe(self, z: Array, dtype: type) -> Observation:
        columns = self.place and (self.place.corner[-1], self.place.whole[-1])
        seen = self.blur.observation(z.astype(dtype, copy=False), self.boundary, columns)
        if self.ceiling is None:
            return seen
        return Clipped(
            **vars(seen),
            ceiling=self.ceiling,
            reach=self.reach(z.ndim - 1),
            glare=self.glare,
            sigma=self.least_sigma,
        )

    def box(self, seen: Observation, black: float) -> Box | None:
        given = super().box(seen, black)
        if self.floor is not None:
            return given or Box(self.floor - black if self.floor else max(-black, 0))
        # The sample may have missed negative values.
        return given or (Box(min(-black, float(seen.z.min()))) if self.nonnegative else None)

    def minimise(self, seen: Observation, prior: Prior, method: Method, watch: Watch) -> Solution:
        if isinstance(prior, Denoiser) and isinstance(seen, Clipped) and seen.saturated.any():
            # A denoiser's data step knows no bounds, so it gets what TV puts in their place.
            pilot = TotalVariation(prior.pilot_lam).minimise(seen, Method(max_iter=40), Watch(40))
            z = np.where(seen.saturated, np.maximum(seen.z, seen.K(pilot.x)), seen.z)
            seen = replace(seen, z=z, start=pilot.x, ceiling=np.inf)
        solution = super().minimise(seen, prior, method, watch)
        return replace(solution, converged=True) if self.idle else solution

    def reach(self, ndim: int) -> Shape:
        reach = self.blur.reach(ndim)
        return reach if self.floor is None else tuple(min(r, HAZE) for r in reach)

    def sample(self, z: Any) -> Array:
        return self.blur.sample(z)

    def noiseless(self, clean: Array) -> Array:
        if not self.given:
            raise ConfigError("simulating needs the blur; give one, such as --blur motion:15,30")
        return self.given.fitted(self.origin, clean.shape, True).applied(clean, self.boundary)


def _misfit(psf: Array, sample: Array, ceiling: float | None) -> float:
    if psf.ndim > 2 or min(sample.shape[-2:]) <= max(48, 2 * max(psf.shape)):
        return 0.0
    images = planes(sample)
    return Spectra(images, psf.shape, images >= (ceiling or np.inf)).fit(psf).misfit


TASK = Deblur
