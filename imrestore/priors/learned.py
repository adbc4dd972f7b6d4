"""The learned priors: a small network that is told the noise. docs/learned.md has its card."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from imrestore.images.arrays import Array
from imrestore.networks.parts import LARGEST, in_parts
from imrestore.noise.profile import CENTRES, NoiseProfile
from imrestore.noise.tone import Tone
from imrestore.operators.basis import opponent
from imrestore.operators.colours import mixed
from imrestore.priors.collaborative import PERIOD, Nonlocal, quickly_filtered
from imrestore.priors.denoiser import Denoiser, PlaneDenoiser
from imrestore.priors.smoothing import smoothed
from imrestore.priors.unet import PLANES, SHRINKS, UNet

WEIGHTS = Path(__file__).with_name("learned.npz")
CAMERA = WEIGHTS.with_stem("camera")  # narrower, and better on the noise of developed photographs
DRIFT = 6.0  # pixels, from which width on a step of plug-and-play changes nothing
BOLDEST = (4.0, 1.5)  # times the noise's variance, that it may remove alone, and from a guess
AROUND = 2.0  # pixels, over which that is measured
TOGETHER = 4  # the last steps of plug-and-play, in which the network joins the filter


@dataclass(frozen=True)
class Learned(PlaneDenoiser):
    name, reach = "learned", 64

    turn: int = 0  # which of the square's eight symmetries the network sees

    def at_step(self, left: int) -> Denoiser:
        """Its errors then differ from step to step, and do not pile up."""
        return replace(self, turn=3 * left % 8)

    def first_guess(self, z: Array, profile: NoiseProfile, levels: Array | None) -> Array | None:
        return None

    def plane(self, z: Array, profile: NoiseProfile, levels: Array | None, rough: bool) -> Array:
        if len(z) not in (1, 3):
            grey = replace(profile, spectrum=profile.spectrum.mean(axis=0, keepdims=True))
            return np.concatenate([self.plane(c[None], grey, levels, rough) for c in z])
        if profile.is_grey:
            grey = z.mean(axis=0, keepdims=True)
            return z + (self.plane(grey, profile.of_grey(), levels, rough) - grey)
        network = UNet.stored(CAMERA if is_developed(profile) else WEIGHTS)
        guess = self.first_guess(z, profile, levels)
        flips, swap = tuple(axis for axis in (1, 2) if self.turn & axis), 1 + self.turn // 4
        description = noise_description(profile, guess is not None)
        variances = profile.by_frequency(0).mean(axis=(1, 2)) / unit_of(profile) ** 2
        bounds = (BOLDEST[guess is not None] * variances).tolist()

        def noise_in(z: Array, guess: Array, level: Array) -> Array:
            planes = network_planes(z, guess, level, profile)
            noise = network(np.flip(planes, flips).swapaxes(1, swap), description)
            noise = np.flip(noise[: len(z)].swapaxes(1, swap), flips)
            # Where it changes the guess by more than the noise could, it has lost its way.
            for own, guessed, most in zip(noise, planes[PLANES[0] :], bounds, strict=False):
                own -= guessed
                allowed = most * level[0] + np.float32(1e-12)
                own *= allowed / np.maximum(smoothed(own * own, AROUND), allowed)
                own += guessed
            return noise

        level = np.broadcast_to(np.float32(1) if levels is None else levels, z[:1].shape)
        given = [z, z if guess is None else guess, level]
        noise = in_parts(noise_in, given, SHRINKS, at_once=2)
        if rough:  # a slight bias would pile up over the steps, where no data hold the picture
            noise = np.stack([channel - smoothed(channel, DRIFT) for channel in noise])
        return z - mixed(unit_of(profile) * opponent(len(z)).T, noise.astype(z.dtype, copy=False))

    def workspace(self, pixels: int) -> int:
        return 450 * min(pixels, 2 * LARGEST**2)


class Combined(Learned):
    """The network starts from the nonlocal filter's result, since they make different errors."""

    name, reach, period, is_all_purpose = "combined", 96, PERIOD, True

    def at_step(self, left: int) -> Denoiser:
        """The filter leads, since a pattern that the network has lost never comes back."""
        return super().at_step(left) if left < TOGETHER else Nonlocal()

    def first_guess(self, z: Array, profile: NoiseProfile, levels: Array | None) -> Array:
        return quickly_filtered(z, profile, levels)


def is_developed(profile: NoiseProfile) -> bool:
    """Returns whether the noise was smeared on its way into an ordinary picture."""
    return bool(profile.tone and not profile.is_white)


def unit_of(profile: NoiseProfile) -> float:
    return float(profile.sigmas.max())


def network_planes(z: Array, guess: Array, levels: Array, profile: NoiseProfile) -> Array:
    """Returns, in units of the noise: the opponent colours of a grey or colour plane, those of what
    a first guess has removed, the noise's level, and how near each colour is to black and to white.
    """
    unit, planes = unit_of(profile), np.zeros((sum(PLANES), *z.shape[1:]), np.float32)
    image, removed, level, limits = np.split(planes, np.cumsum(PLANES[:-1]))
    for own, values in ((image, z - z.mean()), (removed, z - guess)):
        own[: len(z)] = mixed(opponent(len(z)), values / unit)
    level[:] = np.sqrt(levels)
    if profile.tone:
        limits[:3], limits[3:] = (unit / (unit + room.clip(0)) for room in (z, 1 - z))
    return planes


def noise_description(profile: NoiseProfile, guessed: bool) -> Array:
    """Returns the noise's spread over colours and scales, and what else the network is told."""
    spectrum = np.zeros((3, len(CENTRES)))
    spectrum[: len(profile.spectrum)] = np.sqrt(profile.spectrum) / unit_of(profile)
    facts = (profile.jpeg_share, not spectrum[1:].any(), *(profile.tone or Tone()))
    return np.array([*spectrum.clip(max=5).flat, *facts, 1 - profile.confidence, guessed], "f")
