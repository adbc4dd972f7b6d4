"""A job's inputs, read and ready as shots."""

import math
import sys
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import structs

from imrestore import steps
from imrestore.config import Settings
from imrestore.errors import RestoreError, warn
from imrestore.image.arrays import Array, Shape
from imrestore.image.missing import filled, missing_in
from imrestore.image.origin import Optics, Origin
from imrestore.image.pixels import to_unit
from imrestore.image.sampling import cropped_to_blocks
from imrestore.image.shot import Shot, Units
from imrestore.io import disk, images, provenance
from imrestore.io.encoding import ends, on_scale_of
from imrestore.io.formats import sniff
from imrestore.io.lazy import DiskArray, bands
from imrestore.io.picture import Picture, TooManyPixels, check_pixels
from imrestore.run import memory
from imrestore.run.checks import checked_spacing, warn_of_missing
from imrestore.run.frames import Frames, HoledView, UnitView, frames_of, gathered
from imrestore.run.memory import Budget
from imrestore.run.outputs.alpha import erased_area
from imrestore.run.request import PIPE, Job, Request
from imrestore.run.stages import Stage
from imrestore.steps.base import NEIGHBOUR, Input, Shots
from imrestore.wording import counted, dimensions

DECODING = 12  # bytes a pixel, for a colour picture that is read whole
NEIGHBOURS = 4  # frames that help each one


