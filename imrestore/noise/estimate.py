"""The noise in a sample of an image, whose missing pixels are NaN."""

from dataclasses import replace

import numpy as np

from imrestore.images.arrays import Array, thinned
from imrestore.noise import network
from imrestore.noise.profile import NoiseProfile
from imrestore.noise.survey import BINS, SIDE, TRAITS, survey

HALF_NORMAL_QUARTILE = 0.3186
TEXTURE = 0.05  # if noise is a smaller share than this of the flattest parts, they hold none
PLAIN = 0.6  # and from this share on, coarse noise is plain to see there
GLIMPSE = 32 * 32  # pixels, on which coarse noise is as likely to be texture
SLACK = 1.3  # for the error of a variance that is measured on a few patches
LEVELS = 30  # an image with this many steps in its range is rounded, and not counted


def estimate_profile(sample: Array) -> NoiseProfile:
    """Its spectrum is zero if no noise is found beyond the rounding of the values."""
    channels, some = sample.shape[1], np.sort(thinned(sample))
    some = some[np.isfinite(some)]
    if not some.size:
        return NoiseProfile.white(0, channels)
    # On the unit scale, squares neither overflow nor vanish.
    centre, scale = float(some[len(some) // 2]), float(some[-1] - some[0]) or 1.0
    planes = np.moveaxis(sample, 1, -3).reshape(-1, channels, *sample.shape[-2:])
    planes = np.ascontiguousarray((planes - centre) / scale, np.float32)
    if not (found := survey(planes)):
        return NoiseProfile.white(scale * _roughness(planes), channels)

    logs = network.predicted(found.features, found.floor, network.stored_weights())
    spectrum, gains = (np.exp(log, dtype=float) for log in logs)
    share = np.mean(spectrum[0, :4] / np.exp(np.log(found.floor[:, 0, :4]).mean(axis=0)))
    # The steep flanks of stars pass for noise, but they leave the corner of the spectrum empty.
    excess = spectrum[0, 0] * gains * found.unit / (found.levels[0].corner + 1e-30)
    gains /= np.maximum(excess / (SLACK * max(float(np.median(excess)), 1)), 1)
    clipped = found.levels[0].means[:, 0, TRAITS - 1]
    kept = _telling(clipped)
    typical = np.average(gains[kept], weights=np.diff(BINS)[kept])
    values = centre + scale * found.levels[0].means[kept, :, -1].mean(axis=1) / channels**0.5
    profile = NoiseProfile(
        spectrum[np.minimum(np.arange(channels), 2)] * typical * found.unit * scale**2,
        np.maximum.accumulate(values),
        gains[kept] / typical,
    )
    if profile.is_white and profile.is_even and np.count_nonzero(whole := clipped < 0.01) >= 3:
        # White noise can be read off the finest bands of the calmest bins, more exactly than the
        # network tells it. Texture can only add there.
        measured = np.quantile(found.floor[whole, :channels, :2].mean(axis=(1, 2)), 0.3)
        told = spectrum[:channels, :4].mean()
        variance = np.clip(measured / told, 0.7 * typical, 1.1 * max(gains[whole].mean(), typical))
        profile = profile.scaled((variance / typical) ** 0.5)
    if not profile.is_white:  # amid texture or on few pixels it is a guess, with little to gain
        profile = profile.scaled(min(1, share / PLAIN) ** 0.5 / (1 + GLIMPSE / planes[:, 0].size))
    profile = profile.scaled(min(1, scale * _most_noise(planes) / (profile.deviation or 1)))
    steps = np.diff(np.unique(some))
    rounding = steps.min() if len(steps) > LEVELS else 0
    return (
        profile
        if share > TEXTURE and profile.sigma > rounding / 2
        else NoiseProfile.white(0, channels)
    )


def _telling(clipped: Array) -> slice:
    """The bins in which clipping does not hide the noise, from their shares of extreme pixels. Many
    black pixels are natural where photons are few.
    """
    least = int(np.flatnonzero(clipped <= clipped.min() + 0.01)[-1])
    stop = max(least + int(np.argmax(np.append(clipped[least:], 9) > clipped[least] + 0.1)), 4)
    start = int(np.argmax(clipped < 0.9))
    return slice(start if np.count_nonzero(clipped < 0.01) >= 4 <= stop - start else 0, stop)


def _most_noise(planes: Array) -> float:
    """A bound on σ from mixed differences, in which noise stays and smooth shading cancels."""
    corners = planes[..., :: SIDE // 2, :: SIDE // 2]
    mixed = corners[..., 2:, :] - corners[..., :-2, :]
    mixed = (mixed[..., 2:] - mixed[..., :-2]).ravel() / 2
    mixed = mixed[np.isfinite(mixed)]
    return 1.3 * float(np.mean(mixed**2)) ** 0.5 if mixed.size > 50 else np.inf


def _roughness(planes: Array) -> float:
    """The σ of white noise from the smallest differences, where there are too few patches."""
    for axis in (axis for axis in (-2, -1) if planes.shape[axis] > 1):
        planes = np.diff(planes, axis=axis) / 2**0.5
    sizes = abs(planes[np.isfinite(planes)])
    return float(np.quantile(sizes, 0.25)) / HALF_NORMAL_QUARTILE if sizes.size > 1 else 0.0


def evened(profile: NoiseProfile) -> NoiseProfile:
    return replace(profile, values=np.zeros(1), gains=np.ones(1))
