"""What is known of a picture's blur: its PSF, where it is, the PSF's error, the tone curve and the
clipping.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imrestore.blur import blind
from imrestore.blur.candidate import Candidate
from imrestore.blur.captions import captions_in, confirmed
from imrestore.blur.crops import Crops
from imrestore.blur.curve import GammaCurve
from imrestore.blur.extent import Extent
from imrestore.blur.layout import Cell, Layout
from imrestore.blur.model import BlurModel
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.refinement import LEAST_IMPROVEMENT
from imrestore.blur.saturation import DARK, GLARE, ceiling_of, has_blown_highlights
from imrestore.blur.scoring import Hypothesis, Scorer
from imrestore.blur.spectra import Fit, Spectra
from imrestore.blur.support import trimmed
from imrestore.blur.trial import START_GAMMA
from imrestore.image.arrays import Array, Shape, Window
from imrestore.image.borders import within_frame
from imrestore.image.sampling import blocks, planes, shrunk
from imrestore.image.shot import Shot

# fitting/blind_rules.py fits these two.
MISFIT = 0.75  # how much of the misfit in the spectrum acts as noise
PSF_ERROR = 0.04  # the least model error of an estimated PSF, against the picture's contrast
NO_BLUR = BlurModel(np.ones((1, 1)))


@dataclass(frozen=True, eq=False)
class Blur:
    model: BlurModel = NO_BLUR
    extent: Extent = Extent.WHOLE
    layout: Layout | None = None  # None: the one PSF serves every pixel
    gamma: float = 1.0  # of the tone curve
    model_error: float = 0.0  # the σ of white noise that does as much harm as the PSF's error
    ceiling: float | None = None  # values from here on are clipped
    glare: float = 0.0  # the model error beside a bright light
    nonnegative: bool = False
    is_in_doubt: bool = False  # its score is barely above the bar
    may_ring: bool = False  # a free PSF has needed more than the least model error
    is_estimated: bool = False
    closest: str = ""  # if no blur is undone, the text for --blur that came closest

    @property
    def is_present(self) -> bool:
        return self.extent in (Extent.WHOLE, Extent.SUBJECT)

    @property
    def area(self) -> Window | None:
        return self.layout.area if self.layout else None

    def sample(self, z: Any) -> Array:
        """Samples blocks that are large against the PSF, from the blurred area."""
        return self.model.sample(z, self.area)


def can_be_estimated(shape: Shape) -> bool:
    return len(shape) == 3 and min(shape[1:]) >= blind.SMALLEST


def estimated_blur(shot: Shot, shape: str, widest: int, mask: Array | None) -> Blur:
    """Estimates a 2-D picture's blur, of this `shape` or "auto", up to `widest` pixels across.

    `mask` marks the blurred pixels, if the user has given one.
    """
    pyramid = _pyramid(shot, mask)
    extent, best, sharp_pixels, cells = blind.estimate(pyramid, widest, shape, mask is not None)
    if not best or extent not in (Extent.WHOLE, Extent.SUBJECT):
        return Blur(NO_BLUR, extent, closest=best.candidate.nearest_name if best else "")
    black, white = pyramid.value_range
    model_error = best.model_error * best.peak
    least_error = PSF_ERROR * pyramid.crops(1, 512, 4 * 512**2).with_gamma(1).contrast
    least_error *= best.factor  # a wide PSF was scored on a small copy, and is less exact
    name = best.candidate.name
    remarks = [f"blur estimated as {name}" if name else "blur estimated"]
    if cells:
        remarks.append(f"varying over {len(cells)} parts")
    if extent is Extent.SUBJECT:
        remarks.append("in the subject only")
    parts = tuple(Cell(window, own.candidate.psf) for window, own in cells)
    return Blur(
        BlurModel(best.candidate.psf.astype(float), remarks=tuple(remarks)),
        extent,
        Layout.of(shot.shape, pyramid.area, parts, mask, sharp_pixels, pyramid.reduction),
        best.gamma,
        (white - black) * max(model_error, least_error),
        may_ring=not name and model_error > least_error,
        is_in_doubt=best.score < LEAST_IMPROVEMENT,
        is_estimated=True,
    )


def given_blur(shot: Shot, model: BlurModel, mask: Array | None, adapts: bool) -> Blur:
    """Describes a known PSF. If the run `adapts`, it finds the frame, captions and tone curve."""
    plain = not (model.varying or model.of_microscope) and model.psf.ndim == 2
    if not (adapts and plain and can_be_estimated(shot.shape) and model.psf.min() >= 0):
        return Blur(model, layout=Layout.of(shot.shape, _area(shot, mask, False), (), mask))
    pyramid = _pyramid(shot, mask)
    gamma, captions = 1.0, None
    if pyramid.is_photograph and model.psf.size > 1:
        hypothesis = Hypothesis(Candidate(trimmed(model.psf)), START_GAMMA)
        marked = captions_in(pyramid.overview)
        hypothesis = Scorer(pyramid.masking(marked)).with_best_gamma(hypothesis)
        gamma, captions = hypothesis.gamma, confirmed(marked, pyramid, hypothesis)
    layout = Layout.of(shot.shape, pyramid.area, (), mask, captions, pyramid.reduction)
    return Blur(model, layout=layout, gamma=gamma)


def _area(shot: Shot, mask: Array | None, framed: bool = True) -> Window:
    """The window to deblur: a box around the mask, or else the picture within any frame."""
    size = shot.shape[1:]
    if mask is None:
        return within_frame(shot.pixels) if framed else tuple(slice(0, n) for n in size)
    spans = (np.flatnonzero(mask.any(axis=axis))[[0, -1]].tolist() for axis in (1, 0))
    rim = blind.SMALLEST // 2
    return tuple(
        slice(max(a - rim, 0), min(b + rim, n)) for (a, b), n in zip(spans, size, strict=True)
    )


def _pyramid(shot: Shot, mask: Array | None) -> Pyramid:
    area = _area(shot, mask)
    pyramid = Pyramid.of(shot.pixels, area)
    if mask is None:
        return pyramid
    return pyramid.masking(shrunk(~mask[area] * 1, pyramid.reduction) > 0)


def with_errors_and_clipping(blur: Blur, z: Any) -> Blur:
    """Measures the PSF's error, the clipping level and the glare of lights on the picture z."""
    # It is wider than the usual sample, since lights are small.
    sample = blocks(z, 128, 96, 1 << 21, blur.area)
    model = blur.model
    ceiling = ceiling_of(sample)
    errors = [blur.model_error]
    glare = 0.0
    if not (blur.model_error or model.varying) and len(model.psfs) == 1:
        errors.append(MISFIT * _misfit(trimmed(model.psf), blur.sample(z), ceiling, blur.gamma))
    if min(sample.shape[-2:]) >= blind.SMALLEST and has_blown_highlights(sample):
        # A camera compresses highlights, which no PSF explains and the spectrum hardly shows.
        errors.append(PSF_ERROR * Crops.of(planes(sample)[:, None]).contrast)
        # In a bright picture, white is paper or sky, and not a light.
        glare = GLARE if errors[-1] and np.nanmedian(sample) < DARK else 0.0
    nonnegative = not (sample < 0).any()
    return replace(
        blur, model_error=max(errors), ceiling=ceiling, glare=glare, nonnegative=nonnegative
    )


