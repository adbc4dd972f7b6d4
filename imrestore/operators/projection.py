"""Parallel-beam projection by Joseph's method, and its exact adjoint.

A ray sums the rows that it crosses, each interpolated linearly. Seen along the rays, a row is only
shifted. So the rows are first added up by the fraction of their shift, into a few phases, which
takes plain loops along whole rows. Then only the phases are interpolated.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from imrestore import threads
from imrestore.compiling import ZERO, compiled, formula, read_only
from imrestore.image.arrays import Array

PHASES = 8  # to a pixel. Sharing a row between two widens the interpolation by less than 1%.


@lru_cache(2)
def disk(size: int) -> Array:
    """The pixels that every projection sees."""
    rows, columns = np.ogrid[:size, :size]
    inside = (rows - size // 2) ** 2 + (columns - size // 2) ** 2 <= (size // 2) ** 2
    inside.flags.writeable = False
    return inside


def project(image: Array, directions: Array, centre: float, cells: int) -> Array:
    """The sinogram, as (angle, detector). `directions` holds each angle's cosine and sine."""
    rays = np.empty((len(directions), cells), np.result_type(image, np.float32))
    for chosen, turned, axes in _halves(directions):
        part = np.zeros((len(turned), cells), rays.dtype)
        arguments = (read_only(image.transpose(axes), rays.dtype), turned, float(centre), part)
        threads.in_bands(_project, len(turned), image.size * len(turned) / 8, *arguments)
        rays[chosen] = part
    return rays


def back_project(rays: Array, directions: Array, centre: float, size: int) -> Array:
    """The adjoint of `project`, for an image of this size."""
    image = np.zeros((size, size), np.result_type(rays, np.float32))
    for chosen, turned, axes in _halves(directions):
        part = np.zeros_like(image)
        arguments = (read_only(rays[chosen], image.dtype), turned, float(centre), part)
        threads.in_bands(_back_project, size, image.size * len(turned) / 8, *arguments)
        image += part.transpose(axes)
    return image


def _halves(directions: Array) -> Iterator[tuple[Array, Array, tuple[int, int]]]:
    """The rays that cross the rows, and those that cross the rows of the transposed image."""
    upright = abs(directions[:, 0]) >= abs(directions[:, 1])
    if upright.any():
        yield upright, read_only(directions[upright], float), (0, 1)
    if not upright.all():
        yield ~upright, read_only(-directions[~upright, ::-1], float), (1, 0)


@formula
def _placed(row: int, size: int, tangent: float) -> tuple[int, int, int, int, np.float32]:
    """The start and stop of the row within the disk, where that start lands in the phases, the
    phase below the row's shift, and the share of the row that goes to the next phase.
    """
    middle = size // 2
    reach = int(np.sqrt(middle * middle - (row - middle) * (row - middle)))
    shift = PHASES * (middle + 1 - (row - middle) * tangent)
    whole, phase = divmod(int(shift), PHASES)
    left = middle - reach
    return left, min(middle + reach + 1, size), left + whole, phase, np.float32(shift - int(shift))


@formula
def _crossing(cell: int, phase: int, size: int, centre: float, secant: float) -> float:
    """Where the ray of a cell crosses a phase."""
    return 2 * (size // 2) + 1 + (cell - centre) * secant - phase / PHASES


@compiled
def _project(
    image: Array, directions: Array, centre: float, rays: Array, start: int, stop: int
) -> None:
    size = len(image)
    phases = np.empty((PHASES + 1, 2 * size + 4), image.dtype)
    for angle in range(start, stop):
        secant = 1 / directions[angle, 0]
        phases.fill(ZERO)
        for row in range(size):
            left, right, at, phase, share = _placed(row, size, directions[angle, 1] * secant)
            pixels = image[row, left:right]
            lower, upper = phases[phase, at:], phases[phase + 1, at:]
            for j in range(len(pixels)):
                pixel = pixels[j]
                lower[j] += pixel - share * pixel
                upper[j] += share * pixel
        for phase in range(PHASES + 1):
            for cell in range(rays.shape[1]):
                place = _crossing(cell, phase, size, centre, secant)
                if 0 <= place < phases.shape[1] - 1:
                    k = int(place)
                    value = phases[phase, k] + (place - k) * (
                        phases[phase, k + 1] - phases[phase, k]
                    )
                    rays[angle, cell] += abs(secant) * value


@compiled
def _back_project(
    rays: Array, directions: Array, centre: float, image: Array, start: int, stop: int
) -> None:
    size = len(image)
    phases = np.empty((PHASES + 1, 2 * size + 4), image.dtype)
    for angle in range(len(rays)):
        secant = 1 / directions[angle, 0]
        phases.fill(ZERO)
        for cell in range(rays.shape[1]):
            value = abs(secant) * rays[angle, cell]
            for phase in range(PHASES + 1):
                place = _crossing(cell, phase, size, centre, secant)
                if 0 <= place < phases.shape[1] - 1:
                    k = int(place)
                    phases[phase, k] += (k + 1 - place) * value
                    phases[phase, k + 1] += (place - k) * value
        for row in range(start, stop):
            left, right, at, phase, share = _placed(row, size, directions[angle, 1] * secant)
            pixels = image[row, left:right]
            lower, upper = phases[phase, at:], phases[phase + 1, at:]
            for j in range(len(pixels)):
                pixels[j] += lower[j] + share * (upper[j] - lower[j])
