"""The noise in a sample of an image, whose missing pixels are NaN.

Texture and noise differ in many small ways, and no rule on one of them holds for long. So one
network weighs them all. docs/networks.md gives its limits.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imrestore import networks
from imrestore.image.arrays import Array, thinned
from imrestore.image.sigma import high_pass, robust_sigma
from imrestore.noise.profile import NoiseProfile
from imrestore.noise.survey import BINS, Survey, survey
from imrestore.noise.tone import tone_in

KINDS = ("clean", "sensor", "poisson", "log-compressed", "intensity", "amplitude", "rician")
WINDOWS = 64  # that the network looks at


class Estimate(NamedTuple):
    profile: NoiseProfile  # whose spectrum is zero if there is no noise
    chances: dict[str, float]  # of each of the KINDS


class Reading(NamedTuple):
    """The network's outputs. Variances are logarithms, in the survey's unit."""

    spectrum: Array  # by colour and band
    uncertainty: Array  # of each of those: one time in six, the truth is lower by more
    gains: Array  # by bin of brightness
    kinds: Array  # logarithms of their chances, up to a constant
    shape: Array  # the log-odds that the noise is white, and that it is even


def estimated(sample: Array, is_speckle: bool = False) -> Estimate:
    """Returns the noise of a (block, channel, [plane,] row, column) sample. In doubt, it is taken
    to be weaker, unless the caller knows that the sample `is_speckle`.
    """
    channels = sample.shape[1]
    some = thinned(sample)
    some = some[np.isfinite(some)]
    if not some.size:
        return Estimate(NoiseProfile.white(0, channels), {"clean": 1})
    # On the unit scale, squares neither overflow nor vanish.
    centre, scale = float(np.median(some)), float(some.max()) - float(some.min()) or 1.0
    colours = 3 if channels == 3 else 1  # other channels are pictures of their own
    planes = np.moveaxis(sample, 1, -3).reshape(-1, colours, *sample.shape[-2:])
    planes = np.ascontiguousarray((planes - centre) / scale, np.float32)
    found = survey(planes, WINDOWS, zero=-centre / scale)
    if not found:
        return Estimate(NoiseProfile.white(scale * white_sigma(planes), channels), {"sensor": 1})

    reading = reading_of(found, is_speckle)
    odds = np.exp(reading.kinds - reading.kinds.max())
    chances = dict(zip(KINDS, (odds / odds.sum()).tolist(), strict=True))
    confidence = 1 - chances["clean"]
    if confidence <= 0.5:
        return Estimate(NoiseProfile.white(0, channels), chances)

    # Training has made this a low quantile where the scene may be the cause, and a high one where
    # noise is most of what there is.
    spectrum = np.exp(reading.spectrum)[:colours]
    spectrum *= (2 * confidence - 1) * colours * (found.unit * scale) ** 2
    gains = np.exp(reading.gains)
    typical = np.average(gains, weights=np.diff(BINS))
    profile = NoiseProfile(
        typical * np.broadcast_to(spectrum, (channels, spectrum.shape[1])),
        centre + scale * np.maximum.accumulate(found.values),
        gains / typical,
        confidence=confidence,
        uncertainty=float(reading.uncertainty[0, :4].mean()) / 2,
    )
    is_white, is_even = reading.shape > 0
    profile = profile.evened() if is_even else profile
    if some.min() >= 0 and np.fmax.reduce(sample, None) <= 1:
        profile = _with_tone(profile, sample)
    return Estimate(profile.whitened() if is_white else profile, chances)


def reading_of(found: Survey, is_speckle: bool) -> Reading:
    outputs = networks.run(
        "estimator",
        windows=found.windows[None],
        window_features=found.window_features[None],
        bin_features=found.bin_features[None],
        contrasts=found.contrasts[None],
        is_speckle=np.array([is_speckle], np.float32),
    )
    return Reading(*(output[0].astype(float) for output in outputs[: len(Reading._fields)]))


def _with_tone(profile: NoiseProfile, sample: Array) -> NoiseProfile:
    variance = profile.deviation**2 + 1e-30
    cell = max(float(profile.spectrum[:, 3].mean()) / variance, 1)
    return replace(profile, tone=tone_in(sample, lambda z: variance * profile.level(z), cell))


def white_sigma(images: Array) -> float:
    """Returns the σ of white noise, from the lower quartile of the mixed differences along the last
    two axes. It serves where the network cannot: in a few pixels, between impulses, under banding.
    """
    if images.size < 2:
        return 0.0
    differences = high_pass(images, 1)
    return robust_sigma(thinned(differences[np.isfinite(differences)], 1 << 16), 1 / 4)
