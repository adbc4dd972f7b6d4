"""Proposes PSFs for a picture: free ones, disks, Gaussians and straight lines.

`widest` is always the largest side that a PSF may have, in pixels of the full picture.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from imrestore.blur import search
from imrestore.blur.defocus import RADII, SIGMAS, WINDOW, RadialSpectrum
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.search import STEP, PsfEstimator, by_network
from imrestore.blur.shapes import blur_model, line
from imrestore.blur.spectra import Spectra
from imrestore.blur.support import centred, reduced, resampled
from imrestore.blur.text import refined_on_text
from imrestore.config import Limits
from imrestore.image.arrays import Array

ROUGH_SIDE = 36  # pixels, across which a PSF shows its shape
DETAILED_SIDE = 100  # pixels, past which a PSF gains nothing from a finer copy of the picture
SMALL_RADIUS = 2.0  # below it, a few sharp things may have hidden a wider defocus


class Candidate(NamedTuple):
    psf: Array
    name: str = ""  # its text for --blur, if it has a named shape
    advantage: float = 0.0  # of a disk over the best Gaussian, in log-likelihood per frequency

    @classmethod
    def named(cls, kind: str, *numbers: float) -> "Candidate":
        name = f"{kind}:" + ",".join(f"{round(n, 2):g}" for n in numbers)
        return cls(blur_model(name, Limits()).psf, name)

    @property
    def shape(self) -> str:
        """One of "disk", "gaussian" and "motion", or "" for a free PSF."""
        return self.name.partition(":")[0]

    @property
    def is_round(self) -> bool:
        return self.shape in ("disk", "gaussian")

    def scaled(self, ratio: float) -> "Candidate":
        """The same named shape, so many times as large."""
        size, *others = map(float, self.name.partition(":")[2].split(","))
        return self.named(self.shape, size * ratio, *others)


IDENTITY = Candidate(search.POINT)


def rough(pyramid: Pyramid, widest: int, estimator: PsfEstimator = by_network) -> Array:
    """Searches for a free PSF from scratch, at the coarsest scale that shows its shape."""
    factor = pyramid.reduction
    psf = search.coarse_to_fine(
        pyramid.overview, math.ceil(widest / factor), estimator=estimator, enough=ROUGH_SIDE
    )
    while factor > 1 and max(psf.shape) < ROUGH_SIDE:
        factor //= 2
        crops = pyramid.crops(factor, _crop_side(psf, 0.5), search.PIXELS)
        start = resampled(psf, STEP)
        psf = search.coarse_to_fine(crops, math.ceil(widest / factor), start, 1, estimator)
    return search.at_full_size(psf, factor, widest)


def refined(
    pyramid: Pyramid, widest: int, start: Array, estimator: PsfEstimator = by_network
) -> Array:
    """Estimates a free PSF in full detail, from one that is near it."""
    factor = 2 ** max(math.ceil(math.log2(max(start.shape) / DETAILED_SIDE)), 0)
    crops = pyramid.crops(factor, _crop_side(start, factor), search.PIXELS)
    levels = max(math.ceil(math.log(max(start.shape) / factor / ROUGH_SIDE, STEP)), 1)
    start = resampled(start, STEP**-levels / factor)
    psf = search.coarse_to_fine(crops, widest // factor, start, levels, estimator)
    return search.at_full_size(search.most_likely(crops, psf), factor, widest)


def mirrored(pyramid: Pyramid, widest: int, psf: Array) -> Iterator[Candidate]:
    """Searches again from each half of a PSF, and from it and its halves turned by 180°.

    A turned PSF has the same power spectrum, so a search may have taken the wrong one, or drawn
    both from the bright point where the camera paused.
    """
    peak = np.unravel_index(psf.argmax(), psf.shape)
    long_axis = np.linalg.eigh(_covariance(psf))[1][:, 1]
    along = np.tensordot(long_axis, np.indices(psf.shape) - np.reshape(peak, (2, 1, 1)), 1)
    psf = np.minimum(psf, np.quantile(psf, 0.6, weights=psf, method="inverted_cdf"))
    halves = [centred(psf * (sign * along > -0.03 * max(psf.shape))) for sign in (1, -1)]
    factor = max(max(psf.shape) / ROUGH_SIDE, 1)
    crops = pyramid.crops(factor, search.SIDE, search.PIXELS)
    for start in (*halves, *map(np.flip, (psf, *halves))):
        coarse = resampled(start, 1 / STEP / factor)
        found = search.coarse_to_fine(crops, int(widest / factor), coarse, 1)
        yield Candidate(search.at_full_size(found, factor, widest))


def _crop_side(psf: Array, factor: float) -> int:
    return max(search.SIDE, int(5 * max(psf.shape) / factor))


def disks_and_gaussian(pyramid: Pyramid, widest: int) -> Iterator[Candidate]:
    """Yields the most likely disk, a wider one if that is small, and the most likely Gaussian.

    Each is fitted at three scales, and taken from the one at which it fits most clearly.
    """
    disks, gaussians, wider = [], [], []
    for factor in (1, 3, 9):
        if factor > 1 and min(pyramid.overview.size) * pyramid.reduction < factor * WINDOW:
            break
        spectrum = RadialSpectrum(pyramid.crops(factor, 2 * WINDOW, 4 * (2 * WINDOW) ** 2))
        of_disks = spectrum.disk_losses()
        of_disks[2 * factor * RADII > widest] = np.inf
        of_gaussians = spectrum.gaussian_losses()
        of_gaussians[6 * factor * SIGMAS > widest] = np.inf
        # A disk's loss is taken against the best Gaussian's, and that against the narrowest one's.
        best_gaussian = of_gaussians.min()
        disks.append((of_disks.min() - best_gaussian, factor * RADII[of_disks.argmin()]))
        gaussians.append((best_gaussian - of_gaussians[0], factor * SIGMAS[of_gaussians.argmin()]))
        small = np.searchsorted(RADII, SMALL_RADIUS)
        if factor == 1 and of_disks.argmin() < small:
            wider = [Candidate.named("disk", RADII[small + of_disks[small:].argmin()])]
    loss, radius = min(disks)
    yield Candidate.named("disk", radius)._replace(advantage=max(-loss, 0))
    yield from wider
    yield Candidate.named("gaussian", min(gaussians)[1])


def from_text(pyramid: Pyramid, psf: Array, thorough: bool = False) -> Iterator[Candidate]:
    """Yields the PSF refined with a prior for text, or nothing if the picture is not text."""
    factor = max(max(psf.shape) / 40, 1)
    crops = pyramid.crops(factor, search.SIDE, 2 * search.SIDE**2)
    found = refined_on_text(crops, reduced(psf, factor), thorough)
    if found is not None:
        yield Candidate(found if factor == 1 else resampled(found, factor))


def straight_line(pyramid: Pyramid, psf: Array) -> Candidate:
    """Fits a line's length and angle to the picture's spectrum, starting from this PSF's."""
    (narrow, wide), axes = np.linalg.eigh(_covariance(psf))
    length = max(12 * (wide - narrow), 4) ** 0.5
    factor = max(length / 24, 1)
    crops = pyramid.crops(factor, search.SIDE, search.PIXELS)
    spectra = Spectra(np.where(crops.masked, np.nan, crops.grey), (int(length / factor),))

    def loss(length: float, degrees: float) -> float:
        return spectra.fit(line(length, degrees), quick=True).loss

    start = [length / factor, math.degrees(math.atan2(-axes[0, 1], axes[1, 1]))]
    length, degrees = _pattern_search(loss, start, steps=[1, 3])
    return Candidate.named("motion", length * factor, degrees % 180)


