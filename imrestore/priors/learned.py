"""The learned prior: a small network that is told the noise. fitting/learned_prior.py trains it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from imrestore.images.arrays import Array
from imrestore.noise.profile import CENTRES, NoiseProfile
from imrestore.operators.basis import opponent
from imrestore.priors import runtime
from imrestore.priors.denoiser import Denoiser, PlaneDenoiser
from imrestore.priors.smoothing import smoothed

WEIGHTS = Path(__file__).with_name("learned.onnx")
DESCRIPTION = 3 * len(CENTRES) + 2  # numbers that describe the noise
# The factor on coarse noise, of which the estimate errs low. fitting/combined_prior.py fits it.
FITTED = {"coarse": 1.08}
DRIFT = 6.0  # pixels, from which width on a step of plug-and-play changes nothing
SHRINKS = 8  # times, from the image to the network's coarsest level


@dataclass(frozen=True)
class Learned(PlaneDenoiser):
    name, reach = "learned", 64

    turn: int = 0  # which of the square's eight symmetries the network sees

    def at_step(self, left: int) -> Denoiser:
        """Its errors then differ from step to step, and do not pile up."""
        return replace(self, turn=3 * left % 8)

    def plane(self, z: Array, profile: NoiseProfile, levels: Array | None, rough: bool) -> Array:
        if len(z) not in (1, 3):
            grey = replace(profile, spectrum=profile.spectrum.mean(axis=0, keepdims=True))
            return np.concatenate([Learned.plane(self, c[None], grey, levels, rough) for c in z])
        told = profile if profile.is_white else profile.scaled(FITTED["coarse"])
        unit, image, level, spread = network_inputs(z, told, levels)
        network = runtime.session(WEIGHTS)
        flips, swap = tuple(axis for axis in (1, 2) if self.turn & axis), 1 + self.turn // 4

        def noise_in(part: Array) -> Array:
            part = np.flip(part, flips).swapaxes(1, swap)[None]
            (noise,) = network.run(
                None, {"image": part[:, :3], "level": part[:, 3:], "spread": spread}
            )
            return np.flip(noise[0, : len(z)].swapaxes(1, swap), flips)

        noise = runtime.in_parts(noise_in, np.concatenate([image[0], level[0]]), SHRINKS)
        if rough:  # a slight bias would pile up over the steps, where no data hold the picture
            noise = np.stack([channel - smoothed(channel, DRIFT) for channel in noise])
        return z - np.tensordot((unit * opponent(len(z)).T.astype(z.dtype)), noise, 1)

    def workspace(self, pixels: int) -> int:
        return 590 * min(pixels, runtime.LARGEST**2)


def network_inputs(
    z: Array, profile: NoiseProfile, levels: Array | None
) -> tuple[float, Array, Array, Array]:
    """For a grey or colour plane: the unit, which is the noise's σ, and in that unit the opponent
    colours, the noise's level at each pixel, and its spread over colours and scales.
    """
    unit, channels = float(profile.sigmas.max()), len(z)
    image, spectrum = np.zeros((1, 3, *z.shape[1:]), np.float32), np.zeros((3, len(CENTRES)))
    image[0, :channels] = np.tensordot(opponent(channels), (z - z.mean()) / unit, 1)
    spectrum[:channels] = np.sqrt(profile.spectrum) / unit
    level = np.ones_like(image[:, :1]) * (1 if levels is None else np.sqrt(levels, dtype="f"))
    spread = np.append(spectrum.clip(max=5), [profile.jpeg_share, channels == 1])
    return unit, image, level, spread[None].astype(np.float32)
