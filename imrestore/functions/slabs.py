"""The compiled steps of total variation, on one slab of an image at a time.

The loops see an image as (channels, slabs, lines, width). A slab is a plane of a volume, or one row
of a picture. They work on copies of a few slabs, which stay in the cache. Such a copy has the shape
(parts, channels, lines, padded width), and its parts are named below. A sample of padding at each
end of a line stands for its neighbour there, so that the inner loops have no special cases.

A dual is zero where its difference is, across the far edge. So Dᵀ may always wrap round.

An inner loop vectorises only if it reaches each line that it writes through one view, does not read
back what it wrote, and has an unsigned index. A formula that branches must not write. Views are
returned without counting references, so only `helper` and `in_place` functions may call these.
"""

from typing import Any, NamedTuple

import numpy as np

from imrestore.compiling import HALF, ONE, ZERO, clip, formula, helper, maximum
from imrestore.functions.norms import huber
from imrestore.image.arrays import Array, aligned

AHEAD = 0  # the image whose differences move the duals
BEFORE = 1  # x before its last step
X = 2  # the image itself
DUAL = 3  # the first of the duals: between slabs, between lines (in a volume), and along the line
PAD = 16  # samples before a line, which then starts on a cache line
TINY = np.float32(1e-30)

Triple = tuple[Any, Any, Any]  # between slabs, between lines (unused in a picture), along the line


class Grid(NamedTuple):
    """A total variation as the loops take it, with numbers in the type of the image."""

    scales: tuple[Any, ...]  # one over the spacing of each axis
    periodic: bool
    isotropic: bool
    softness: Any  # as in `Huber`, or zero
    radii: Array  # the weights as (slabs, lines, width), or one slab for all


def in_slabs(array: Array, axes: int) -> Array:
    """A view whose last axes are (slabs, lines, width), where the image has two or three."""
    return array[..., None, :] if axes == 2 else array


