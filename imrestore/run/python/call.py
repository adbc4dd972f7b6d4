"""One call of a Python function: from its keywords to stages, and from its arrays to shots."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from imrestore import steps
from imrestore.errors import ConfigError, RestoreError, unknown, warn
from imrestore.image.arrays import Array, Shape, shape_text
from imrestore.image.missing import missing_in, with_gaps
from imrestore.image.origin import Origin, holds_measurements
from imrestore.image.pixels import to_unit, to_values
from imrestore.image.sampling import cropped_to_blocks
from imrestore.image.shot import Shot, Units
from imrestore.run import configs
from imrestore.run.chain import Chain, planned
from imrestore.run.checks import checked_spacing, warn_of_failures, warn_of_missing
from imrestore.run.memory import Budget
from imrestore.run.merging import joined
from imrestore.run.python import blas
from imrestore.run.python.layout import Layout
from imrestore.run.result import Result
from imrestore.run.stages import FIX, Stage, options_of, refuse_unused, stages_for
from imrestore.solvers.custom import Choice
from imrestore.solvers.driver import Callback, Watch, numbered_across_runs
from imrestore.steps.base import Input, Shots
from imrestore.threads import MOST_THREADS, using_threads


class Options(TypedDict, total=False):
    """The keywords that all functions share. They mean what the command's options do."""

    config: str | Path
    model: str
    prior: str | Path | Callable[[Array, float], ArrayLike]
    solver: Choice
    start: ArrayLike
    callback: Callback
    lam: float | str
    strength: float
    noise: str
    boundary: str
    range: tuple[float, float] | str
    levels: int
    simulate: bool
    keep_scale: bool
    seed: int
    reference: ArrayLike
    tol: float
    max_iter: int
    precision: str
    set: Mapping[str, Any]
    log_every: int
    threads: int
    channel_axis: int | None
    spacing: Sequence[float]
    repairs: str | Sequence[str]


def as_array(image: object) -> Array:
    if isinstance(image, str | Path):
        raise RestoreError(f"give an array, not a path; read {image} first")
    if getattr(image, "mode", None) in ("P", "PA"):
        raise RestoreError('a palette image holds indices, not values; use .convert("RGB")')
    if isinstance(image, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(image), np.nan, to_unit(np.asarray(image)))
    return np.require(image, requirements=["ALIGNED", "ENSUREARRAY"])


