"""The PSFs that a picture suggests, of each shape."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from imrestore.blur import search
from imrestore.blur.defocus import RADII, SIGMAS, WINDOW, Rings
from imrestore.blur.ink import from_print
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.search import STEP, Tracer, traced
from imrestore.blur.shapes import blur_model, line
from imrestore.blur.spectra import Spectra
from imrestore.blur.support import centred, reduced, resampled
from imrestore.config import Limits
from imrestore.image.arrays import Array

ROUGH = 36  # pixels, across which a PSF shows its shape
SLIGHT = 2.0  # a radius under which sharp things may have hidden a wider blur
DETAILED = 100  # pixels, past which a PSF gains nothing from a finer copy of the picture


class Candidate(NamedTuple):
    psf: Array
    name: str = ""  # its text for --blur, if it has a named shape
    lead: float = 0.0  # in log-likelihood per frequency, of its gaps on any smooth spectrum

    @classmethod
    def named(cls, kind: str, *numbers: float) -> "Candidate":
        name = f"{kind}:" + ",".join(f"{round(n, 2):g}" for n in numbers)
        return cls(blur_model(name, Limits()).psf, name)

    @property
    def shape(self) -> str:
        return self.name.partition(":")[0]

    @property
    def is_round(self) -> bool:
        return self.shape in ("disk", "gaussian")

    def scaled(self, ratio: float) -> "Candidate":
        size, *others = map(float, self.name.partition(":")[2].split(","))
        return self.named(self.shape, size * ratio, *others)


def rough(pyramid: Pyramid, widest: int, tracer: Tracer = traced) -> Array:
    """Returns a PSF of any shape, from no finer a copy than it takes to tell that shape."""
    factor = pyramid.reduction
    psf = search.searched(pyramid.overview, math.ceil(widest / factor), tracer=tracer, enough=ROUGH)
    while factor > 1 and max(psf.shape) < ROUGH:
        factor //= 2
        regions = pyramid.regions(factor, _side(psf, 0.5), search.PIXELS)
        psf = search.searched(regions, math.ceil(widest / factor), resampled(psf, STEP), 1, tracer)
    return centred(resampled(psf, factor), 0, (widest - 1) // 2)


def refined(pyramid: Pyramid, widest: int, start: Array, tracer: Tracer = traced) -> Array:
    """Returns the PSF in full detail, from one that is near it."""
    factor = 2 ** max(math.ceil(math.log2(max(start.shape) / DETAILED)), 0)
    regions = pyramid.regions(factor, _side(start, factor), search.PIXELS)
    levels = max(math.ceil(math.log(max(start.shape) / factor / ROUGH, STEP)), 1)
    start = resampled(start, STEP**-levels / factor)
    psf = search.searched(regions, widest // factor, start, levels, tracer)
    return centred(resampled(search.polished(regions, psf), factor), 0, (widest - 1) // 2)


def mirrored(pyramid: Pyramid, widest: int, psf: Array) -> Iterator[Candidate]:
    """Yields rough PSFs that a search may have mistaken for this one. A trail has the same
    spectrum when it is turned half round, and from a bright pause a search may draw it both ways.
    """
    peak, axis = np.unravel_index(psf.argmax(), psf.shape), np.linalg.eigh(_moments(psf))[1][:, 1]
    along = np.tensordot(axis, np.indices(psf.shape) - np.reshape(peak, (2, 1, 1)), 1)
    psf = np.minimum(psf, np.quantile(psf, 0.6, weights=psf, method="inverted_cdf"))
    halves = [centred(psf * (way * along > -0.03 * max(psf.shape))) for way in (1, -1)]
    factor = max(max(psf.shape) / ROUGH, 1)
    regions = pyramid.regions(factor, search.SIDE, search.PIXELS)
    for start in (*halves, *map(np.flip, (psf, *halves))):
        found = search.searched(
            regions, int(widest / factor), resampled(start, 1 / STEP / factor), 1
        )
        yield Candidate(centred(resampled(found, factor), 0, (widest - 1) // 2))


def _side(psf: Array, factor: float) -> int:
    return max(search.SIDE, int(5 * max(psf.shape) / factor))


def round_ones(pyramid: Pyramid, widest: int) -> Iterator[Candidate]:
    """Yields the most likely disk and Gaussian. Each scale speaks by how clearly it is blurred."""
    fits, others = [], []
    for factor in (1, 3, 9):
        if factor > 1 and min(pyramid.overview.size) * pyramid.reduction < factor * WINDOW:
            break
        rings = Rings(pyramid.regions(factor, 2 * WINDOW, 4 * (2 * WINDOW) ** 2))
        disks, gaussians = rings.disks(), rings.gaussians()
        disks[2 * factor * RADII > widest] = gaussians[6 * factor * SIGMAS > widest] = np.inf
        radius, sigma = factor * RADII[disks.argmin()], factor * SIGMAS[gaussians.argmin()]
        fits.append((disks.min() - gaussians.min(), radius, gaussians.min() - gaussians[0], sigma))
        if factor == 1 and disks.argmin() < (least := np.searchsorted(RADII, SLIGHT)):
            others = [Candidate.named("disk", RADII[least + disks[least:].argmin()])]
    yield from [Candidate.named("disk", min(fits)[1])._replace(lead=max(-min(fits)[0], 0)), *others]
    yield Candidate.named("gaussian", min(fit[2:] for fit in fits)[1])


def printed(pyramid: Pyramid, psf: Array, patient: bool = False) -> Iterator[Candidate]:
    """Yields the PSF as print would have it, if the picture is that."""
    factor = max(max(psf.shape) / 40, 1)
    regions = pyramid.regions(factor, search.SIDE, 2 * search.SIDE**2)
    if (refined := from_print(regions, reduced(psf, factor), patient)) is not None:
        yield Candidate(refined if factor == 1 else resampled(refined, factor))


def straight(pyramid: Pyramid, psf: Array) -> Candidate:
    """Returns the line near this PSF whose gaps fit those of the spectrum best."""
    (narrow, wide), axes = np.linalg.eigh(_moments(psf))
    length = max(12 * (wide - narrow), 4) ** 0.5
    factor = max(length / 24, 1)
    regions = pyramid.regions(factor, search.SIDE, search.PIXELS)
    spectra = Spectra(np.where(regions.hidden, np.nan, regions.grey), (int(length / factor),))
    start = [length / factor, math.degrees(math.atan2(-axes[0, 1], axes[1, 1]))]
    length, degrees = _descended(lambda *at: spectra.fit(line(*at), quick=True).loss, start, [1, 3])
    return Candidate.named("motion", length * factor, degrees % 180)


def likelihoods(pyramid: Pyramid, psfs: Sequence[Array]) -> Array:
    """Returns how much better than no blur each PSF explains the spectrum, per frequency."""
    factor = max(max(max(psf.shape) for psf in psfs) / 50, 1)
    regions = pyramid.regions(factor, 2 * WINDOW, 4 * (2 * WINDOW) ** 2)
    spectra = Spectra(np.where(regions.hidden, np.nan, regions.grey), (40,))
    none, *losses = (
        spectra.fit(reduced(k, factor), quick=True).loss for k in (search.POINT, *psfs)
    )
    return none - np.array(losses)


def straightness(psf: Array) -> float:
    """Returns the ratio of its length to its width."""
    narrow, wide = np.linalg.eigvalsh(_moments(psf) + np.eye(2) / 12)
    return float(wide / narrow) ** 0.5


def _moments(psf: Array) -> Array:
    return np.cov(np.indices(psf.shape).reshape(2, -1), aweights=psf.ravel(), bias=True)


def _descended(loss: Callable[..., float], start: list[float], steps: list[float]) -> list[float]:
    """Returns the numbers near these with the least loss, by pattern search."""
    at, moves, remembered = np.array(start), np.diag(steps), cache(loss)
    for scale in (1, 1, 1, 0.5, 0.25):
        near = (at, *(at + scale * moves), *(at - scale * moves))
        at = min((n for n in near if n[0] > 1), key=lambda n: remembered(*n.round(3).tolist()))
    return at.tolist()
