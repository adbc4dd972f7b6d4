"""Finds dust, hairs and scratches, and fills them. It is `inpaint --mask auto`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from msgspec import structs

from imrestore.config import Degradation, ModelSettings, Settings
from imrestore.errors import RestoreError
from imrestore.image.arrays import Array, Shape
from imrestore.image.missing import missing_in
from imrestore.image.sampling import black_and_white, shrunk
from imrestore.image.shot import Shot, pixels_of
from imrestore.io.lazy import bands
from imrestore.noise.profile import CENTRES, NoiseProfile
from imrestore.priors.smoothing import smoothed
from imrestore.steps.base import Input, Shots
from imrestore.steps.diagnosis import Diagnosis
from imrestore.steps.dust import finder
from imrestore.steps.inpaint import Inpaint
from imrestore.steps.options import SAVE_MASK, Option
from imrestore.steps.plan import Plan, Restored, Tile
from imrestore.steps.retouching import is_photograph
from imrestore.steps.unfade import Fading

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

    def __init__(self, settings: Settings) -> None:
        self.of_a_scan = bool(settings.options.get("scan"))
        if self.of_a_scan:  # the model, the noise and the blur are meant for the step that follows
            model = ModelSettings(strength=settings.model.strength)
            stated = {"model": model, "degradation": Degradation(), "solver": {}}
            settings = structs.replace(settings, **stated)
        super().__init__(settings)

    def plans(self, shots: Shots, diagnosis: Diagnosis) -> list[Plan]:
        from scipy.ndimage import label

        z = shots[0].pixels
        if len(z.shape) > 3:
            raise RestoreError("dust lies on flat pictures, and this is a volume; add --slices")
        given, strength = pixels_of(shots, "mask"), self.settings.model.strength
        marks = self._marks_in(shots[0], diagnosis) if given is None else given
        if marks.all():
            raise RestoreError(
                "every pixel is marked, so nothing is left to fill from; mark only the flaws"
            )
        count = label(marks, np.ones((3, 3)))[1]
        if not count:
            found = "no dust" if strength >= 2 else "no dust; to look harder, give --strength 2"
        elif given is None:
            found = "1 speck of dust or scratch"
            found = found if count == 1 else f"{count:,} specks of dust or scratches"
        else:
            found = "1 marked place" if count == 1 else f"{count:,} marked places"
        marking = Marking(
            name=self.name,
            shape=shots[0].shape,
            found=(found,),
            action="removed the dust" if count else "",
            marks=marks,
        )
        if not count and all(missing_in(z[band]) is None for band in bands(z.shape, 8)):
            return [marking]
        filling, *grain = super().plans(shots, diagnosis)
        return [marking, replace(filling, name=Inpaint.name, found=(), action=""), *grain]

    def _marks_in(self, shot: Shot, found: Diagnosis) -> Array:
        strength = self.settings.model.strength
        if not self.iterates and self.of_a_scan:
            return np.zeros(shot.shape[1:], bool)
        if self.of_a_scan and is_photograph(shot) and Fading.of(shot.pixels).is_monochrome:
            strength *= finder.ON_OLD_PRINTS
        return finder.marks_in(shot.pixels, black_and_white(found.sample), strength)

    def measuring_bytes(self, shape: Shape) -> float:
        return super().measuring_bytes(shape) + finder.bytes_for(shape)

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
