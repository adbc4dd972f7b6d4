"""Deconvolves only where a picture is blurred, and each cell of that with its own PSF."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imrestore.blur.layout import Cell, Layout, feathered
from imrestore.blur.model import BlurModel
from imrestore.image.arrays import Array, Window, relative
from imrestore.solvers.driver import LogRow, Solution, side_by_side
from imrestore.steps.minimisation import Minimisation
from imrestore.steps.plan import Place, Restored, Tile

BLEND = 24  # pixels to either side of a seam


@dataclass(frozen=True, kw_only=True, eq=False)
class Patchwork(Minimisation):
    """Runs the deconvolution on each cell of a layout, and blends the results at their seams.

    The layout's windows are in the pixels of the whole picture.
    """

    formulation: Any  # a Deconvolution
    layout: Layout

    def run(self, tile: Tile) -> Restored:
        z = tile.pixels
        layout = self.layout
        corner = tile.place.corner if tile.place else (0, 0)
        bounds = tuple(slice(at, at + n) for at, n in zip(corner, z.shape[1:], strict=True))
        image = z.copy()
        solutions: list[Solution] = []
        sizes = []
        for cell in layout.cells or [Cell(layout.area, self.formulation.blur.psf)]:
            window = _overlap(_grown(cell.window, BLEND + max(cell.psf.shape)), layout.area, bounds)
            sides = [part.stop - part.start for part in window]
            if np.less(sides, cell.psf.shape[-2:]).any():
                continue
            blurred = layout.blurred(window)
            weights = _blend_weights(window, cell.window, layout.area)
            if not blurred.all():
                weights = weights * feathered(blurred)
            if not weights.any():
                continue

            in_tile = relative(window, bounds)
            tile_core = tile.place.core if tile.place else in_tile
            core = _overlap(relative(cell.window, bounds), tile_core, in_tile)
            place = Place(tuple(s.start for s in window), self.shape[1:], relative(core, in_tile))
            before = z[:, *in_tile]
            watch = replace(tile.watch, psnr=None)
            part = Tile(np.where(blurred, before, np.nan), place, watch=watch)
            after, solution, *_ = Minimisation.run(self._for_cell(cell), part)
            blended = image[:, *in_tile] + weights * (after - before)
            image[:, *in_tile] = np.where(np.isfinite(before), blended, after)
            assert solution
            solutions.append(solution)
            sizes.append(blurred.size)

        if not solutions:
            return Restored(image, Solution(z, [LogRow(0, 0.0, 0.0, *[None] * 3)], True, "none"))
        history = side_by_side([solution.history for solution in solutions], sizes)
        converged = all(solution.converged for solution in solutions)
        return Restored(image, Solution(image, history, converged, solutions[0].solver))

    def _for_cell(self, cell: Cell) -> "Patchwork":
        if not self.layout.cells:
            return self
        own = replace(self.formulation, blur=BlurModel(cell.psf))
        return replace(self, formulation=own)


def _grown(window: Window, by: int) -> Window:
    return tuple(slice(part.start - by, part.stop + by) for part in window)


def _overlap(*windows: Window) -> Window:
    starts = [max(part.start for part in parts) for parts in zip(*windows, strict=True)]
    stops = [min(part.stop for part in parts) for parts in zip(*windows, strict=True)]
    return tuple(map(slice, starts, map(max, starts, stops)))


def _blend_weights(window: Window, cell: Window, area: Window) -> Array:
    """The cell's weights within the window. They sum to one with its neighbours'."""

    def ramp(window: slice, cell: slice, area: slice) -> Array:
        at = np.arange(window.start, window.stop, dtype="f") + 0.5
        start = cell.start if cell.start > area.start else -math.inf
        stop = cell.stop if cell.stop < area.stop - BLEND else math.inf
        return (0.5 + np.minimum(at - start, stop - at) / (2 * BLEND)).clip(0, 1)

    return np.outer(*map(ramp, window, cell, area))
