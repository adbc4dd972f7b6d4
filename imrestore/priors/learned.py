"""The learned priors: a small network that is told the noise. docs/networks.md gives its limits."""

from dataclasses import dataclass, replace

import numpy as np

from imrestore import networks
from imrestore.image.arrays import Array
from imrestore.image.colour import mixed
from imrestore.networks.parts import in_parts
from imrestore.noise.profile import CENTRES, NoiseProfile
from imrestore.noise.tone import Tone
from imrestore.operators.basis import opponent
from imrestore.priors.collaborative import PERIOD, Nonlocal, quickly_filtered
from imrestore.priors.denoiser import Denoiser, PlaneDenoiser
from imrestore.priors.smoothing import smoothed
from imrestore.threads import thread_count

PLANES = (3, 3, 1, 6)  # of the input: the image, what a guess removed, the noise's level, limits
MULTIPLE = 8  # of which the sides must be, since the network halves them three times
DRIFT = 6.0  # pixels: a step of plug-and-play leaves alone what is wider than this
# The largest mean square that the network may remove, in variances of the noise.
MOST_REMOVED = 4.0
MOST_REMOVED_FROM_GUESS = 1.5
WINDOW = 2.0  # the width in pixels of the Gaussian over which that mean is taken
PART = 384  # pixels across: the layers of so small a part stay in the processor's cache
AT_ONCE = 2  # parts, so that the NumPy around one runs beside the network on another
JOINT_STEPS = 4  # the last steps of plug-and-play, in which the network joins the filter


@dataclass(frozen=True)
class Learned(PlaneDenoiser):
    name = "learned"
    reach = 64

    turn: int = 0  # which of the square's eight symmetries the network sees

    def at_step(self, left: int) -> Denoiser:
        """Turns the picture anew at each step, so that the network's errors do not pile up."""
        return replace(self, turn=3 * left % 8)

    def first_guess(
        self, z: Array, profile: NoiseProfile, variance_map: Array | None
    ) -> Array | None:
        """A first denoising for the network to improve on, if there is one."""
        return None

    def plane(
        self, z: Array, profile: NoiseProfile, variance_map: Array | None, rough: bool
    ) -> Array:
        if len(z) not in (1, 3):
            grey = replace(profile, spectrum=profile.spectrum.mean(axis=0, keepdims=True))
            return np.concatenate([self.plane(c[None], grey, variance_map, rough) for c in z])
        if profile.is_grey:
            grey = z.mean(axis=0, keepdims=True)
            return z + (self.plane(grey, profile.of_grey(), variance_map, rough) - grey)
        network = "camera" if is_developed(profile) else "learned"
        guess = self.first_guess(z, profile, variance_map)
        flips = tuple(axis for axis in (1, 2) if self.turn & axis)
        swap = 2 if self.turn & 4 else 1
        description = noise_description(profile, guess is not None)
        variances = profile.by_frequency(0).mean(axis=(1, 2)) / unit_of(profile) ** 2
        bounds = (variances * (MOST_REMOVED if guess is None else MOST_REMOVED_FROM_GUESS)).tolist()

        def noise_in(z: Array, guess: Array, level: Array) -> Array:
            planes = network_planes(z, guess, level, profile)
            noise = predicted_noise(network, np.flip(planes, flips).swapaxes(1, swap), description)
            noise = np.flip(noise[: len(z)].swapaxes(1, swap), flips)
            # A change to the guess that is larger than the noise could be is scaled down.
            for own, guessed, most in zip(noise, planes[PLANES[0] :], bounds, strict=False):
                own -= guessed
                allowed = most * level[0] + np.float32(1e-12)
                own *= allowed / np.maximum(smoothed(own * own, WINDOW), allowed)
                own += guessed
            return noise

        level = np.broadcast_to(
            np.float32(1) if variance_map is None else variance_map, z[:1].shape
        )
        given = [z, z if guess is None else guess, level]
        noise = in_parts(noise_in, given, MULTIPLE, at_once=AT_ONCE, largest=PART)
        if rough:  # a slight bias would pile up over the steps, where no data hold the picture
            noise = np.stack([channel - smoothed(channel, DRIFT) for channel in noise])
        return z - mixed(unit_of(profile) * opponent(len(z)).T, noise.astype(z.dtype, copy=False))

    def workspace(self, pixels: int) -> int:
        return 900 * min(pixels, min(thread_count(), AT_ONCE) * PART**2)


class Combined(Learned):
    """The network starts from the nonlocal filter's result, since they make different errors."""

    name = "combined"
    reach = 96
    period = PERIOD
    is_all_purpose = True

    def at_step(self, left: int) -> Denoiser:
        """Uses the filter alone until the last steps, since the network loses faint patterns."""
        return super().at_step(left) if left < JOINT_STEPS else Nonlocal()

    def first_guess(self, z: Array, profile: NoiseProfile, variance_map: Array | None) -> Array:
        return quickly_filtered(z, profile, variance_map)


def predicted_noise(network: str, planes: Array, description: Array) -> Array:
    """Runs a network of fitting/denoiser_network.py. The noise is in opponent colours."""
    planes = np.ascontiguousarray(planes)
    (noise,) = networks.run(network, planes=planes[None], description=description[None])
    return noise[0]


def is_developed(profile: NoiseProfile) -> bool:
    """Whether the noise has been through a camera's processing: correlated, with a tone curve."""
    return bool(profile.tone and not profile.is_white)


def unit_of(profile: NoiseProfile) -> float:
    """The σ of the noisiest opponent colour, by which the network's planes are divided."""
    return float(profile.sigmas.max())


def network_planes(z: Array, guess: Array, variance_map: Array, profile: NoiseProfile) -> Array:
    """Builds the network's input for a grey or colour plane, in units of the noise.

    The planes are the opponent colours, those of what a first guess has removed, the noise's level,
    and how near each colour is to black and to white.
    """
    unit = unit_of(profile)
    planes = np.zeros((sum(PLANES), *z.shape[1:]), np.float32)
    image, removed, level, limits = np.split(planes, np.cumsum(PLANES[:-1]))
    for own, values in ((image, z - z.mean()), (removed, z - guess)):
        own[: len(z)] = mixed(opponent(len(z)), values / unit)
    level[:] = np.sqrt(variance_map)
    if profile.tone:
        limits[:3], limits[3:] = (unit / (unit + room.clip(0)) for room in (z, 1 - z))
    return planes


def noise_description(profile: NoiseProfile, guessed: bool) -> Array:
    """Builds the network's other input: the noise's σ by colour and frequency, and its kind."""
    spectrum = np.zeros((3, len(CENTRES)))
    spectrum[: len(profile.spectrum)] = np.sqrt(profile.spectrum) / unit_of(profile)
    facts = (profile.jpeg_share, not spectrum[1:].any(), *(profile.tone or Tone()))
    return np.array([*spectrum.clip(max=5).flat, *facts, 1 - profile.confidence, guessed], "f")
