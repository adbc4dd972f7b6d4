"""A picture's blur, where it is, how far its PSF can be trusted, and what the camera did after."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imrestore.blur import blind
from imrestore.blur.candidates import Candidate
from imrestore.blur.contest import Contest, Entry
from imrestore.blur.curve import USUAL, Curve
from imrestore.blur.extent import Extent
from imrestore.blur.layout import Cell, Layout, within_frame
from imrestore.blur.model import BlurModel
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.regions import Regions
from imrestore.blur.saturation import DARK, GLARE, ceiling_of, has_blown_highlights
from imrestore.blur.spectra import Fit, Spectra
from imrestore.blur.support import trimmed
from imrestore.image.arrays import Array, Shape, Window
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
    share: float = 1.0  # of the change, that leaves the least error if the PSF may be wrong
    rings: bool = False  # the judge has asked for more than the least allowance for a free PSF
    is_estimated: bool = False

    def undone_in_full(self) -> "Blur":
        """Returns the blur with all of the change kept, however doubtful its PSF is."""
        layout = self.layout
        if layout:
            layout = replace(layout, cells=tuple(c._replace(share=1.0) for c in layout.cells))
        return replace(self, share=1.0, layout=layout)

    @property
    def is_present(self) -> bool:
        return self.extent in (Extent.WHOLE, Extent.SUBJECT)

    @property
    def area(self) -> Window | None:
        return self.layout.area if self.layout else None

    def sample(self, z: Any) -> Array:
        """Returns blocks that are large against the blur, from where it is."""
        return self.model.sample(z, self.area)

    def blurred_sample(self, z: Any) -> Array:
        """Returns those blocks, with NaN in the parts that are left as they are."""
        if not (layout := self.layout) or (layout.mask is None and layout.kept is None):
            return self.sample(z)
        blurred = np.zeros((1, *z.shape[1:]), bool)
        blurred[0][layout.area] = layout.blurred(layout.area)
        return np.where(self.sample(blurred), self.sample(z), np.nan)


def can_be_estimated(shape: Shape) -> bool:
    return len(shape) == 3 and min(shape[1:]) >= blind.SMALLEST


def estimated_blur(shot: Shot, shape: str, widest: int, mask: Array | None) -> Blur:
    """Returns the blur of a plane, which has this shape and is at most so many pixels wide."""
    pyramid = _pyramid(shot, mask)
    extent, entry, kept, cells = blind.found_in(pyramid, widest, shape, mask is not None)
    if not entry:
        return Blur(NO_BLUR, extent)
    unit, name = pyramid.levels[1] - pyramid.levels[0], entry.candidate.name
    least = PSF_ERROR * pyramid.regions(1, 512, 4 * 512**2).under(1).contrast
    least *= entry.factor  # a wide PSF was judged on a small copy, and is less exact
    remarks = [f"blur estimated as {name}" if name else "blur estimated"]
    remarks += [f"varying over {len(cells)} parts"] * bool(cells)
    remarks += ["in the subject only"] * (extent is Extent.SUBJECT)
    parts = (Cell(window, own.candidate.psf, own.share) for window, own in cells)
    return Blur(
        BlurModel(entry.candidate.psf.astype(float), remarks=tuple(remarks)),
        extent,
        Layout.of(shot.shape, pyramid.area, tuple(parts), mask, kept, pyramid.reduction),
        entry.gamma,
        unit * max(entry.error * entry.top, least),
        share=float(np.mean([own.share for _, own in cells] or entry.share)),
        rings=not name and entry.error * entry.top > least,
        is_estimated=True,
    )


def given_blur(shot: Shot, model: BlurModel, mask: Array | None, adapts: bool) -> Blur:
    """Returns it with the picture's frame and tone curve, if the run `adapts`."""
    plain = not (model.varying or model.of_microscope) and model.psf.ndim == 2
    if not (adapts and plain and can_be_estimated(shot.shape) and model.psf.min() >= 0):
        return Blur(model, layout=Layout.of(shot.shape, _area(shot, mask, False), (), mask))
    pyramid, gamma = _pyramid(shot, mask), 1.0
    if pyramid.is_photograph and model.psf.size > 1:
        entry = Entry(Candidate(trimmed(model.psf)), USUAL)
        gamma = Contest(pyramid).toned(entry, exact=True).gamma
    return Blur(model, layout=Layout.of(shot.shape, pyramid.area, (), mask), gamma=gamma)


