"""The nonlocal prior: a denoiser that filters groups of matching patches together.

It follows the ideas of Dabov, Foi, Katkovnik and Egiazarian, "Image denoising by sparse 3-D
transform-domain collaborative filtering": hard thresholding gives a pilot image, which then
guides both the matching and a Wiener filter.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from imrestore.image.arrays import Array, thinned
from imrestore.image.colour import mixed
from imrestore.image.pyramid import halved, pyramid
from imrestore.noise.profile import NoiseProfile
from imrestore.operators.basis import dct_matrix, opponent
from imrestore.priors.denoiser import PlaneDenoiser
from imrestore.priors.groups import TILE_BYTES, Grouping, Shrinkage, collaborative_filter
from imrestore.priors.matching import REACH, SIDE
from imrestore.priors.smoothing import smoothed
from imrestore.threads import thread_count

# fitting/nonlocal_prior.py fits these.
FITTED = {
    "threshold": 3.07,  # in units of σ
    "wiener": 0.68,  # of the variance: below 1, because the pilot has already lost some signal
    "raw_share": 0.273,  # of the noisy image in the second guide, which keeps it from looking flat
    # Overlapping patches share correlated noise, which raises a group's variance. So in
    # each pass, its variances are raised by a power of how uneven they are. Alike patches have
    # alike JPEG artefacts, which are raised further.
    "hard_power": 0.564,
    "soft_power": 0.459,
    "hard_jpeg": 0.529,
    "soft_jpeg": 0.268,
    "hard_uneven": 1.32,  # and noise that depends on the brightness has longer tails
    "soft_uneven": 1.37,
    "brightness_width": 1.59,  # of the blur on what a smaller size contributes
    "colour_width": 1.94,
}
SCALES = 3  # each half the size of the one before
MILD = 1.7  # the picture's contrast in σ, above which white noise leaves no colour blotches
FARTHEST = 20  # the mean squared difference, in units of σ², up to which patches match


class Search(NamedTuple):
    """For each of the two passes: how far apart its groups are, and how many patches they have."""

    steps: tuple[float, float]
    sizes: tuple[int, int] = (16, 32)
    reach: int = REACH  # of both


THOROUGH = Search((3, 3))
ROUGH = Search((4, 4))
# A network mends what sparser groups leave, the more so where smaller sizes follow. Unequal steps
# keep the seams of the two passes apart.
PERIOD = 48  # pixels, after which the places of the groups repeat at every size
GUESS = Search((PERIOD / 10, 6))
# For colour, by scale. The finest takes most of the time, and smaller sizes find the far matches.
WHITE_COLOUR_GUESS = (GUESS._replace(reach=15),)
COLOUR_GUESS = (Search((PERIOD / 7, 6), (16, 16), reach=13), GUESS, ROUGH)


@dataclass(frozen=True)
class Nonlocal(PlaneDenoiser):
    name = "nonlocal"
    reach = 96
    period = 24

    contrast: float = np.inf  # the standard deviation of the whole image

    def measured(self, values: Array) -> Self:
        return replace(self, contrast=float(np.nanstd(thinned(values), dtype=np.float64)))

    def plane(
        self, z: Array, profile: NoiseProfile, variance_map: Array | None, rough: bool
    ) -> Array:
        is_white = profile.is_white and variance_map is None
        mild = is_white and (len(z) == 1 or self.contrast > MILD * profile.sigma)
        if rough:
            return _filtered(z, profile, variance_map, [ROUGH])
        return _filtered(z, profile, variance_map, [THOROUGH] if mild else [THOROUGH] * SCALES)

    def workspace(self, pixels: int) -> int:
        return min(TILE_BYTES * thread_count(), 400 * pixels)


def quickly_filtered(z: Array, profile: NoiseProfile, variance_map: Array | None) -> Array:
    """Denoises a plane from fewer patches, which is enough for a network's first guess."""
    is_white = profile.is_white and variance_map is None
    if len(z) == 1:  # grey is quick, and has less to match by
        return _filtered(z, profile, variance_map, [GUESS] if is_white else [ROUGH] * SCALES)
    return _filtered(z, profile, variance_map, WHITE_COLOUR_GUESS if is_white else COLOUR_GUESS)


