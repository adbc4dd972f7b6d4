"""Gives back the colour and contrast of faded dyes and yellowed paper.

docs/networks.md has the network's card.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from imrestore import networks
from imrestore.image.arrays import Array
from imrestore.image.borders import picture_area
from imrestore.networks import parts
from imrestore.networks.photographs import in_colour
from imrestore.steps.base import Shots
from imrestore.steps.diagnosis import Diagnosis
from imrestore.steps.plan import Plan
from imrestore.steps.retouching import Retoucher, Retouching

SIDE = 96  # of the grid of pixels that the network reads
LIKELY = 1.0  # log-odds. It is not 0, since two in three of the training cases were faded.
SURE = 5.0  # log-odds
PLAIN_TO_SEE = 0.07  # the mean change that undoing it would make
FURTHEST = 2  # strength, past which a picture would only clip


@dataclass(frozen=True, eq=False)
class Fading:
    """What a sample says of a whole picture, so that every tile gets the same mapping."""

    sample: Array
    odds: float  # the log-odds that it has faded
    is_monochrome: bool  # grey or toned

    @classmethod
    def of(cls, image: Any) -> Self:
        """Margins are left out, since a print's border says nothing of its whites."""
        area = picture_area(image) or [slice(0, n) for n in image.shape[1:]]
        rows, columns = (
            np.linspace(span.start, span.stop, 2 * SIDE + 1)[1::2].astype(int) for span in area
        )
        sample = in_colour(np.stack([image[:, row][:, columns] for row in rows.tolist()], axis=1))
        _, odds = networks.run("unfade", image=sample[None], sample=sample[None])
        faded, monochrome = odds[0].tolist()
        return cls(sample, faded, monochrome > 0 or image.shape[0] == 1)

    @property
    def is_likely(self) -> bool:
        return self.odds > LIKELY

    @property
    def is_plain_to_see(self) -> bool:
        """Many a fresh picture with no true black is likely, but would change little."""
        change = abs(self.undone(self.sample) - self.sample).mean()
        return self.odds > SURE or (self.is_likely and bool(change > PLAIN_TO_SEE))

    def undone(self, image: Array) -> Array:
        """The picture, or a tile of it, unfaded. A monochrome one changes in brightness alone."""

        def unfaded(part: Array) -> Array:
            colours = in_colour(part)
            mapped = networks.run("unfade", image=colours[None], sample=self.sample[None])[0][0]
            change = mapped - colours
            if self.is_monochrome:
                change = change.mean(axis=0, keepdims=True)
            return (part + change).clip(0, 1).astype(part.dtype)

        return parts.in_parts(unfaded, [image], 1)


class Unfade(Retoucher):
    name = "unfade"
    switch = "Restore faded colours"

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Plan:
        """A fresh colour picture is left as it is, unless a strength above 1 insists."""
        shot, strength = shots[0], self.settings.model.strength
        if idle := self.idle_for(shot):
            return idle
        fading = Fading.of(shot.pixels)
        if not (fading.is_likely or fading.is_monochrome or strength > 1):
            advice = "no fading; to insist, give --strength 1.1"
            return Plan(name=self.name, shape=shot.shape, found=(advice,))
        return Retouching(
            name=self.name,
            shape=shot.shape,
            found=("fading" if fading.is_likely else "little fading",),
            action=f"restored the {'contrast' if fading.is_monochrome else 'colours'}",
            retouched=fading.undone,
            strength=strength,
            furthest=FURTHEST,
            margin=(0,),
            period=1,
        )


STEP = Unfade