class Call:
    def __init__(self, name: str, options: Options, **own: Any) -> None:
        declared = [option.name for option in options_of(name) if option.type]
        known = [*Options.__annotations__, *declared]
        for key in options.keys() - set(known):
            raise unknown("keyword", key, [*known, *own])
        keys = configs.keys_of(name)
        given = {key: value for key, value in {**options, **own}.items() if key in keys}
        self._layout = Layout(2, None)  # of the result
        if callable(function := given.get("prior")):
            given["prior"] = lambda image, sigma: self._layout.denoiser(function)(image, sigma)
        self._load = partial(
            configs.load, name, options.get("config"), given, options.get("set"), str
        )
        self.settings = self._load()
        if name == FIX:
            refuse_unused({k: k for k, v in given.items() if v is not None}, self.settings.steps)
        self.name, self.options, self.channel_axis = name, options, options.get("channel_axis")
        self.arguments: dict[str, Any] = {}  # of the step
        self.companions: list[Shot] = []
        self.prepared: Callable[[Shot], Shot] = lambda shot: shot  # before it is measured
        self.data_layout: Layout | None = None  # if it is not the image's
        for key in ("threads", "log_every"):
            if (value := options.get(key)) is not None and not (
                isinstance(value, int) and value > 0
            ):
                raise ConfigError(f"{key} must be a whole number above zero, not {value!r}")
        if (callback := options.get("callback")) is not None and not callable(callback):
            raise ConfigError("callback must be a function of the iteration's number and its image")
        if (options.get("threads") or 0) > MOST_THREADS:
            raise ConfigError(f"threads must be at most {MOST_THREADS}")

    def layout_of(self, shape: Shape) -> Layout:
        layout = Layout(len(shape), self.channel_axis)
        if layout.axes == len(shape) == 3 and shape[-1] in (3, 4):
            warn(f"a {shape_text(shape)} array is a volume; for colour, pass channel_axis=-1")
        if not 1 <= layout.axes <= 3 or 0 in shape:
            raise RestoreError(
                f"an image needs 1 to 3 axes besides channel_axis, none empty: {tuple(shape)}"
            )
        return layout

    def inward(self, image: ArrayLike, layout: Layout | None = None) -> Array:
        """As floats with the channels first."""
        array = as_array(image)
        return to_unit((layout or self.layout_of(array.shape)).inward(array))

    @property
    def stages(self) -> tuple[Stage, ...]:
        return stages_for(self.name, self.settings, self.arguments, self._load)

    def shots(self, pixels: Array, ndim: int, dtype: np.dtype) -> Shots:
        """Wraps pixels that came in this type as shots, for a result with so many axes."""
        spacing = checked_spacing(given := self.options.get("spacing"), ndim)
        low, high = to_values(np.array([0.0, 1.0]), dtype).tolist()
        origin = Origin(
            voxel=None if given is None else tuple(map(float, given)),
            is_measurement=holds_measurements(pixels.shape, dtype),
        )
        return [Shot(pixels, origin, spacing, Units(low, high - low)), *self.companions]

    def restore(
        self, image: ArrayLike, layout: Layout | None = None, mask: ArrayLike | None = None
    ) -> Result:
        """`layout` is that of the result, if it is not the input's."""
        array, simulate, stages = as_array(image), bool(self.options.get("simulate")), self.stages
        kind = steps.named(stages[0].name).input
        if kind is Input.KSPACE and array.dtype.kind == "c":
            from imrestore.steps.mri.kspace import axes_in_order

            given = array[None] if array.ndim == 2 else array.transpose(axes_in_order(array))
        else:
            self._layout = layout or self.layout_of(array.shape)
            given = self.inward(array, (not simulate and self.data_layout) or self._layout)
        reference: Any = self.options.get("reference")
        reference = None if reference is None else self.inward(reference)
        shots = self.shots(given, max(self._layout.axes, 2), array.dtype)
        chosen, shape = [stage.step() for stage in stages], given.shape
        for step in chosen:
            Budget(None).check_fits(step, shape, simulate)
            shape = step.output_shape(shape, simulate)
        if kind is not Input.PICTURE_WITH_HOLES:
            warn_of_missing([given])
        theirs = (self.options.get(key) for key in ("prior", "solver", "callback"))
        only_ours = self.name != "restore" and not any(map(callable, theirs))
        threads = using_threads(self.options.get("threads"))
        with threads, blas.limited(only_ours), np.errstate(all="ignore"):
            if simulate:
                shots = chosen[0].degraded(shots)
                clean = cropped_to_blocks(given, int(chosen[0].zoom))
                reference = clean if reference is None else reference
            z, results = shots[0].pixels, list[Result]()
            if mask is not None:
                z = np.where(self._holes(as_array(mask), z), np.nan, z)
            shot = self.prepared(shots[0].with_pixels(z))
            watch = self._watch(array.dtype)
            keeps_gaps = kind.is_picture and self.name not in ("inpaint", "restore")
            gaps = missing_in(shot.pixels[...]) if keeps_gaps else None
            for step in chosen:
                chain = planned(step, [shot, *shots[1:]])
                if step is chosen[-1]:
                    chain = self._with_start(chain, array.dtype)
                results.append(
                    chain.run(shot.pixels, watch, reference if step is chosen[-1] else None)
                )
                shot = chain.shot_after(shot, results[-1].image)
        warn_of_failures(result := joined(results), self.settings.stop)
        restored = with_gaps(result.image.astype(given.real.dtype, copy=False), gaps)
        restored = self._layout.outward(restored)
        if self.options.get("keep_scale"):
            restored = to_values(restored, array.dtype).astype(restored.dtype, copy=False)
        degraded = z if z.dtype.kind == "c" else (self.data_layout or self._layout).outward(z)
        return replace(result, image=restored, degraded=degraded if simulate else None)

    def _watch(self, dtype: np.dtype) -> Watch:
        """Its callback sees copies, in the layout and on the scale of the result."""
        callback = self.options.get("callback")

        def as_result(image: Array) -> Array:
            image = np.array(self._layout.outward(image))
            return to_values(image, dtype) if self.options.get("keep_scale") else image

        watch = Watch(
            self.options.get("log_every"), callback=callback and numbered_across_runs(callback)
        )
        return watch.through(as_result)

    def _with_start(self, chain: Chain, dtype: np.dtype) -> Chain:
        if (given := self.options.get("start")) is None:
            return chain
        if not chain.minimisation:
            raise ConfigError("start is for a solver, and this run has none; name a solver")
        start = as_array(given)
        if start.ndim != self._layout.ndim:
            raise RestoreError(f"start has {start.ndim} axes; give it {self._layout.ndim}")
        start = start[None] if start.dtype.kind == "c" else self.inward(start, self._layout)
        if self.options.get("keep_scale") and as_array(given).dtype.kind == "f":
            black, white = to_values(np.array([0.0, 1.0]), dtype)
            start = (start - black) / (white - black)
        return chain.with_minimisation(chain.minimisation.starting_at(start))

    def _holes(self, mask: Array, z: Array) -> Array:
        if self.channel_axis is not None and mask.ndim == z.ndim:
            mask = np.moveaxis(mask, self.channel_axis, 0)
        if mask.shape not in (z.shape, z.shape[1:], z.shape[-min(self._layout.axes, 2) :]):
            raise RestoreError(
                f"the mask is {shape_text(mask.shape)} but the image is {shape_text(z.shape[1:])}; "
                "give a mask of that size"
            )
        return mask != 0
