"""The steps that mend a sensor's flaws before a solver sees the picture."""

from dataclasses import dataclass

from imrestore.noise import defects
from imrestore.noise.banding import Banding
from imrestore.noise.specks import Specks
from imrestore.steps.base import Shots, Step
from imrestore.steps.diagnosis import Diagnosis
from imrestore.steps.plan import Plan, Restored, Tile


class RemoveBanding(Step):
    name = "banding"

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Plan:
        found = diagnosis.banding
        return Subtraction(
            name=self.name,
            shape=shots[0].shape,
            found=(str(found),) if found else (),
            action="removed the banding" if found else "",
            banding=found,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Subtraction(Plan):
    banding: Banding | None

    def run(self, tile: Tile) -> Restored:
        if not self.banding:
            return Restored(tile.pixels, pixels=0)
        image = self.banding.removed(tile.pixels, tile.place.corner if tile.place else (0, 0))
        return Restored(image, pixels=tile.count(abs(image - tile.pixels) > 0))


class MendHotPixels(Step):
    name = "hot-pixels"

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Plan:
        found = diagnosis.defects
        return Replacement(
            name=self.name,
            shape=shots[0].shape,
            noun="speck" if isinstance(found, Specks) else "hot or dead pixel",
            action="mended the bad pixels" if found else "",
            margin=(defects.REACH,),
            defects=found,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Replacement(Plan):
    defects: defects.Defects | Specks | None

    def run(self, tile: Tile) -> Restored:
        image = self.defects.mended(tile.pixels) if self.defects else tile.pixels
        changed = 0 if image is tile.pixels else tile.count(abs(image - tile.pixels) > 0)
        return Restored(image, pixels=changed)


REPAIRS = (RemoveBanding, MendHotPixels)