def log_likelihoods(pyramid: Pyramid, psfs: Sequence[Array]) -> Array:
    """How much better than no blur each PSF explains the spectrum, per frequency."""
    factor = max(max(max(psf.shape) for psf in psfs) / 50, 1)
    crops = pyramid.crops(factor, 2 * WINDOW, 4 * (2 * WINDOW) ** 2)
    spectra = Spectra(np.where(crops.masked, np.nan, crops.grey), (40,))
    without_blur, *losses = (
        spectra.fit(reduced(psf, factor), quick=True).loss for psf in (search.POINT, *psfs)
    )
    return without_blur - np.array(losses)


def elongation(psf: Array) -> float:
    """The ratio of a PSF's length to its width."""
    narrow, wide = np.linalg.eigvalsh(_covariance(psf) + np.eye(2) / 12)
    return float(wide / narrow) ** 0.5


def _covariance(psf: Array) -> Array:
    return np.cov(np.indices(psf.shape).reshape(2, -1), aweights=psf.ravel(), bias=True)


def _pattern_search(
    loss: Callable[..., float], start: list[float], steps: list[float]
) -> list[float]:
    """Minimises the loss by five moves along the axes. The first parameter stays above 1."""
    loss = cache(loss)
    point = np.array(start)
    moves = np.diag(steps)
    for scale in (1, 1, 1, 0.5, 0.25):
        near = (point, *(point + scale * moves), *(point - scale * moves))
        point = min((n for n in near if n[0] > 1), key=lambda n: loss(*n.round(3).tolist()))
    return point.tolist()
