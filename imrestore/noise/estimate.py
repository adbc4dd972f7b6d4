"""The noise in a sample of an image, whose missing pixels are NaN."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imrestore.image.arrays import Array, quantile, thinned
from imrestore.image.sampling import shrunk
from imrestore.noise import network
from imrestore.noise.profile import NoiseProfile
from imrestore.noise.survey import BINS, ENERGIES, TRAITS, Survey, bands, survey
from imrestore.noise.tone import tone_in

HALF_NORMAL_QUARTILE = 0.3186
SPARSE_TO_DENSE = (0.55, 0.65)  # the mean size of steps over their root mean square
UNEXPLAINED = 0.6  # the logarithm of a ratio of variances
NEGLIGIBLE = 0.05  # of the calmest patches' energy: so little noise cannot be removed with gain
FEW = 0.05  # the share of a picture with no blown colour, at which half of the estimate is believed
PURE = 1.1  # the most by which chance lets rougher patches and coarser bands have more energy
SCATTER = 0.05  # of the logarithm of a bin's energy, by chance
GLIMPSE = 1 << 15  # pixels, on which coarse noise needs odds of e more, since fur looks like it
GLARE = 30  # times the picture's range, past which a light is left out
WINDOWS = 24  # that the network looks at


class Estimate(NamedTuple):
    profile: NoiseProfile  # whose spectrum is zero if there is no noise
    reading: network.Reading | None = None  # None: the sample is too small or flat for the network


def estimated(sample: Array, surely: bool = False) -> Estimate:
    """Returns the noise. If the sample is `surely` speckle, all its fine texture is that."""
    channels, some = sample.shape[1], np.sort(thinned(sample))
    some = some[np.isfinite(some)]
    if not some.size:
        return Estimate(NoiseProfile.white(0, channels))
    largest = np.fmax.reduce(sample, None)
    low, high = some[[len(some) // 100, -1 - len(some) // 100]].tolist()
    if low < high and largest > (glare := high + GLARE * (high - low)):
        sample, some = np.where(sample > glare, np.nan, sample), some[some <= glare]
    # On the unit scale, squares neither overflow nor vanish.
    centre, scale = float(some[len(some) // 2]), float(some[-1] - some[0]) or 1.0
    planes = np.moveaxis(sample, 1, -3).reshape(-1, channels, *sample.shape[-2:])
    planes = np.ascontiguousarray((planes - centre) / scale, np.float32)
    if not (found := survey(planes, WINDOWS)):
        return Estimate(NoiseProfile.white(scale * _roughness(planes), channels))

    reading = network.reading_of(*found[2:])
    if reading.white < 0:
        reading = reading._replace(noisy=reading.noisy - GLIMPSE / planes[:, 0].size)
    if surely:
        # A scanner's filters hide its speckle from the network, which then leaves much unexplained.
        texture = _all_texture(found)
        excess = np.mean((texture["spectrum"] - reading.spectrum)[0, 1:4])
        if reading.noisy < 0 or excess > UNEXPLAINED:
            reading = reading._replace(**texture, noisy=np.inf, white=-1, even=-1)
    share = np.mean(np.exp(reading.spectrum - np.log(found.floor).mean(axis=0))[0, :4])
    if reading.noisy < 0 or share < NEGLIGIBLE:
        return Estimate(NoiseProfile.white(0, channels), reading)
    spectrum, gains = (np.exp(log, dtype=float) for log in reading[:2])
    if reading.white > 0 > reading.rician:
        rising = _rise(found, channels, centre / scale)
        reading = reading._replace(even=reading.even - rising, counted=reading.counted + rising)
        spectrum[:] = spectrum[:, :2].mean(axis=1, keepdims=True)
        gains = _measured(found, gains * spectrum[:channels].mean(), channels, reading.even > 0)
        spectrum /= spectrum[:channels].mean()
    typical = np.average(gains, weights=np.diff(BINS))
    spectrum = spectrum[np.minimum(np.arange(channels), 2)] * typical * found.unit * scale**2
    values = centre + scale * found.levels[0].means[..., -1].mean(axis=1) / channels**0.5
    certainty = float(np.tanh(reading.noisy / 2))  # so that doubtful noise is removed gently
    profile = NoiseProfile(
        certainty * spectrum,
        np.maximum.accumulate(values),
        gains / typical,
        confidence=(1 + certainty) / 2,
    )
    profile = profile.evened() if reading.even > 0 else profile
    if some[0] >= 0 and largest <= 1:
        profile = profile.scaled(_credence(sample) ** 0.5)
        variance = profile.deviation**2 + 1e-30
        cell = max(float(profile.spectrum[:, 3].mean()) / variance, 1)
        tone = tone_in(sample, lambda value: variance * profile.level(value), cell)
        profile = replace(profile, tone=tone)
    return Estimate(profile.whitened() if reading.white > 0 else profile, reading)


def _finest(found: Survey, channels: int) -> tuple[Array, Array, Array]:
    """Returns by bin: the energy of the finest bands, whether it is clipped at black and at white,
    and whether its calm patches hold white noise alone.
    """
    means = found.levels[0].means[:, :2]  # the two calmest groups
    rings = means[..., :ENERGIES].reshape(len(means), 2, 3, -1)[:, :, :channels].mean(axis=2)
    clipped = means[:, 0, TRAITS - 2 : TRAITS] > 0.01
    pure = (rings[:, 1, 1] < PURE * rings[:, 0, 0]) & ~clipped.any(axis=1)
    return rings[..., :2].mean(axis=(1, 2)) / found.unit, clipped, pure


def _rise(found: Survey, channels: int, centre: float) -> float:
    """Returns the log-odds, if they are positive, that the variance is in proportion to the value
    and not even. The network is not told where zero is, and clipped highlights hide the rise.
    """
    finest, _, pure = _finest(found, channels)
    values = centre + found.levels[0].means[:, :2, -1].mean(axis=1) / channels**0.5
    if np.count_nonzero(usable := pure & (values > 0) & (finest > 0)) < 3:
        return 0.0
    even, rising = (np.log(each[usable]).var() + SCATTER**2 for each in (finest, finest / values))
    return max(np.count_nonzero(usable) / 2 * float(np.log(even / rising)), 0)


def _measured(found: Survey, told: Array, channels: int, even: bool) -> Array:
    """Returns the variance of white noise in each bin. Where the patches hold nothing else, their
    finest bands tell it more exactly than the network has `told` it. Texture can only add there.
    """
    finest, clipped, pure = _finest(found, channels)
    if not pure.any() or (even and np.count_nonzero(pure) < 2):
        return told
    if even:
        return np.full_like(told, quantile(finest[pure], 0.35))
    told = told * quantile((finest / told)[pure], 0.65)
    return np.where(pure, finest, np.where(clipped[:, 1], told, np.minimum(told, finest))) + 1e-9


def _credence(sample: Array) -> float:
    """Returns a factor on the variance. Noise differs from texture in how its colours agree, which
    only shows where none of them is blown.
    """
    if sample.shape[1] == 1 or min(sample.shape[-2:]) < 4 or not (sample >= 1).any():
        return 1.0
    blown = (shrunk((sample >= 1).astype("f"), 4) > 0.9).sum(axis=1)
    whole = np.sum(blown == 0) / max(np.sum(blown < sample.shape[1]), 1)
    return float((1 + FEW) * whole / (whole + FEW))


def _all_texture(found: Survey) -> dict[str, Array]:
    """Returns the spectrum and the gains of typical patches, as a Reading has them."""
    typical = [
        level.means[:, -1, :ENERGIES].reshape(len(level.means), 3, -1) for level in found.levels
    ]
    logs = np.log(bands(typical) / found.unit + 1e-3)
    spectrum, gains = logs.mean(axis=0), logs[:, 0, 1:4].mean(axis=1)
    # The scene takes over in the coarse bands, where the spectrum of speckle levels off.
    for band in (4, 5):
        rise = (spectrum[:, band - 1] - spectrum[:, band - 2]).clip(0) / 2
        spectrum[:, band] = np.minimum(spectrum[:, band], spectrum[:, band - 1] + rise)
    # Edges and lines are sparse, which speckle is not.
    density = found.levels[0].means[:, -1, ENERGIES + 1].mean()
    spectrum += np.log(np.interp(density, SPARSE_TO_DENSE, (1e-12, 1)))
    return {"spectrum": spectrum, "gains": gains - gains.mean()}


def _roughness(planes: Array) -> float:
    """Returns the σ of white noise from the smallest differences."""
    for axis in (axis for axis in (-2, -1) if planes.shape[axis] > 1):
        planes = np.diff(planes, axis=axis) / 2**0.5
    sizes = abs(planes[np.isfinite(planes)])
    return float(quantile(sizes, 0.25)) / HALF_NORMAL_QUARTILE if sizes.size > 1 else 0.0