def _area(shot: Shot, mask: Array | None, framed: bool = True) -> Window:
    """Returns the part that holds the blur."""
    size = shot.shape[1:]
    if mask is None:
        return within_frame(shot.pixels) if framed else tuple(slice(0, n) for n in size)
    spans = (np.flatnonzero(mask.any(axis=axis))[[0, -1]].tolist() for axis in (1, 0))
    rim = blind.SMALLEST // 2
    return tuple(
        slice(max(a - rim, 0), min(b + rim, n)) for (a, b), n in zip(spans, size, strict=True)
    )


def _pyramid(shot: Shot, mask: Array | None) -> Pyramid:
    pyramid = Pyramid.of(shot.pixels, area := _area(shot, mask))
    return (
        pyramid if mask is None else pyramid.hiding(shrunk(~mask[area] * 1, pyramid.reduction) > 0)
    )


def with_errors_and_clipping(blur: Blur, z: Any) -> Blur:
    """Returns the blur with what the picture shows of the PSF's error, and of the sensor."""
    # It is wider than the usual sample, since lights are small.
    sample = blocks(z, 128, 96, 1 << 21, blur.area)
    model, ceiling, errors, glare = blur.model, ceiling_of(sample), [blur.model_error], 0.0
    if not (blur.model_error or model.varying) and len(model.psfs) == 1:
        errors.append(MISFIT * _misfit(trimmed(model.psf), blur.sample(z), ceiling, blur.gamma))
    if min(sample.shape[-2:]) >= blind.SMALLEST and has_blown_highlights(sample):
        # A camera bends their tones, which no PSF explains and the spectrum hardly shows.
        errors.append(PSF_ERROR * Regions.of(planes(sample)[:, None]).contrast)
        # In a bright picture, white is paper or sky, and not a light.
        glare = GLARE if errors[-1] and np.nanmedian(sample) < DARK else 0.0
    nonnegative = not (sample < 0).any()
    return replace(
        blur, model_error=max(errors), ceiling=ceiling, glare=glare, nonnegative=nonnegative
    )


def most_noise(blur: Blur, sample: Array) -> float:
    """Returns the σ that the noise can have. Dense print looks like coarse noise once it is
    blurred, but noise would fill the gaps that the blur has left in the spectrum.
    """
    _, misfit, floor = _fit(blur, sample)
    return float(np.hypot(misfit, 1.5 * floor)) or np.inf


def faint_noise(blur: Blur, sample: Array) -> float:
    """Returns the σ in the gaps of the spectrum. Noise that is too faint to be seen beside a
    texture, or to be worth removing, is still amplified with the detail.
    """
    return float(_fit(blur, sample).floor) or Regions.of(planes(sample)[:, None]).sigma


def _shows_gaps(psf: Array, sample: Array) -> bool:
    """Whether the sample is large enough for its spectrum to show those of a plane PSF."""
    return psf.ndim <= 2 and min(sample.shape[-2:]) > max(48, 2 * max(psf.shape))


def _fit(blur: Blur, sample: Array) -> Fit:
    psf = blur.model.psf
    if blur.model.varying or not _shows_gaps(psf, sample):
        return Fit(0.0, 0.0)
    return Spectra(planes(sample), psf.shape).fit(psf)


def _misfit(psf: Array, sample: Array, ceiling: float | None, gamma: float) -> float:
    if not _shows_gaps(psf, sample):
        return 0.0
    images = planes(sample)
    light = Curve.suiting(gamma, images).light(images)
    return Spectra(light, psf.shape, images >= (ceiling or np.inf)).fit(psf).misfit