def most_noise(blur: Blur, sample: Array) -> float:
    """An upper bound on the noise's σ, from the frequencies that the blur has removed.

    Dense text looks like coarse noise once it is blurred, but noise would fill those frequencies.
    """
    _, misfit, noise_sigma = _fit(blur, sample)
    return float(np.hypot(misfit, 1.5 * noise_sigma)) or np.inf


def faint_noise(blur: Blur, sample: Array) -> float:
    """The noise's σ at the frequencies that the blur has removed.

    Noise that is too faint to be seen beside a texture is still amplified by deconvolving.
    """
    return float(_fit(blur, sample).noise_sigma) or Crops.of(planes(sample)[:, None]).sigma


def _shows_zeros(psf: Array, sample: Array) -> bool:
    """Whether the PSF is 2-D, and the sample large enough for its spectrum to show the zeros."""
    return psf.ndim <= 2 and min(sample.shape[-2:]) > max(48, 2 * max(psf.shape))


def _fit(blur: Blur, sample: Array) -> Fit:
    psf = blur.model.psf
    if blur.model.varying or not _shows_zeros(psf, sample):
        return Fit(0.0, 0.0)
    return Spectra(planes(sample), psf.shape).fit(psf)


def _misfit(psf: Array, sample: Array, ceiling: float | None, gamma: float) -> float:
    if not _shows_zeros(psf, sample):
        return 0.0
    images = planes(sample)
    linear = GammaCurve.normalised(gamma, images).to_linear(images)
    return Spectra(linear, psf.shape, images >= (ceiling or np.inf)).fit(psf).misfit
