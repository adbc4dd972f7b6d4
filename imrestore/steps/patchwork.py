"""Deconvolves only where a picture is blurred, and each part of that with its own PSF."""

import math
from dataclasses import dataclass, replace

import numpy as np

from imrestore.blurs.layout import Cell, Layout, shares
from imrestore.blurs.model import BlurModel
from imrestore.images.arrays import Array, Window, relative
from imrestore.solvers.driver import Record, Solution, side_by_side
from imrestore.steps.deconvolution import Deconvolution
from imrestore.steps.minimisation import Minimisation
from imrestore.steps.plan import Place, Restored, Tile

BLEND = 24  # pixels to either side of a seam


@dataclass(frozen=True, kw_only=True, eq=False)
class Patchwork(Minimisation):
    formulation: Deconvolution
    layout: Layout
    falls_back: bool  # each cell takes only its share of the change

    def run(self, tile: Tile) -> Restored:
        z, layout = tile.pixels, self.layout
        corner = tile.place.corner if tile.place else (0, 0)
        own = tuple(slice(at, at + n) for at, n in zip(corner, z.shape[1:], strict=True))
        image, solutions, sizes = z.copy(), list[Solution](), []
        for cell in layout.cells or [Cell(layout.area, self.formulation.blur.psf)]:
            reach = BLEND + max(cell.psf.shape)
            seen = _shared(_grown(cell.window, reach), layout.area, own)
            if any(
                part.stop - part.start < n
                for part, n in zip(seen, cell.psf.shape[-2:], strict=True)
            ):
                continue
            blurred, here = layout.blurred(seen), relative(seen, own)
            weights = _fades(seen, cell.window, layout.area) * (
                1 if blurred.all() else shares(blurred)
            )
            if not weights.any():
                continue
            core = _shared(
                relative(cell.window, own), tile.place.core if tile.place else here, here
            )
            place = Place(tuple(part.start for part in seen), self.shape[1:], relative(core, here))
            form = self.formulation
            if layout.cells:
                share = cell.share if self.falls_back else 1
                form = replace(form, blur=BlurModel(cell.psf), share=share)
            plan = replace(self, formulation=form)
            given = Tile(
                np.where(blurred, z[:, *here], np.nan), place, watch=replace(tile.watch, psnr=None)
            )
            result, solution, *_ = Minimisation.run(plan, given)
            before = z[:, *here]
            change = np.where(np.isfinite(before), weights * (result - before), 0)
            image[:, *here] = np.where(np.isfinite(before), image[:, *here] + change, result)
            assert solution
            solutions.append(solution)
            sizes.append(blurred.size)
        if not solutions:
            return Restored(image, Solution(z, [Record(0, 0.0, 0.0, *[None] * 3)], True, "none"))
        history = side_by_side([solution.history for solution in solutions], sizes)
        converged = all(solution.converged for solution in solutions)
        return Restored(image, Solution(image, history, converged, solutions[0].solver))


def _grown(window: Window, by: int) -> Window:
    return tuple(slice(part.start - by, part.stop + by) for part in window)


def _shared(*windows: Window) -> Window:
    starts = [max(part.start for part in parts) for parts in zip(*windows, strict=True)]
    stops = [min(part.stop for part in parts) for parts in zip(*windows, strict=True)]
    return tuple(map(slice, starts, map(max, starts, stops)))


def _fades(seen: Window, cell: Window, area: Window) -> Array:
    """Returns the cell's weights, which sum to one with those of its neighbours."""

    def fade(seen: slice, cell: slice, area: slice) -> Array:
        at = np.arange(seen.start, seen.stop, dtype="f") + 0.5
        start = cell.start if cell.start > area.start else -math.inf
        stop = cell.stop if cell.stop < area.stop - BLEND else math.inf
        return (0.5 + np.minimum(at - start, stop - at) / (2 * BLEND)).clip(0, 1)

    return np.outer(*map(fade, seen, cell, area))
