"""A file of X-ray data as sinograms of line integrals."""

import math
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from imrestore.errors import collected_warnings, warn
from imrestore.image.arrays import Array
from imrestore.image.pixels import to_unit, to_values
from imrestore.io.picture import Picture, Scan
from imrestore.run.frames import Frames
from imrestore.run.request import Request
from imrestore.steps.ct.angles import angles_from
from imrestore.steps.ct.arrangement import Arrangement
from imrestore.steps.ct.counts import Fields, field, require_flat
from imrestore.steps.ct.sinogram import looks_transposed

ROWS = 8  # of a stack of projections, from which its one axis is found


class Sinograms:
    def __init__(self, frames: Frames, request: Request) -> None:
        picture, settings = frames.picture, request.settings
        given, own = settings.degradation, picture.scan or Scan()
        flat, dark = (
            getattr(own, key)
            if getattr(given, key) is None
            else field(getattr(given, key), key, settings.limits)
            for key in ("flat", "dark")
        )
        angles = own.angles if given.angles is None else given.angles
        count = None if angles is None else len(angles_from(angles, settings.limits))
        change = msgspec.structs.replace
        given = change(given, angles=angles, flat=flat, geometry=given.geometry or own.geometry)
        self.settings = change(settings, degradation=given)

        if given.dark is not None:
            require_flat(flat)
        self.projections = _holds_projections(frames, count, flat)
        if self.projections:
            # Data Exchange may hold them the other way round, and then says so.
            order = (
                [picture.axes.index(a) for a in "YXT"]
                if picture.scan and set(picture.axes) == set("TYX")
                else [1, 2, 0]
            )
            picture = replace(picture, pixels=picture.pixels.transpose(order), axes="ZYX", extra=0)
            frames = Frames(picture, slices=True)
        elif picture.pixels.ndim == 2 and count == picture.size("Y") != picture.size("X"):
            frames = Frames(
                picture := replace(picture, pixels=picture.pixels.transpose((1, 0))), True
            )
        self.frames, self._fields, self._arrangement = frames, None, Arrangement()
        if flat is not None or given.dark is not None:
            self._fields = Fields.of(flat, dark, (len(frames), picture.size("Y")))
        if self._fields or picture.physical or picture.scan or request.keep_scale:
            frames.scaled = lambda pixels: _values(pixels, picture)
        typical = self[0] if (typical := self.typical()) is None else typical
        if typical.ndim == 3 and len(typical) == 1:
            with collected_warnings() if self.projections else nullcontext():
                found = Arrangement.of(typical[0], self.settings)
            self._arrangement = Arrangement() if self.projections and found.transposed else found
        self.settings = self._arrangement.described(self.settings)
        self.shape = self._arrangement.applied(typical).shape

    def __getitem__(self, number: int) -> Array:
        z = self.frames[number][...]
        return self._arrangement.applied(
            self._fields.line_integrals(z, number) if self._fields else z
        )

    def typical(self) -> Array | None:
        """The mean of some slices, which is itself a sinogram, if they share their axis."""
        if not self.projections:
            return None
        rows = range(len(self.frames))[:: math.ceil(len(self.frames) / ROWS)]
        return np.mean([self[row] for row in rows], axis=0)


def _values(pixels: Array, picture: Picture) -> Array:
    return to_values(to_unit(pixels, np.float64), pixels.dtype, picture.rescale)


def _holds_projections(frames: Frames, angles: int | None, flat: Any) -> bool:
    """(angle, row, detector), rather than pages that are each a sinogram."""
    picture, shape = frames.picture, frames.picture.pixels.shape
    if len(shape) != 3 or picture.scan or (picture.size("S") > 1 and not picture.assumed):
        return bool(picture.scan) and len(shape) == 3
    if angles is not None and (angles == shape[0]) != (angles == shape[2]):
        return angles == shape[0]
    if np.ndim(flat) > 1:
        return np.shape(flat)[-2:] == shape[1:]
    middle = np.asarray(picture.pixels[:, shape[1] // 2], np.float64)
    page = np.asarray(picture.pixels[shape[0] // 2], np.float64)
    if flat is not None:  # the object is a shadow
        middle, page = middle.max() - middle, page.max() - page
    # A row of the detector through all the pages is a sinogram, and a page is none.
    sums = page.sum(axis=0)
    alike = shape[0] > 4 and looks_transposed(middle) and sums.std() > 0.1 * abs(sums.mean())
    if alike and angles is None:
        warn(f"its {shape[0]} pages look like projections, and are taken so; confirm with --angles")
    return bool(alike)