def blank_slabs(count: int, image: Array, axes: int) -> Array:
    """Room for copies of so many slabs of this image."""
    channels, _, lines, width = image.shape[-4:]
    room = PAD * (width // PAD + 2)
    return aligned(np.zeros, (count, DUAL + axes, channels, lines, room), image.dtype)


@formula
def samples(width: int) -> range:
    return range(np.uintp(width))


@helper
def copy(source: Array, target: Array, width: int) -> None:
    for j in samples(width):
        target[j] = source[j]


@helper
def load(slab: Array, first_part: int, images: Array, i: int) -> None:
    """Copies slab i of each image into a part."""
    count, channels, _, lines, width = images.shape
    for k in range(count):
        for c in range(channels):
            for line in range(lines):
                source, target = images[k, c, i, line], slab[first_part + k, c, line]
                copy(source, target[PAD:], width)
                target[PAD - 1] = source[width - 1]


@formula
def duals(slab: Array, c: int, line: int) -> Triple:
    """The lines of y."""
    return slab[DUAL, c, line, PAD:], slab[DUAL + 1, c, line, PAD:], slab[-1, c, line, PAD:]


@formula
def duals_before(slab: Array, above: Array, c: int, line: int) -> Triple:
    """The lines of y, each one step back along its own axis."""
    return (
        above[DUAL, c, line, PAD:],
        slab[DUAL + 1, c, line - 1, PAD:],
        slab[-1, c, line, PAD - 1 :],
    )


@formula
def image_after(slab: Array, below: Array, c: int, line: int, width: int, periodic: bool) -> Triple:
    """The line of AHEAD, one step on along each axis. This sets the sample past its end."""
    own = slab[AHEAD, c, line, PAD:]
    own[width] = own[0 if periodic else width - 1]
    next_line = line + 1
    if next_line == slab.shape[2]:
        next_line = 0 if periodic else line
    return below[AHEAD, c, line, PAD:], slab[AHEAD, c, next_line, PAD:], own[1:]


@formula
def wrap_dual(slab: Array, c: int, line: int, width: int) -> None:
    """Sets the sample before the start of the dual along this line."""
    along = slab[-1, c, line]
    along[PAD - 1] = along[PAD + width - 1]


@formula
def adjoint(y: Triple, before: Triple, scales: Any, j: int) -> Any:
    """Dᵀy at one sample."""
    total = scales[0] * (before[0][j] - y[0][j]) + scales[-1] * (before[2][j] - y[2][j])
    return total + scales[1] * (before[1][j] - y[1][j]) if len(scales) == 3 else total


@formula
def differences(x: Array, after: Triple, scales: Any, j: int) -> Triple:
    """Dx at one sample."""
    return (
        scales[0] * (after[0][j] - x[j]),
        scales[1] * (after[1][j] - x[j]) if len(scales) == 3 else ZERO,
        scales[-1] * (after[2][j] - x[j]),
    )


@formula
def dual_at(y: Triple, scales: Any, j: int) -> Triple:
    return y[0][j], y[1][j] if len(scales) == 3 else ZERO, y[2][j]


@formula
def ascent(y: Triple, d: Triple, scales: Any, step: Any, j: int) -> Triple:
    """y + step·d at one sample."""
    p = dual_at(y, scales, j)
    return p[0] + step * d[0], p[1] + step * d[1] if len(scales) == 3 else ZERO, p[2] + step * d[2]


@formula
def relax(y: Triple, q: Triple, factor: Any, rho: Any, scales: Any, j: int) -> None:
    """Moves one sample of y by ρ towards factor·q."""
    p = dual_at(y, scales, j)
    y[0][j] = p[0] + rho * (factor * q[0] - p[0])
    y[2][j] = p[2] + rho * (factor * q[2] - p[2])
    if len(scales) == 3:
        y[1][j] = p[1] + rho * (factor * q[1] - p[1])


@formula
def dot(p: Triple, q: Triple) -> Any:
    return p[0] * q[0] + p[1] * q[1] + p[2] * q[2]


@formula
def shrinkage(squared_length: Any, radius: Any, softness: Any, step: Any) -> Any:
    """The factor by which the prox of step·f* shrinks a vector, to within the radius."""
    limit = radius * (ONE + step * softness)
    return radius / np.sqrt(maximum(squared_length, limit * limit + TINY))


@helper
def dual_step(
    slab: Array, below: Array, grid: Grid, i: int, step: Any, rho: Any, spare: Array
) -> None:
    """Moves y on slab i by ρ towards the prox of step·f* at y + step·Dx. `spare` is one line.

    At the far edge `below` is the slab itself, which makes the difference zero.
    """
    scales, width = grid.scales, len(spare)
    _, channels, lines, _ = slab.shape
    for line in range(lines):
        if grid.isotropic:
            for j in samples(width):
                spare[j] = ZERO
            for c in range(channels):
                x, y = slab[AHEAD, c, line, PAD:], duals(slab, c, line)
                after = image_after(slab, below, c, line, width, grid.periodic)
                for j in samples(width):
                    q = ascent(y, differences(x, after, scales, j), scales, step, j)
                    spare[j] += dot(q, q)
            radii = grid.radii[min(i, len(grid.radii) - 1), line]
            for j in samples(width):
                spare[j] = shrinkage(spare[j], radii[j], grid.softness, step)
        for c in range(channels):
            x, y = slab[AHEAD, c, line, PAD:], duals(slab, c, line)
            after = image_after(slab, below, c, line, width, grid.periodic)
            if grid.isotropic:
                for j in samples(width):
                    q = ascent(y, differences(x, after, scales, j), scales, step, j)
                    relax(y, q, spare[j], rho, scales, j)
            else:
                for j in samples(width):
                    q = ascent(y, differences(x, after, scales, j), scales, step, j)
                    q = clip(q[0], -ONE, ONE), clip(q[1], -ONE, ONE), clip(q[2], -ONE, ONE)
                    relax(y, q, ONE, rho, scales, j)
            wrap_dual(slab, c, line, width)


@helper
def measure(
    slab: Array, below: Array, grid: Grid, i: int, line: int, values: Array, slacks: Array
) -> None:
    """Writes f(Dx), and f(Dx) + f*(y) − ⟨y, Dx⟩, for each pixel on a line of slab i."""
    scales, width = grid.scales, len(values)
    for j in samples(width):
        values[j] = slacks[j] = ZERO
    for c in range(slab.shape[1]):
        x, y = slab[AHEAD, c, line, PAD:], duals(slab, c, line)
        after = image_after(slab, below, c, line, width, grid.periodic)
        for j in samples(width):
            d = differences(x, after, scales, j)
            p = dual_at(y, scales, j)
            values[j] += dot(d, d) if grid.isotropic else abs(d[0]) + abs(d[1]) + abs(d[2])
            slacks[j] += HALF * grid.softness * dot(p, p) - dot(p, d)
    radii = grid.radii[min(i, len(grid.radii) - 1), line]
    for j in samples(width):
        length = np.sqrt(values[j]) if grid.isotropic else values[j]
        values[j] = huber(length, radii[j], grid.softness)
        slacks[j] += values[j]
