"""The Python functions. docs/python.md describes their keywords."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from imrestore import config, kernels, tasks
from imrestore.api.keywords import in_keywords
from imrestore.api.layout import Layout, Relaid
from imrestore.errors import ConfigError, RestoreError, reworded, unknown, warn
from imrestore.images.arrays import Array, Shape, shape_text
from imrestore.images.origin import Origin
from imrestore.images.pixels import to_unit, to_values
from imrestore.jobs.memory import Budget
from imrestore.operators import Matrix, Operator
from imrestore.restoration import restore_and_score
from imrestore.restoration.checks import checked_spacing, warn_of_missing, warn_unless_converged
from imrestore.restoration.plan import plan_for
from imrestore.restoration.result import Result
from imrestore.restoration.task import Task
from imrestore.solvers.driver import Watch


class Options(TypedDict, total=False):
    """The keywords that all tasks share. They mean what the command's options do."""

    config: str | Path
    model: str
    prior: str | Path | Callable[[Array, float], ArrayLike]
    solver: str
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


@reworded(in_keywords)
def restore(y: ArrayLike, operator: Any, **options: Unpack[Options]) -> Result:
    """Finds the image x from y = operator(x) + noise.

    `operator` is an Operator, or a matrix or LinearOperator on the flattened image.
    """
    call, y, simulate = _Call("restore", options), _array(y), options.get("simulate")
    K = operator if isinstance(operator, Operator) else _matrix(operator, y.shape)
    if not simulate and y.size != math.prod(K.out_shape):
        raise RestoreError(
            f"y is {shape_text(y.shape)} but the operator gives {shape_text(K.out_shape)}; "
            "give matching ones"
        )
    image = call.layout_of(K.in_shape)
    alike = len(K.out_shape) == image.ndim
    data = image if alike else Layout(len(K.out_shape), None)
    call.inputs["operator"], call.data_layout = Relaid(K, image, data), data
    if simulate and y.shape != tuple(K.in_shape):
        raise RestoreError(f"to simulate, give a clean image of {shape_text(K.in_shape)}")
    return call.restore(y if simulate else y.reshape(K.out_shape), image)


@reworded(in_keywords)
def denoise(image: ArrayLike, **options: Unpack[Options]) -> Result:
    """Removes noise, whose kind and level are estimated unless `noise` gives them."""
    return _Call("denoise", options).restore(image)


@reworded(in_keywords)
def deblur(image: ArrayLike, blur: Any = None, **options: Unpack[Options]) -> Result:
    """Undoes a blur: a text such as "motion:15,30", a PSF array, or a PSF file.

    By default the blur is estimated. `Result.psf` is the one that was used.
    """
    return _Call("deblur", options, blur=blur).restore(image)


@reworded(in_keywords)
def upscale(
    image: ArrayLike, factor: int | None = None, blur: Any = None, **options: Unpack[Options]
) -> Result:
    """Finds the image whose block averages, after an optional blur, are the given one."""
    return _Call("upscale", options, factor=factor, blur=blur).restore(image)


@reworded(in_keywords)
def inpaint(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    method: str | None = None,
    coefficients: ArrayLike | None = None,
    **options: Unpack[Options],
) -> Result:
    """Fills the pixels that are NaN, or not zero in `mask`.

    The frame method also takes known `coefficients`: an array like the output of
    `operators.Frame` for the image, with NaN where a coefficient is not known.
    """
    call = _Call("inpaint", options, method=method)
    if coefficients is not None:
        call.inputs["coefficients"] = np.stack(
            [call.inward(band) for band in np.asarray(coefficients)]
        )
    return call.restore(image, mask=mask)


@reworded(in_keywords)
def ct(
    sinogram: ArrayLike,
    angles: Any = None,
    center: float | str | None = None,
    flat: Any = None,
    dark: Any = None,
    **options: Unpack[Options],
) -> Result:
    """Reconstructs a slice from a (detector, angle) sinogram, as `skimage.transform.radon` gives.

    `angles` are degrees, or "START:STOP:COUNT". By default they cover half a turn evenly.
    With `flat`, the sinogram holds raw counts.
    """
    from imrestore.instruments.counts import Fields, field

    call = _Call("ct", options, angles=angles, center=center, flat=flat, dark=dark)
    given, limits, values = call.settings.degradation, call.settings.limits, _array(sinogram)
    if values.ndim == 2 and (given.flat is not None or given.dark is not None):
        shots = field(given.flat, "flat", limits), field(given.dark, "dark", limits)
        values = Fields.of(*shots, (1, len(values))).line_integrals(values, 0)
    return call.restore(values.astype(np.float64) if options.get("keep_scale") else values)


@reworded(in_keywords)
def mri(
    kspace: ArrayLike,
    maps: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    **options: Unpack[Options],
) -> Result:
    """Reconstructs the magnitude image from a centred, complex (coil, row, column) k-space."""
    call = _Call("mri", options)
    call.inputs = {k: _array(v) for k, v in (("maps", maps), ("mask", mask)) if v is not None}
    return call.restore(kspace)


