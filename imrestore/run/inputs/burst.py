"""The files of `merge`, or the frames of its one stack, as a base and others."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from imrestore.errors import ConfigError, RestoreError, collected_warnings
from imrestore.image.arrays import Array
from imrestore.image.shot import Shot
from imrestore.io.lazy import view
from imrestore.io.picture import Picture
from imrestore.run.folders import identity
from imrestore.run.frames import Frames, frames_of
from imrestore.run.request import Request
from imrestore.steps.denoise.demosaicing import Demosaicing
from imrestore.steps.merge.stacking import Frame, merged, sharpest


class Burst:
    def __init__(
        self, paths: Sequence[Path], request: Request, read: Callable[[Path], Picture]
    ) -> None:
        base: str | int | None = request.stages[0].arguments.get("base")
        opened: dict[str, Callable[[], Picture]]
        if len(paths) > 1:
            opened = {str(path): partial(read, path) for path in paths}
            base = base and [*map(identity, paths)].index(identity(Path(str(base))))
        else:
            opened = _frames_in(frames_of(read(paths[0]), replace(request, slices=True)).picture)
            if base is not None and not (str(base).isdecimal() and int(base) < len(opened)):
                raise ConfigError(f"--base {base}: give a frame's number, 0 to {len(opened) - 1}")
        frames = [Frame(name, partial(_pixels, name, each)) for name, each in opened.items()]
        number = sharpest(frames) if base is None else int(base)
        self.name, self.picture = frames.pop(number).name, list(opened.values())[number]()
        self._others = frames
        self._sensor = self.picture.sensor
        self._settings = request.settings
        if self.picture.sensor:  # the frames have moved, so their mean has all colours everywhere
            self.picture.sensor = self.picture.sensor._replace(pattern=None, noise=None)

    def merged(self, base: Shot) -> Shot:
        picture = self.picture
        dtype = picture.pixels.dtype
        for_display = dtype == "u1" or (dtype.kind == "u" and picture.colours > 1)
        may_be_srgb = for_display and not (picture.physical or picture.bare)
        shot = merged(base, self._others, may_be_srgb, self._development(base))
        assert shot.mean
        remarks = (*shot.mean.remarks, f"aligned to {Path(self.name).name}")
        return replace(shot, mean=shot.mean._replace(remarks=remarks))

    def _development(self, base: Shot) -> Callable[[Array], Array]:
        """Interpolating a camera's mosaic errs by more than the noise of a mean does."""
        if not (self._sensor and self._sensor.pattern and self._sensor.balance):
            return np.asarray
        mosaic = replace(base, origin=base.origin._replace(sensor=self._sensor))
        passes = 2 if self._settings.automatic else 1
        return Demosaicing.of(mosaic, None, self._settings, passes).with_noise


def _pixels(name: str, opened: Callable[[], Picture]) -> Array:
    with collected_warnings():  # the base frame gives them once
        frames = Frames(opened(), slices=True)
    if len(frames) > 1:
        raise RestoreError(f"{name} is a stack; give one stack, or several flat pictures")
    frames.visible_only = True
    return frames[0][...]


def _frames_in(stack: Picture) -> dict[str, Callable[[], Picture]]:
    outer = [axis for axis in stack.axes if axis not in "YXS" and stack.size(axis) > 1]
    if len(outer) != 1:
        cause = f"has the axes {stack.axes}" if outer else "is one frame"
        raise RestoreError(f"it {cause}; give several shots, or one stack of them")

    def frame(number: int) -> Picture:
        places = {outer[0]: number} | dict.fromkeys("YXS", slice(None))
        index = tuple(places.get(axis, 0) for axis in stack.axes)
        axes = "".join(axis for axis in stack.axes if axis in "YXS")
        return replace(stack, pixels=view(stack.pixels, index), axes=axes, native={}, assumed=None)

    return {f"frame {number}": partial(frame, number) for number in range(stack.size(outer[0]))}
