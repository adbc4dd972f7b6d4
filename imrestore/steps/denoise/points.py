"""Stars and beads are data, so they keep their pixels, and with those their flux."""

from dataclasses import dataclass

import numpy as np

from imrestore.noise import sources
from imrestore.noise.profile import NoiseProfile
from imrestore.steps.base import Shots, Step
from imrestore.steps.diagnosis import Diagnosis
from imrestore.steps.plan import Plan, Restored, Tile


class KeepPoints(Step):
    name = "points"

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Plan:
        noise, shape = diagnosis.noise, shots[0].shape
        wanted = self.automatic and self.iterates and self.settings.model.points
        if not (wanted and noise and noise.sigma) or noise.has_outliers:
            return Plan(name=self.name, shape=shape)
        profile = noise.profile_by_value(shape[0])
        # A developed colour photograph has no flux to keep, and its noise has peaks of its own.
        measured = noise.of_a_sensor and (noise.is_white or shape[0] == 1)
        if not (measured and sources.is_field_of_points(diagnosis.sample, profile)):
            return Plan(name=self.name, shape=shape)
        return Keeping(
            name=self.name,
            shape=shape,
            action="left stars and other points of light as they were",
            margin=(2 * sources.REACH,),
            profile=profile,
            limits=self.settings.model.range,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Keeping(Plan):
    profile: NoiseProfile
    limits: tuple[float, float] | None

    def run(self, tile: Tile) -> Restored:
        assert tile.original is not None
        z, x = tile.original, tile.pixels
        kept = np.zeros(z.shape[1:], bool)
        for plane in np.ndindex(z.shape[1:-2]):
            kept[plane] = sources.apertures(z[:, *plane].mean(axis=0), self.profile)
        if not kept.any():
            return Restored(x, pixels=0)
        image, given = x.copy(), z[:, kept].clip(*self.limits or (None, None))
        image[:, kept] = np.where(np.isfinite(given), given, x[:, kept])
        return Restored(image, pixels=tile.count(kept[None]))
