"""What the network that enlarges is shown. docs/networks.md has its limits."""

import numpy as np

from imrestore import networks
from imrestore.image.arrays import Array
from imrestore.image.colour import YCBCR, mixed
from imrestore.image.origin import Origin

FINER = 4  # the network draws on a grid this many times finer, whatever the factor
FACTORS = (1.25, 4)  # that it has learnt
REACH = 16  # pixels
PLANES = 12
FACTS = 4  # a level of noise excites the network as a step does that is this many times higher


def network_planes(z: Array, noise: Array, origin: Origin) -> Array:
    """The colours of a grey or RGB plane, their noise, JPEG's steps and its grid.

    `noise` has the σ of brightness and of colour at each pixel. All planes are in the picture's
    units and the network has no biases, so it serves any scale.
    """
    planes = np.zeros((PLANES, *z.shape[1:]), np.float32)
    planes[: len(z)] = mixed(YCBCR, z) if len(z) == 3 else z
    planes[3:5] = noise
    if (tables := origin.quantisation) is not None:
        low, high = tables[0, :3, :3].mean(), tables[0, 3:, 3:].mean()
        colour = tables[-1, :3, :3].mean() * (len(z) == 3)
        steps = np.sqrt([low, high, colour, colour * (origin.subsampling - 1)]) / 255
        down, across = np.ix_(*(np.cos((np.arange(n) + 0.5) * np.pi / 4) for n in z.shape[1:]))
        planes[5:9] = steps[:, None, None]
        planes[9:] = 2 * steps[0] * np.array([down + across, down * across, down**2 + across**2])
    return planes


def unit_of(planes: Array) -> float:
    """The steepest step, by which the planes are divided to fill the network's 8-bit layers."""
    colours, facts = planes[:3], planes[3:]
    steps = (abs(np.diff(colours, axis=axis)).max(initial=0) for axis in (1, 2))
    return float(max(*steps, FACTS * facts.max())) or 1.0


def missed(planes: Array, factor: float) -> Array:
    """What Lanczos's filter misses of the picture, in YCbCr on the finer grid. The planes and the
    result are in the unit of `unit_of`.
    """
    factors = np.array([np.clip(factor, *FACTORS)], "f")
    return networks.run("enlarger", planes=planes[None], factor=factors)[0][0]


def in_colours(ycbcr: Array) -> Array:
    """The grey or RGB plane for one or three of the network's."""
    return mixed(np.linalg.inv(YCBCR), ycbcr) if len(ycbcr) == 3 else ycbcr
