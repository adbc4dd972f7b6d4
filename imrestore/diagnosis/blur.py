"""A picture's blur, how far its PSF can be trusted, and where the sensor has clipped."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imrestore.blurs import blind
from imrestore.blurs.detection import Extent, detected
from imrestore.blurs.model import BlurModel
from imrestore.blurs.regions import Regions
from imrestore.blurs.saturation import DARK, GLARE, ceiling_of, has_blown_highlights
from imrestore.blurs.simpler import simplest
from imrestore.blurs.spectra import Spectra
from imrestore.blurs.support import trimmed
from imrestore.images.arrays import Array, Shape
from imrestore.images.sampling import blocks, planes

# fitting/blind_rules.py fits these two.
MISFIT = 0.75  # how much of the misfit in the spectrum acts as noise
PSF_ERROR = 0.04  # the model error of an estimated PSF, against the picture's contrast
NO_BLUR = BlurModel(np.ones((1, 1)))


@dataclass(frozen=True, eq=False)
class Blur:
    model: BlurModel = NO_BLUR
    extent: Extent = Extent.WHOLE
    # Of this blur against none, per frequency. It is infinite for a blur that was given.
    log_likelihood_ratio: float = np.inf
    model_error: float = 0.0  # the σ of white noise that does as much harm as the PSF's error
    ceiling: float | None = None  # values from here on are clipped
    glare: float = 0.0  # the model error beside a bright light
    nonnegative: bool = False

    @property
    def is_present(self) -> bool:
        return self.extent is Extent.WHOLE


def can_be_estimated(shape: Shape) -> bool:
    return len(shape) == 3 and min(shape[1:]) >= blind.COARSEST


def estimated_blur(z: Any, widest: int) -> Blur:
    """Returns the blur of a plane, which is at most so many pixels wide."""
    regions = Regions.of(blocks(z, blind.REGION, 16, blind.WHOLE_UP_TO))
    sigma, error = regions.sigma, PSF_ERROR * regions.contrast
    psf = blind.estimated_psf(regions, sigma, widest, blind.Tuning())
    extent, ratio = detected(psf, regions.grey, max(sigma, error))
    if extent is not Extent.WHOLE:
        return Blur(NO_BLUR, extent, ratio)
    images = regions.best(blind.REGION, blind.REGION**2).grey
    psf, name = simplest(psf, images, min(widest, *z.shape[1:]))
    remark = f"blur estimated as {name}" if name else "blur estimated"
    return Blur(BlurModel(psf, remarks=(remark,)), extent, ratio, error)


def with_errors_and_clipping(blur: Blur, z: Any) -> Blur:
    """Returns the blur with what the picture shows of the PSF's error, and of the sensor."""
    sample = blocks(z, 128, 96, 1 << 21)  # wider than the usual one, since lights are small
    model, ceiling, errors, glare = blur.model, ceiling_of(sample), [blur.model_error], 0.0
    if not model.varying and len(model.psfs) == 1:
        model = BlurModel(trimmed(model.psf))
        errors.append(MISFIT * _misfit(model.psf, model.sample(z), ceiling))
    if min(sample.shape[-2:]) >= blind.COARSEST and has_blown_highlights(sample):
        # A camera bends their tones, which no PSF explains and the spectrum hardly shows.
        errors.append(PSF_ERROR * Regions.of(planes(sample)[:, None]).contrast)
        # In a bright picture, white is paper or sky, and not a light.
        glare = GLARE if errors[-1] and np.nanmedian(sample) < DARK else 0.0
    nonnegative = not (sample < 0).any()
    return replace(
        blur, model_error=max(errors), ceiling=ceiling, glare=glare, nonnegative=nonnegative
    )


def _misfit(psf: Array, sample: Array, ceiling: float | None) -> float:
    if psf.ndim > 2 or min(sample.shape[-2:]) <= max(48, 2 * max(psf.shape)):
        return 0.0
    images = planes(sample)
    return Spectra(images, psf.shape, images >= (ceiling or np.inf)).fit(psf).misfit