class Inputs:
    def __init__(self, request: Request, job: Job, budget: Budget) -> None:
        self.request, self._budget = request, budget
        self.scratch = None if job.output == PIPE else job.output.parent
        disk.keep_as_private_as(None if job.input == PIPE else job.input)
        self._burst: Any = None
        self._merged: Any = None  # the pixels of a burst's mean
        # The input's file, or its bytes if they can be read only once.
        self.original: Path | bytes | None = None
        self.frames = gathered(frames_of(self._read_input(job), request), request)
        self.sinograms, self.stages = None, request.stages
        if request.input is Input.SINOGRAM and not request.simulate:
            from imrestore.run.inputs.scans import Sinograms

            self.sinograms = Sinograms(self.frames, request)
            self.frames = self.sinograms.frames
            self.stages = (replace(self.stages[0], settings=self.sinograms.settings),)
        self.picture = self.frames.picture
        if request.dataset and not self.picture.physical:
            warn(f"--dataset is ignored, since {self.picture.format.name} holds one image")
        for page in self.frames.pages:
            page.visible_only = request.input.is_picture
            if not self.stages[0].settings.stop.max_iter and not self.sinograms:
                page.scaled = lambda pixels: to_unit(pixels, np.float64)
        self._reference, self._mask = None, None
        self._last_holes = (-1, np.zeros((), bool))
        self.unit = 1.0  # the [0, 1] scale in the files' own values, if they are compared by those
        if job.reference:
            self._reference = self._companion(job.reference, "reference")
            measured = self.picture.physical or self._reference.picture.physical
            if (measured or request.keep_scale) and not self.sinograms:
                scaled, self.unit = on_scale_of(self.picture, self._reference.picture)
                for page in self._reference.pages:
                    page.scaled = scaled
            for page in self._reference.pages:
                page.visible_only = True
        self._has_holes, self._others = request.input is Input.PICTURE_WITH_HOLES, list[Shot]()
        for role, path in job.companions:
            if not request.input.is_picture:
                self._others.append(Shot(self._array(path, role), role=role))
                continue
            self._mask = self._companion(path, role, single=True)
        if self.sinograms and (typical := self.sinograms.typical()) is not None:
            self._others.append(Shot(typical, role="typical"))
        self.stages = self.prepared(self.stages)
        self.steps = [stage.step() for stage in self.stages]
        pixels = self.picture.pixels
        if pixels.dtype.kind in "fc" and not self._has_holes:
            warn_of_missing(pixels[band] for band in bands(pixels.shape, pixels.dtype.itemsize))

    def prepared(self, stages: tuple[Stage, ...]) -> tuple[Stage, ...]:
        """These stages, after one that demosaics a raw file if the first of them cannot."""
        is_mosaic = self.picture.sensor and self.picture.sensor.pattern
        if is_mosaic and stages[0].name in ("deblur", "upscale"):
            return (Stage("denoise", steps.named("denoise").at_best(Settings())), *stages)
        return stages

    @property
    def base_name(self) -> str:
        """The shot of a burst that the others are aligned to."""
        return self._burst.name

    def shots(self, number: int) -> Shots:
        """Returns a frame, to be read in parts, and its companions."""
        frame, picture = (
            self.frames[number],
            self.frames.pages[self.frames.locate(number)[0]].picture,
        )
        pixels = HoledView(frame, self._holes(number)) if self._has_holes else frame
        low, high = (0, 1) if self.sinograms else ends(picture).tolist()
        origin, units = self._origin(self.frames.channel(number)), Units(low, high - low)
        marked = [Shot(self._holes(number), role="mask")] if self._marks_a_part else []
        shot = Shot(pixels, origin, self._spacing(), units)
        if self._burst:
            shot = self._burst.merged(shot)
            self._merged = shot.pixels
        return [shot, *marked, *self._others]

    @property
    def _marks_a_part(self) -> bool:
        """Whether there is a mask that marks no holes."""
        return bool(self._mask) and not self._has_holes

    def neighbours(self, number: int) -> Shots:
        """Returns the frames around this one in time, if the first step has a use for them."""
        if self.request.slices or self.request.simulate or not self.steps[0].uses_time:
            return []
        return [
            Shot(self.frames[n], role=NEIGHBOUR) for n in self.frames.around(number, NEIGHBOURS)
        ]

    def loaded(self, number: int) -> tuple[Shots, Array | None]:
        """Returns the shots in memory as the first step is to see them, and any reference."""
        (shot, *others), reference = self.shots(number), self.reference(number)
        z = self.sinograms[number] if self.sinograms else self.frames[number][...]
        clean, step = reference[...] if reference else None, self.steps[0]
        if self.request.simulate:
            clean = cropped_to_blocks(z, int(step.zoom)) if clean is None else clean
            if self.picture.extra and step.zoom > 1:  # a block is visible if a part of it is
                z = filled(z, missing_in(z))
            shots = [shot.with_pixels(z), *others]
            shot, *others = step.degraded(shots, number)
            z = shot.pixels
        z = np.where(self._holes(number), np.nan, z) if self._has_holes else z
        return [shot.with_pixels(z), *others], clean

    def _origin(self, channel: int) -> Origin:
        picture = self.picture
        axes, given = "ZYX"[not self.frames.volume :], self.request.spacing
        voxel = picture.voxel | dict(zip("XYZ", (given or ())[::-1], strict=False))
        origin = Origin(
            channel=channel,
            channels=picture.size("C"),
            voxel=tuple(map(voxel.__getitem__, axes)) if set(axes) <= voxel.keys() else None,
            optics=picture.optics[channel] if channel < len(picture.optics) else Optics(),
            sensor=picture.sensor,
            is_measurement=provenance.is_measurement(picture),
            speckle=provenance.speckle_of(picture),
        )
        if not self.request.simulate:
            origin = origin._replace(
                quantisation=picture.quantisation, subsampling=picture.subsampling
            )
        return origin

    def fits(self, size: int) -> bool:
        """Whether pixels of so many bytes may be held in memory."""
        return self._budget.holds(size)

    def bytes_held(self, output_shapes: list[Shape]) -> float:
        """Returns the size of the pictures that stay in memory, with an output of these frames."""
        frames = (self.frames, self._reference, self._mask)
        arrays = [page.picture.pixels for each in frames if each for page in each.pages]
        in_memory = (a for a in arrays if not isinstance(a, DiskArray))
        held = sum(math.prod(a.shape) * a.dtype.itemsize for a in in_memory)
        if isinstance(self.picture.pixels, DiskArray) or self.sinograms:
            return held  # the output goes to disk too
        depth = int(self.request.depth or 8 * self.picture.pixels.dtype.itemsize)
        return held + sum(map(math.prod, output_shapes)) * depth / 8

    def _read(self, origin: Path | bytes, dataset: str | None = None) -> Picture:
        if origin == PIPE:
            origin = sys.stdin.buffer.read()
        limits = self.request.settings.limits
        format = sniff(origin) if isinstance(origin, Path) else None
        affordable = int(self._budget.most / DECODING)
        if affordable >= limits.pixels or (format and format.streams):
            return images.read(origin, limits, self.fits, self.scratch, dataset)
        # The header's size is checked before anything is decoded.
        within_memory = structs.replace(limits, pixels=max(affordable, 1))
        try:
            return images.read(origin, within_memory, self.fits, self.scratch, dataset)
        except TooManyPixels as error:
            if error.pixels > limits.pixels:  # it is refused again, with the right limit
                return images.read(origin, limits, self.fits, self.scratch, dataset)
            self._refuse_for_memory(error.pixels)
            raise

    def _refuse_for_memory(self, pixels: int) -> None:
        """Names what a colour picture of so many pixels needs, since no more is known of it."""
        side = math.isqrt(pixels) + 1
        shape = (3, side, side)
        stages = [(stage.step(), shape) for stage in self.request.stages]
        zoom = math.prod(step.zoom for step, _ in stages)
        overhead = memory.overhead(math.prod(shape) * (1 + zoom**2), stages)
        self._budget.overhead = 1.1 * overhead  # a wide picture takes a little more than a square
        work = max(memory.SMALL_TILE, DECODING * pixels - self._budget.overhead)
        self._budget.check(work, "save it as TIFF, which is read in parts")

    def _read_input(self, job: Job) -> Picture:
        if self.request.input is Input.BURST:
            from imrestore.run.inputs.burst import Burst

            read = partial(self._read_as, what="frame") if job.parts[1:] else self._read
            self._burst = Burst(job.parts, self.request, read)
            return self._burst.picture
        if not job.parts:
            origin: Path | bytes = job.input
            if job.input == PIPE:
                origin = sys.stdin.buffer.read()
            elif disk.is_stream(job.input):
                origin = job.input.read_bytes()
            if self.request.input.is_picture and (isinstance(origin, bytes) or origin.is_file()):
                self.original = origin
            return self._read(origin, self.request.dataset)
        from imrestore.io import series

        limits, read = self.request.settings.limits, partial(self._read_as, what="file")
        join = series.volume if self.request.input.is_picture else series.projections
        return join(job.parts, read, partial(self._allocated, limits.pixels))

    def _allocated(self, limit: int, shape: Shape, dtype: np.dtype) -> Any:
        check_pixels(shape, limit)
        if self.fits(math.prod(shape) * dtype.itemsize):
            return np.empty(shape, dtype)
        return DiskArray.scratch(shape, dtype, self.scratch)

    def _read_as(self, path: Path, what: str) -> Picture:
        try:
            named = what == "reference" and sniff(path) == self.picture.format
            return self._read(path, self.request.dataset if named else None)
        except RestoreError as error:
            raise RestoreError(f"the {what} {path}: {error}") from None

    def _array(self, path: Path, what: str) -> Array:
        picture = self._read_as(path, what)
        pixels = np.asarray(picture.pixels)
        return pixels[..., 0] if not picture.bare and picture.axes == "YXS" else pixels

    def _companion(self, path: Path, what: str, single: bool = False) -> Frames:
        frames = frames_of(self._read_as(path, what), self.request, speak=False)
        frames = frames.along(self.frames.series)
        if len(frames) != len(self.frames) and not (single and len(frames) == 1):
            raise RestoreError(
                f"the {what} {path} has {counted(len(frames), 'image')} but the input has "
                f"{len(self.frames)}; give a matching one"
            )
        return frames

    def _spacing(self) -> tuple[float, ...] | None:
        ndim, given = 2 + self.frames.volume, self.request.spacing
        if given:
            return checked_spacing(given[-ndim:], ndim)
        return checked_spacing(self.picture.spacing if ndim == 3 else None, ndim)

    @property
    def holes_from_alpha(self) -> bool:
        return self._has_holes and not self._mask and self.picture.extra > 0

    @cached_property
    def erases(self) -> bool:
        """Whether a hand-made mask or an eraser removes a part of the picture."""
        return any(self.erased(number) is not None for number in range(len(self.frames)))

    def erased(self, number: int) -> Array | None:
        """Returns what a hand-made mask or an eraser removes from a frame, if anything."""
        fills = self._has_holes or any("mask" in step.consumes for step in self.steps)
        if not (fills and (self._mask or self.holes_from_alpha)):
            return None
        holes = self._holes(number)
        return holes if holes.any() else None

    @property
    def is_local(self) -> bool:
        """Whether the steps change only holes, dust or the part that a mask marks."""
        if self._has_holes or (self._mask and len(self.steps) == 1):
            return True
        return all("mask" in step.consumes for step in self.steps)

    def filled_on_purpose(self, number: int) -> Array:
        """Returns where the values that a frame lacks are not to be marked as missing again."""
        if self._burst:  # other shots may have seen them
            return np.isfinite(self._merged[...])
        holes = self.erased(number)
        holes = np.zeros((), bool) if holes is None else holes
        if self.request.command != "inpaint":
            return holes
        if self._has_holes and not self._mask:
            return np.ones((), bool)
        page, within = self.frames.locate(number)
        return holes | ~np.isfinite(self.frames.pages[page].stored(within).pixels[...])

    def reference(self, number: int) -> UnitView | None:
        return self._reference[number] if self._reference else None

    def _holes(self, number: int) -> Array:
        if self._last_holes[0] != number:
            self._last_holes = number, self._marked(number, self.frames[number])
        return self._last_holes[1]

    def _marked(self, number: int, z: UnitView) -> Array:
        if not self._mask:
            alpha = self.frames.alpha(number)
            holes = np.zeros((), bool)
            if alpha:  # the rim will be opaque too, and must not show what it all but hid
                opacity = alpha[:1]
                holes = erased_area(opacity[0]) & (opacity <= opacity.max() / 2)
            parts = bands(z.shape, 8) if z.pixels.dtype.kind == "f" or self.picture.nodata else ()
            found = holes.any() or any(not np.isfinite(z[band]).all() for band in parts)
            if not found and len(self.frames) == 1:
                raise RestoreError(
                    "it has no transparent or missing pixels to fill; add --mask auto to find dust "
                    "and scratches, or mark the holes in white and give that as --mask FILE"
                )
            return holes
        number %= len(self._mask)
        values = np.asarray(self._mask[number].pixels)
        if self._mask.picture.format.lossy:  # its ringing is not zero either
            brightest = values.max(axis=0)
            holes = brightest > brightest.max() / 2
        else:
            holes = np.count_nonzero(values, axis=0) > 0
        if (alpha := self._mask.alpha(number)) and not (opaque := alpha[0] != 0).all():
            # Strokes on a transparent layer mark the holes, whatever their colour.
            holes = opaque if len(np.unique(holes[opaque])) < 2 else holes & opaque
        if holes.shape not in (z.shape[1:], z.shape[-2:]):
            raise RestoreError(
                f"the mask is {dimensions(holes.shape)} but the image is "
                f"{dimensions(z.shape[1:])}; give a mask of that size"
            )
        if self._has_holes and _looks_inverted(holes):
            warn(
                f"the mask marks {np.mean(holes):.0%} of the image as holes, and looks inverted; "
                "the holes must be white, and what is to stay black"
            )
        return holes


def _looks_inverted(holes: Array) -> bool:
    """Little is spared, and that lies in strokes, unlike the samples of a sparse scan."""
    spared = ~holes
    if not 0 < (share := spared.mean()) < 0.4:
        return False
    joined = np.mean([(spared & np.roll(spared, 1, axis)).mean() for axis in (-2, -1)])
    return bool(joined / share > share + 0.3)
