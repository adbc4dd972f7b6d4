"""The plan of the steps that pass a photograph through one network, and what they can take."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from imrestore.image.arrays import Array, Shape
from imrestore.image.sampling import black_and_white, blocks
from imrestore.image.shot import Shot
from imrestore.networks import parts, photographs
from imrestore.steps.plan import Plan, Restored, Tile

NETWORK_BYTES = 30e6  # that loading one takes, with a run on a window
PIXEL_BYTES = 400  # that a run takes for each pixel of a part


def is_photograph(shot: Shot) -> bool:
    """Whether it is one developed plane, grey or in colour, with black at 0 and white at 1."""
    is_plane = len(shot.shape) == 3 and shot.shape[0] in (1, 3)
    return is_plane and not shot.origin.sensor and black_and_white(blocks(shot.pixels)) == (0, 1)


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
        z, image = tile.pixels, self.retouched(tile.pixels)
        if (share := min(self.strength, self.furthest)) != 1:
            image = z + share * (image - z)
        return Restored(image)

    def bytes_for(self, shape: Shape) -> float:
        part = min(math.prod(shape[1:]), parts.LARGEST**2)
        return 24 * math.prod(shape) + PIXEL_BYTES * part
