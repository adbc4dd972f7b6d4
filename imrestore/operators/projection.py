"""Parallel-beam projection by Joseph's method, and its exact adjoint.

A ray sums the rows that it crosses, each interpolated linearly. Seen along the rays, a row is only
shifted. So the rows are first added up by the fraction of their shift, into a few phases, which
takes plain loops along whole rows. Then only the phases are interpolated.
"""

from functools import lru_cache
from typing import NamedTuple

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


class Views(NamedTuple):
    """Those whose rays cross the rows of the image, once its axes are in this order."""

    chosen: Array  # their numbers
    directions: Array  # each one's cosine and sine
    axes: tuple[int, int]


def views_at(angles: Array) -> list[Views]:
    """Parts angles, in radians, into those that cross the rows and those that cross the columns."""
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    upright = abs(directions[:, 0]) >= abs(directions[:, 1])
    halves = (
        Views(np.flatnonzero(upright), read_only(directions[upright], float), (0, 1)),
        Views(np.flatnonzero(~upright), read_only(-directions[~upright, ::-1], float), (1, 0)),
    )
    return [views for views in halves if len(views.chosen)]


def project(image: Array, halves: list[Views], centre: float, cells: int) -> Array:
    """The sinogram, as (angle, detector)."""
    count = sum(len(views.chosen) for views in halves)
    rays = np.empty((count, cells), np.result_type(image, np.float32))
    for chosen, directions, axes in halves:
        part = np.zeros((len(chosen), cells), rays.dtype)
        arguments = (read_only(image.transpose(axes), rays.dtype), directions, float(centre), part)
        threads.in_bands(_project, len(chosen), image.size * len(chosen) / 8, *arguments)
        rays[chosen] = part
    return rays


def back_project(rays: Array, halves: list[Views], centre: float, size: int) -> Array:
    """The adjoint of `project`, for an image of this size."""

    def of_half(views: Views) -> Array:
        part = np.zeros((size, size), np.result_type(rays, np.float32))
        own = read_only(rays[views.chosen], part.dtype)
        arguments = (own, views.directions, float(centre), part)
        threads.in_bands(_back_project, size, part.size * len(own) / 8, *arguments)
        return part.transpose(views.axes)

    # Each band of rows works out the phases anew, so the threads share out the halves first.
    at_once = len(threads.bands(size, size**2 * len(rays) / 8))
    return np.ascontiguousarray(sum(threads.each(of_half, halves, at_once)))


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