def _filtered(
    z: Array, profile: NoiseProfile, variance_map: Array | None, searches: Sequence[Search]
) -> Array:
    """Denoises with one search for each scale, from the finest on.

    It works on opponent colours around the mean, over σ, in which float32 suits any image.
    """
    sigma = profile.sigma
    mean = z.mean()
    colours = opponent(len(z))
    x = mixed(colours / sigma, z - mean).astype("f", copy=False)
    x = _across_scales(x, profile.scaled(1 / sigma), variance_map, searches)
    x = mixed(sigma * colours.T, x.astype(z.dtype, copy=False))
    return np.add(x, mean, out=x)


@cache
def _spline_wavelet() -> Array:
    """A basis unlike the second pass's DCT, so that the pilot's errors are not confirmed."""
    import pywt

    bands: list[Array] = []
    averages = np.eye(SIDE)
    while len(averages) > 1:
        averages, details = pywt.dwt(averages, "bior1.5", "periodization", axis=0)
        bands.insert(0, details)
    matrix = np.vstack([averages, *bands])
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def _across_scales(
    z: Array, profile: NoiseProfile, variance_map: Array | None, searches: Sequence[Search]
) -> Array:
    """Denoises each level of a pyramid, to remove blotches that are wider than a patch.

    Each level takes its lower frequencies from the next, as in Facciolo, Pierazzo and Morel,
    "Conservative scale recomposition for multiscale denoising".
    """
    images = pyramid(z, len(searches), 4 * SIDE, keep_odd=True)
    maps = None if variance_map is None else pyramid(variance_map, len(images), keep_odd=True)
    coarser = None
    for n in reversed(range(len(images))):
        scale = 2**n  # with which white noise has the same σ at every level
        own_map = None if maps is None else maps[n]
        x = _two_passes(scale * images[n] if n else z, profile, n, own_map, searches[n])
        x /= scale
        if coarser is not None:
            _take_low_frequencies(x, coarser)
        coarser = x
    return x


def _take_low_frequencies(x: Array, coarser: Array) -> None:
    """Adds to x a smoothed copy of what the result of half its size differs by."""
    changes = coarser - halved(x, keep_odd=True)
    for number, (channel, change) in enumerate(zip(x, changes, strict=True)):
        enlarged = change.repeat(2, axis=0).repeat(2, axis=1)[: x.shape[1], : x.shape[2]]
        channel += smoothed(enlarged, FITTED["colour_width" if number else "brightness_width"])


def _two_passes(
    z: Array, profile: NoiseProfile, halvings: int, variance_map: Array | None, search: Search
) -> Array:
    """Hard thresholding, and then the Wiener filter, on a picture that was halved so many times."""
    rows, columns = z.shape[1:]
    z = _at_least_a_patch(z)
    level = 1.0 if variance_map is None else _at_least_a_patch(variance_map)
    variances = np.maximum(profile.by_frequency(halvings), 1e-6)
    unevenness = (variances.max(axis=(1, 2)) / variances.mean(axis=(1, 2)))[:, None, None]
    farthest = FARTHEST * float(variances[0].mean())

    def inflated(name: str) -> Array:
        factor = 1.0 if variance_map is None else FITTED[f"{name}_uneven"]
        factor *= 1 + FITTED[f"{name}_jpeg"] * profile.jpeg_share
        return factor * variances * unevenness ** FITTED[f"{name}_power"]

    basis = _spline_wavelet() if profile.is_white else dct_matrix(SIDE)
    grouping = Grouping(z[0], search.steps[0], search.sizes[0], farthest, search.reach)
    hard = Shrinkage(basis, inflated("hard"), FITTED["threshold"] ** 2)
    pilot = collaborative_filter(z, grouping, hard, level)

    guide = pilot[0] + FITTED["raw_share"] * (z[0] - pilot[0])
    grouping = Grouping(guide, search.steps[1], search.sizes[1], farthest, search.reach)
    wiener = Shrinkage(dct_matrix(SIDE), inflated("soft"), FITTED["wiener"], pilot)
    return collaborative_filter(z, grouping, wiener, level)[:, :rows, :columns]


def _at_least_a_patch(image: Array) -> Array:
    if min(image.shape[-2:]) >= SIDE:
        return image
    margins = [(0, 0)] * (image.ndim - 2) + [(0, max(SIDE - n, 0)) for n in image.shape[-2:]]
    return np.pad(image, margins, "symmetric")
