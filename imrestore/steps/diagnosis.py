"""What is measured of a shot. The estimators are plain functions, and they decide nothing."""

from collections.abc import Callable, Container
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from imrestore.errors import RestoreError
from imrestore.image.arrays import Array, spread
from imrestore.image.missing import missing_in
from imrestore.image.sampling import blocks
from imrestore.image.shot import Shot
from imrestore.noise import Noise
from imrestore.noise.banding import Banding
from imrestore.noise.defects import COMMON, Defects
from imrestore.noise.estimate import white_sigma
from imrestore.noise.specks import Specks

if TYPE_CHECKING:  # a run that seeks no blur starts sooner without it
    from imrestore.blur.diagnosis import Blur

NoiseEstimator = Callable[[Array], Noise]


@dataclass(frozen=True, kw_only=True, eq=False)
class Diagnosis:
    """A measurement is None if it was not sought, or if nothing was found."""

    sample: Array  # blocks of the data, without the banding and the defects
    values: Array  # numbers that are spread like those of the result
    scale: float  # their range
    noise: Noise | None = None
    banding: Banding | None = None
    defects: Defects | Specks | None = None
    blur: "Blur | None" = None


def of_picture(
    shot: Shot,
    noise_in: NoiseEstimator | None,
    repairs: Container[str] = (),
    sampled: Callable[[Any], Array] = blocks,
) -> Diagnosis:
    """Returns the noise of a picture, and the flaws that these `repairs` mend."""
    sample = with_nan(sampled(shot.pixels))
    found = Diagnosis(sample=sample, values=sample, scale=scale_of(sample))
    if not noise_in:
        return found
    if shot.area and np.isfinite(inner := with_nan(blocks(shot.pixels, within=shot.area))).any():
        sample, sampled = inner, partial(blocks, within=shot.area)
    found = replace(found, sample=sample, noise=(noise := noise_in(sample)))
    flawed = noise.of_a_sensor and not noise.has_outliers
    if "banding" in repairs and flawed:
        found = _with_banding(found, shot, sampled, noise_in)
    if "hot-pixels" in repairs and flawed:
        found = _with_defects(found, noise_in)
    return replace(found, values=found.sample)


def _with_banding(
    found: Diagnosis, shot: Shot, sampled: Callable[[Any], Array], noise_in: NoiseEstimator
) -> Diagnosis:
    assert found.noise
    # Strong bands hide the noise from its estimate, but they cancel in mixed differences.
    deviation = found.noise.profile_for(1).deviation or white_sigma(found.sample)
    if not (banding := Banding.found_in(shot.pixels, deviation)):
        return found
    layers = [*map(sampled, banding.layers(shot.shape))]
    sample = found.sample - np.sum(layers, axis=0, dtype=found.sample.dtype)
    noise = noise_in(sample)
    return replace(found, sample=sample, noise=noise, banding=banding) if noise.sigma else found


def _with_defects(found: Diagnosis, noise_in: NoiseEstimator) -> Diagnosis:
    noise, sample = found.noise, found.sample
    assert noise
    if isinstance(noise, Specks):
        return replace(found, defects=noise)
    profile = noise.profile_by_value(sample.shape[1])
    defects = Defects.found_in(sample, profile) if noise.sigma else None
    # They whiten the spectrum, so one that is far from flat has not been misled.
    if defects and defects.share > COMMON and profile.unevenness < 4:
        sample = np.stack([defects.mended(block) for block in sample])
        noise = noise_in(sample)
    return replace(found, sample=sample, noise=noise, defects=defects)


def with_nan(sample: Array) -> Array:
    """Returns the sample with NaN in place of infinity, since NaN spreads silently."""
    return sample if (missing := missing_in(sample)) is None else np.where(missing, np.nan, sample)


def scale_of(values: Array) -> float:
    """Returns the range of the values, and refuses those that no float type could work with."""
    missing = missing_in(values)
    finite = values if missing is None else values[~missing]
    if not finite.size:
        raise RestoreError("every pixel is missing: masked, NaN or infinite; check the input")
    largest = max(-float(finite.min()), float(finite.max()))
    if largest and not 1e-30 < largest < 1e30:
        raise RestoreError(
            f"values of size {largest:.0e} are too extreme; rescale them, or mark gaps as NaN"
        )
    return spread(finite)
