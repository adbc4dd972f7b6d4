"""Undoes the shifts in brightness that a tone curve, clipping or a magnitude give to noise."""

import itertools
from dataclasses import dataclass

import numpy as np

from imrestore import threads
from imrestore.image.sampling import shrunk
from imrestore.image.tiles import Cut, strips
from imrestore.noise import Rician
from imrestore.noise.tone import Tone
from imrestore.priors.smoothing import smoothed
from imrestore.steps.base import Shots, Step
from imrestore.steps.diagnosis import Diagnosis
from imrestore.steps.plan import Plan, Restored, Tile

WIDTH = 3  # pixels, over which what was removed tells the noise's deviation
VISIBLE = 0.05  # of the noise's deviation. Beside a denoiser's error, a smaller shift is nothing.


class RestoreLight(Step):
    name = "light"

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Plan:
        idle, noise = Plan(name=self.name, shape=shots[0].shape), diagnosis.noise
        if isinstance(noise, Rician) and noise.level and self.iterates:
            action = "took away the floor that the noise had raised"
            limits = self.settings.model.range
            return RicianUnbiasing(
                name=self.name, shape=idle.shape, action=action, noise=noise, limits=limits
            )
        wanted = self.automatic and self.iterates and self.settings.model.light
        if not (wanted and noise and noise.profile and noise.profile.tone):
            return idle
        profile = noise.profile_for(shots[0].shape[0])
        means = shrunk(diagnosis.sample, min(8, *diagnosis.sample.shape[-2:]))
        means = means[np.isfinite(means)]
        deviations = profile.deviation * np.sqrt(profile.level(means))
        shifts = noise.profile.tone.unbiased(means, deviations) - means
        if np.sum(shifts**2) <= shifts.size * (VISIBLE * profile.deviation) ** 2:
            return idle
        return Unbiasing(
            name=self.name,
            shape=shots[0].shape,
            action="put right the brightness that the noise had shifted",
            margin=(3 * WIDTH,),
            tone=noise.profile.tone,
            limits=self.settings.model.range,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Unbiasing(Plan):
    tone: Tone
    limits: tuple[float, float] | None

    def run(self, tile: Tile) -> Restored:
        x, removed, image = tile.pixels, tile.removed, np.empty_like(tile.pixels)

        def unbias(channel: int, strip: Cut) -> None:
            variance = smoothed(removed[channel, ..., strip.read, :] ** 2, WIDTH)
            own = np.s_[channel, ..., strip.own, :]
            image[own] = self.tone.unbiased(x[own], np.sqrt(variance[..., strip.inner, :]))

        cuts = strips(x.shape[-2], x.shape[-1], self.margin[0])
        list(threads.starmap(unbias, itertools.product(range(len(x)), cuts)))
        return Restored(image.clip(*self.limits) if self.limits else image)


@dataclass(frozen=True, kw_only=True, eq=False)
class RicianUnbiasing(Plan):
    noise: Rician
    limits: tuple[float, float] | None

    def run(self, tile: Tile) -> Restored:
        return Restored(self.noise.unbiased(tile.pixels).clip(*self.limits or (None, None)))
