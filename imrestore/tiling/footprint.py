"""How much memory a restoration takes."""

import bisect
import math

import numpy as np

from imrestore import kernels
from imrestore.functions import SquaredDistance
from imrestore.images.arrays import Shape
from imrestore.priors import Denoiser
from imrestore.restoration.plan import Plan

SHARED_ABOVE = 1 << 23  # samples, past which an image is worth sharing across a cluster
AROUND_HOLES = 640**2  # pixels: small tiles let a slow denoiser skip the parts that have no hole


def bytes_for(plan: Plan, shape: Shape, scored: bool) -> float:
    """An estimate of the peak, for a whole run on an input of this shape. It counts the arrays
    that a restoration holds, and benchmarks/memory.py checks it.
    """
    task, ndim, result = plan.task, len(shape) - 1, plan.task.result_shape(shape, False)
    fused = kernels.core and task.direct and not plan.method.named
    arrays = 4 + ndim + 6 * (not is_rof(plan)) if fused else 16 + 6 * ndim
    arrays += 20 * (not task.pictorial)  # to find the operator's norm
    size = (arrays + plan.prior.arrays(ndim)) * np.dtype(plan.dtype).itemsize + 150 * scored
    samples = max(math.prod(result), math.prod(shape))
    return samples * size + plan.prior.workspace(math.prod(result[-2:]))


def samples_within(plan: Plan, shape: Shape, scored: bool, room: float) -> float:
    """The most that a tile of such an input may have."""

    def tile(rows: int) -> Shape:
        return (*shape[:-2], rows, 1)

    rows = bisect.bisect(range(1, 1 << 32), room, key=lambda n: bytes_for(plan, tile(n), scored))
    return math.prod(tile(max(rows, 1)))


def largest_tile(plan: Plan, channels: int, shared: bool) -> float:
    """In samples, if there is no lack of memory."""
    if plan.task.fills_holes and isinstance(plan.prior, Denoiser):
        return channels * AROUND_HOLES
    return SHARED_ABOVE / plan.task.factor**2 if shared else np.inf


def is_rof(plan: Plan) -> bool:
    """Whether the data term is ½‖x − z‖²."""
    term = plan.model and plan.model.law.data_term(np.ones(1), 1.0)
    return plan.task.direct and isinstance(term, SquaredDistance)
