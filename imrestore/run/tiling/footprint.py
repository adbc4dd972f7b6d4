"""How large a tile may be."""

import bisect
import math

import numpy as np

from imrestore.image.arrays import Shape
from imrestore.priors import ConvexPrior, Denoiser
from imrestore.run.chain import Chain

SHARED_ABOVE = 1 << 23  # samples, past which an image is worth sharing across a cluster
LOCAL = 2200**2  # pixels: a filter or a network gains nothing from larger tiles
DECONVOLVED = 3 * 1100**2  # samples, which take about 400 MB
AT_ONCE = 2  # tiles, so that the compiled loops of one run beside the NumPy of the other
AROUND_HOLES = 640**2  # pixels: small tiles let a slow denoiser skip the parts that have no hole


def samples_within(chain: Chain, shape: Shape, scored: bool, room: float) -> float:
    """Returns the most that a tile of such an input may have, in so many bytes."""

    def tile(rows: int) -> Shape:
        return (*shape[:-2], rows, 1)

    rows = bisect.bisect(range(1, 1 << 32), room, key=lambda n: chain.bytes_for(tile(n), scored))
    return math.prod(tile(max(rows, 1)))


def largest_tile(chain: Chain, channels: int, shared: bool) -> float:
    """The samples in the largest tile, if there is no lack of memory."""
    plan = chain.minimisation
    if plan and plan.formulation.fills_holes and not isinstance(plan.prior, ConvexPrior):
        return channels * AROUND_HOLES
    if shared:
        return SHARED_ABOVE / chain.zoom**2
    camera = plan and plan.formulation.of_a_camera and len(chain.shape) == 3
    if plan and camera and plan.method.settling:  # it need not reach the minimiser, and is hungry
        return max(DECONVOLVED, channels * (8 * max(plan.margin)) ** 2)
    convex = plan and not isinstance(plan.prior, Denoiser)
    return np.inf if convex or len(chain.shape) > 3 else channels * LOCAL