@reworded(in_keywords)
def degrade(image: ArrayLike, blur: Any = None, **options: Unpack[Options]) -> Array:
    """The image blurred, then with seeded noise, as floats that are not clipped."""
    call = _Call("degrade", options, blur=blur)
    call.name = tasks.degrading(call.settings)
    layout, clean = call.layout_of(_array(image).shape), call.inward(image)
    degraded = layout.outward(call.task(clean.ndim).degrade(clean))
    return to_values(degraded, _array(image).dtype) if options.get("keep_scale") else degraded


def _matrix(matrix: Any, given: Shape) -> Operator:
    """A matrix does not know the image's shape. It is that of the array given, if that fits."""
    (columns,) = Matrix(matrix).in_shape
    if len(given) > 1 and math.prod(given) == columns:
        return Matrix(matrix, given)
    if math.isqrt(columns) ** 2 == columns >= 64:
        side = math.isqrt(columns)
        warn(
            f"x is taken as one row; for an image, give operators.Matrix(matrix, ({side}, {side}))"
        )
    return Matrix(matrix)


def _array(image: object) -> Array:
    if isinstance(image, str | Path):
        raise RestoreError(f"give an array, not a path; read {image} first")
    if getattr(image, "mode", None) in ("P", "PA"):
        raise RestoreError('a palette image holds indices, not values; use .convert("RGB")')
    if isinstance(image, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(image), np.nan, to_unit(np.asarray(image)))
    return np.require(image, requirements=["ALIGNED", "ENSUREARRAY"])


class _Call:
    def __init__(self, name: str, options: Options, **own: Any) -> None:
        for key in options.keys() - Options.__annotations__.keys():
            raise unknown("keyword", key, [*Options.__annotations__, *own])
        given = {key: value for key, value in {**options, **own}.items() if key in config.KEYS}
        self._layout = Layout(2, None)  # of the result
        if callable(function := given.get("prior")):
            given["prior"] = lambda image, sigma: self._layout.denoiser(function)(image, sigma)
        self.settings = config.load(name, options.get("config"), given, options.get("set"))
        self.name, self.options, self.channel_axis = name, options, options.get("channel_axis")
        self.inputs: dict[str, Any] = {}
        self.data_layout: Layout | None = None  # if it is not the image's
        for key in ("threads", "log_every"):
            if (value := options.get(key)) is not None and not (
                isinstance(value, int) and value > 0
            ):
                raise ConfigError(f"{key} must be a whole number above zero, not {value!r}")
        if (options.get("threads") or 0) > kernels.MOST_THREADS:
            raise ConfigError(f"threads must be at most {kernels.MOST_THREADS}")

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
        array = _array(image)
        return to_unit((layout or self.layout_of(array.shape)).inward(array))

    def task(self, ndim: int) -> Task:
        spacing = checked_spacing(self.options.get("spacing"), ndim - 1)
        task = tasks.make(self.name, self.settings, spacing, **self.inputs)
        return task.knowing(Origin(voxel=None if self.options.get("spacing") is None else spacing))

    def restore(
        self, image: ArrayLike, layout: Layout | None = None, mask: ArrayLike | None = None
    ) -> Result:
        """`layout` is that of the result, if it is not the input's."""
        array, simulate = _array(image), self.options.get("simulate")
        if self.name == "mri" and array.dtype.kind == "c":
            given = array[None] if array.ndim == 2 else array
        else:
            self._layout = layout or self.layout_of(array.shape)
            given = self.inward(array, (not simulate and self.data_layout) or self._layout)
        reference: Any = self.options.get("reference")
        reference = None if reference is None else self.inward(reference)
        z, task = given, self.task(max(self._layout.axes, 2) + 1)
        if self.name != "restore":  # whose operator is the caller's
            Budget(None).check_fits(task, z.shape, bool(simulate))
        if self.name != "inpaint":
            warn_of_missing([z])
        with kernels.using_threads(self.options.get("threads")):
            if simulate:
                z = task.degrade(given)
                clean = tasks.cropped_to_blocks(given, task.factor)
                reference = clean if reference is None else reference
            if mask is not None:
                z = np.where(self._holes(_array(mask), z), np.nan, z)
            watch = Watch(self.options.get("log_every"))
            result = restore_and_score(plan_for(task, z), z, reference, watch)
        warn_unless_converged(result, self.settings.stop)
        restored = self._layout.outward(result.image.astype(given.real.dtype, copy=False))
        if self.options.get("keep_scale"):
            restored = to_values(restored, array.dtype).astype(restored.dtype, copy=False)
        degraded = z if z.dtype.kind == "c" else (self.data_layout or self._layout).outward(z)
        return replace(result, image=restored, degraded=degraded if simulate else None)

    def _holes(self, mask: Array, z: Array) -> Array:
        if self.channel_axis is not None and mask.ndim == z.ndim:
            mask = np.moveaxis(mask, self.channel_axis, 0)
        if mask.shape not in (z.shape, z.shape[1:], z.shape[-min(self._layout.axes, 2) :]):
            raise RestoreError(
                f"the mask is {shape_text(mask.shape)} but the image is {shape_text(z.shape[1:])}; "
                "give a mask of that size"
            )
        return mask != 0
