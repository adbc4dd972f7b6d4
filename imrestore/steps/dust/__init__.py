"""Finds dust, hairs and scratches, and fills them. It is `inpaint --mask auto`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imrestore.errors import RestoreError
from imrestore.image.arrays import Array
from imrestore.image.missing import missing_in
from imrestore.image.sampling import black_and_white, shrunk
from imrestore.image.shot import pixels_of
from imrestore.noise.profile import CENTRES, NoiseProfile
from imrestore.priors.smoothing import smoothed
from imrestore.steps.base import Input, Shots
from imrestore.steps.diagnosis import Diagnosis
from imrestore.steps.dust.finder import marks_in
from imrestore.steps.inpaint import Inpaint
from imrestore.steps.options import SAVE_MASK, Option
from imrestore.steps.plan import Plan, Restored, Tile

CALM = 0.15  # the share of a picture that shows little but its grain


class Dust(Inpaint):
    name, action = "dust", "filled them"
    options = (
        Option("mask", "PATH", "The marks to fill, if not those found.", file=True),
        SAVE_MASK,
    )
    switch = "Remove dust and scratches"
    input = Input.PICTURE
    consumes = ("mask",)

    def plans(self, shots: Shots, diagnosis: Diagnosis) -> list[Plan]:
        from scipy.ndimage import label

        z = shots[0].pixels
        if len(z.shape) > 3:
            raise RestoreError("dust lies on flat pictures, and this is a volume; add --slices")
        levels = black_and_white(diagnosis.sample)
        given, strength = pixels_of(shots, "mask"), self.settings.model.strength
        marks = marks_in(z, levels, strength) if given is None else given
        if marks.all():
            raise RestoreError(
                "every pixel is marked, so nothing is left to fill from; mark only the flaws"
            )
        count = label(marks, np.ones((3, 3)))[1]
        found = f"{count:,} speck{'s' * (count != 1)} of dust or scratch{'es' * (count != 1)}"
        found = found if given is None else f"{count:,} marked place{'s' * (count != 1)}"
        advice = "; to look harder, give --strength 2" * (strength < 2)
        marking = Marking(
            name=self.name,
            shape=shots[0].shape,
            found=(found if count else "no dust" + advice,),
            action="removed the dust" * bool(count),
            marks=marks,
        )
        if not count and missing_in(z[...]) is None:
            return [marking]
        filling, *grain = super().plans(shots, diagnosis)
        return [marking, replace(filling, name=Inpaint.name, found=(), action=""), *grain]

    def grain_in(self, found: Diagnosis) -> NoiseProfile | None:
        """The grain of a print's paper may pass for its scene, and not for noise."""
        if (noise := super().grain_in(found)) or not found.noise:
            return noise
        greys = np.nan_to_num(found.sample.mean(axis=1))
        squares = shrunk(np.array([(grey - smoothed(grey, 1.5)) ** 2 for grey in greys]), 8)
        variance = np.quantile(squares, CALM) if squares.size else 0
        if not variance > 0:
            return None
        spectrum = np.zeros((channels := found.sample.shape[1], len(CENTRES)))
        spectrum[0] = np.exp(-((CENTRES / 5) ** 2))
        grain = NoiseProfile(spectrum)
        return grain.scaled((channels * variance) ** 0.5 / grain.sigmas[0])


@dataclass(frozen=True, kw_only=True, eq=False)
class Marking(Plan):
    """Turns the marks into missing pixels."""

    marks: Array

    @property
    def choices(self) -> dict[str, Any]:
        return {"mask": self.marks}

    def run(self, tile: Tile) -> Restored:
        corner, size = tile.place.corner if tile.place else (0, 0), tile.pixels.shape[1:]
        own = self.marks[*(slice(at, at + n) for at, n in zip(corner, size, strict=True))]
        return Restored(np.where(own, np.nan, tile.pixels), pixels=tile.count(own[None]))


STEP = Dust
