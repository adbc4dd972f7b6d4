"""What the steps share that pass a photograph through one network."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from imrestore.image.arrays import Array, Shape
from imrestore.image.sampling import black_and_white, blocks, shrunk
from imrestore.image.shot import Shot
from imrestore.networks import parts, photographs
from imrestore.steps.base import Step
from imrestore.steps.plan import Plan, Restored, Tile

NETWORK_BYTES = 30e6  # that loading one takes, with a run on a window


def is_photograph(shot: Shot) -> bool:
    """Whether it is one developed plane, grey or in colour, with black at 0 and white at 1."""
    is_plane = len(shot.shape) == 3 and shot.shape[0] in (1, 3)
    if not is_plane or shot.origin.sensor:
        return False
    # An earlier deblurring may overshoot beside edges, but not on average.
    sample = blocks(shot.pixels)
    return black_and_white(shrunk(sample, min(4, *sample.shape[-2:]))) == (0, 1)


class Retoucher(Step):
    """A step for prints, which leaves any other input as it is."""

    def idle_for(self, shot: Shot) -> Plan | None:
        """The plan that does nothing, if the step cannot take this shot or is not to iterate."""
        if not is_photograph(shot):
            why = f"nothing to {self.name}, as this is no developed grey or RGB picture"
            return Plan(name=self.name, shape=shot.shape, found=(why,))
        return None if self.iterates else Plan(name=self.name, shape=shot.shape)

    def measuring_bytes(self, shape: Shape) -> float:
        return super().measuring_bytes(shape) + NETWORK_BYTES


@dataclass(frozen=True, kw_only=True, eq=False)
class Retouching(Plan):
    """Goes `strength` of the way from a picture to its retouched form, and at most `furthest`."""

    retouched: Callable[[Array], Array]
    strength: float = 1
    furthest: float = 1
    margin: Shape = (parts.MARGIN,)
    period: int = photographs.MULTIPLE

    def strengthened(self, factor: float) -> "Retouching":
        return replace(self, strength=self.strength * factor)

    def run(self, tile: Tile) -> Restored:
        z = tile.pixels
        image = self.retouched(z)
        share = min(self.strength, self.furthest)
        if share != 1:
            image = (z + share * (image - z)).clip(np.minimum(z, 0), np.maximum(z, 1))
        return Restored(image)

    def bytes_for(self, shape: Shape) -> float:
        part = min(math.prod(shape[1:]), parts.LARGEST**2)
        return 24 * math.prod(shape) + parts.PIXEL_BYTES * part
