"""Gives back the colour and contrast of faded dyes and yellowed paper.

docs/networks.md gives the network's limits.
"""

from dataclasses import dataclass
from functools import cached_property, partial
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

SIDE = 64  # of the grid of pixels that the network reads
KNOTS = np.linspace(0, 1, 257, dtype=np.float32)  # the levels at which it gives its curves
WHITE = 2**16 - 1  # the last entry of a table of levels
# Log-odds, from which fading is undone in part and in full. Hazy scenes lie between them.
LIKELY, SURE = 1.5, 2.5
OF_A_PRINT = 1.0  # log-odds more, for what is known to be a scan
WORTH_SAYING = 3.5  # log-odds
PLAIN_TO_SEE = 0.05  # the mean change that undoing it would make
SHADOWS = 0.35  # the level below which a tone gives way to black, since there it is mostly stain
KEPT = 0.12  # of the old tint, without which a yellowed print comes out cold
FURTHEST = 2  # strength, past which a picture would only clip


@dataclass(frozen=True, eq=False)
class Fading:
    """What a sample says of a whole picture, so that every tile gets the same mapping."""

    sample: Array
    curves: Array  # each channel's unfaded level at the KNOTS
    matrix: Array  # which then mixes the channels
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
        levels = np.tile(KNOTS, (1, 3, 1, 1))
        curves, matrix, odds = networks.run("unfade", levels=levels, sample=sample[None])
        faded, monochrome = odds[0].tolist()
        return cls(sample, curves[0], matrix[0], faded, monochrome > 0 or image.shape[0] == 1)

    @property
    def is_toned(self) -> bool:
        """Whether it is monochrome, but not grey."""
        return self.is_monochrome and bool(np.ptp(self.sample, axis=0).mean() > PLAIN_TO_SEE)

    def is_plain_to_see(self, of_a_print: bool = False) -> bool:
        """Whether it has surely faded, and by enough to be worth a remark."""
        if self.odds < (SURE - OF_A_PRINT if of_a_print else WORTH_SAYING):
            return False
        return bool(abs(self.undone(self.sample) - self.sample).mean() > PLAIN_TO_SEE)

    def share(self, of_a_print: bool = False) -> float:
        """How much of the change to make. More contrast suits any monochrome picture."""
        odds = self.odds + OF_A_PRINT if of_a_print else self.odds
        return 1 if self.is_monochrome else float(np.interp(odds, (LIKELY, SURE), (0, 1)))

    @cached_property
    def _tables(self) -> Array:
        levels = np.linspace(0, 1, WHITE + 1)
        return np.array([np.interp(levels, KNOTS, curve) for curve in self.curves], np.float32)

    def undone(self, image: Array, share: float = 1) -> Array:
        """The picture, or a tile of it, unfaded. A monochrome one keeps its tone."""

        def unfaded(part: Array) -> Array:
            colours = in_colour(part)
            levels = np.rint(WHITE * colours).astype(np.uint16)
            curved = np.stack([*map(np.take, self._tables, levels)])
            mapped = np.einsum("ij,jrc->irc", self.matrix, curved)
            grey, tint = mapped.mean(axis=0), colours - colours.mean(axis=0)
            if self.is_monochrome:
                mapped = grey + tint * (grey / SHADOWS).clip(0, 1)
            else:
                mapped += KEPT * (grey + tint - mapped)
            change = (mapped - colours)[: len(part)]
            return (part + share * change).clip(0, 1).astype(part.dtype)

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
        share = fading.share(of_a_print=bool(self.settings.options.get("scan")))
        if not share and strength <= 1:
            advice = "no fading; to insist, give --strength 1.1"
            return Plan(name=self.name, shape=shot.shape, found=(advice,))
        return Retouching(
            name=self.name,
            shape=shot.shape,
            found=("fading" if fading.odds > LIKELY else "little fading",),
            action=f"restored the {'contrast' if fading.is_monochrome else 'colours'}",
            retouched=partial(fading.undone, share=share or 1),
            strength=strength,
            furthest=FURTHEST,
            margin=(0,),
            period=1,
        )


STEP = Unfade
