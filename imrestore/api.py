"""The Python functions. docs/python.md describes their keywords."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from imrestore import config, kernels, tasks
from imrestore.arrays import Array, shape_text
from imrestore.errors import ConfigError, RestoreError, unknown, warn
from imrestore.pixels import to_unit
from imrestore.solvers.driver import Watch
from imrestore.tasks.checks import checked_spacing, warn_of_missing, warn_unless_converged
from imrestore.tasks.result import Result


class Options(TypedDict, total=False):
    """The keywords that all tasks share. They mean what the command's options do."""

    config: str | Path
    model: str
    prior: str
    solver: str
    lam: float | str
    strength: float
    noise: str
    boundary: str
    range: tuple[float, float] | str
    levels: int
    simulate: bool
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


def denoise(image: ArrayLike, **options: Unpack[Options]) -> Result:
    """Removes noise, whose kind and level are estimated unless `noise` gives them."""
    return _Call("denoise", options).restore(image)


def deblur(image: ArrayLike, blur: Any = None, **options: Unpack[Options]) -> Result:
    """Undoes a blur: a text such as "motion:15,30", a PSF array, or a PSF file."""
    return _Call("deblur", options, blur=blur).restore(image)


def upscale(
    image: ArrayLike, factor: int | None = None, blur: Any = None, **options: Unpack[Options]
) -> Result:
    """Finds the image whose block averages, after an optional blur, are the given one."""
    return _Call("upscale", options, factor=factor, blur=blur).restore(image)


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
        call.arrays["coefficients"] = np.stack(
            [call.layout(band) for band in np.asarray(coefficients)]
        )
    return call.restore(image, mask)


def ct(
    sinogram: ArrayLike, angles: Any = None, center: float | None = None, **options: Unpack[Options]
) -> Result:
    """Reconstructs a slice from a (detector, angle) sinogram, as `skimage.transform.radon` gives.

    `angles` are degrees, or "START:STOP:COUNT". By default they cover half a turn evenly.
    """
    return _Call("ct", options, angles=angles, center=center).restore(sinogram)


def mri(
    kspace: ArrayLike,
    maps: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    **options: Unpack[Options],
) -> Result:
    """Reconstructs the magnitude image from a centred, complex (coil, row, column) k-space."""
    call = _Call("mri", options)
    call.arrays = {k: _array(v) for k, v in (("maps", maps), ("mask", mask)) if v is not None}
    return call.restore(kspace)


def degrade(image: ArrayLike, blur: Any = None, **options: Unpack[Options]) -> Array:
    """The image blurred, then with seeded noise, as floats that are not clipped."""
    call = _Call("degrade", options, blur=blur)
    call.name = tasks.degrading(call.settings)
    clean = call.layout(image)
    return call.restored_layout(call.task(clean).degrade(clean))


def _array(image: object) -> Array:
    if isinstance(image, str | Path):
        raise RestoreError(f"give an array, not a path; read {image} first")
    if getattr(image, "mode", None) in ("P", "PA"):
        raise RestoreError('a palette image holds indices, not values; use .convert("RGB")')
    return np.asarray(image)


class _Call:
    def __init__(self, name: str, options: Options, **own: Any) -> None:
        for key in options.keys() - Options.__annotations__.keys():
            raise unknown("keyword", key, [*Options.__annotations__, *own])
        given = {key: value for key, value in {**options, **own}.items() if key in config.KEYS}
        self.settings = config.load(name, options.get("config"), given, options.get("set"))
        self.name, self.options, self.channel_axis = name, options, options.get("channel_axis")
        self.arrays: dict[str, Array] = {}
        self._row = False
        for key in ("threads", "log_every"):
            if (value := options.get(key)) is not None and not (
                isinstance(value, int) and value > 0
            ):
                raise ConfigError(f"{key} must be a whole number above zero, not {value!r}")

    def layout(self, image: ArrayLike) -> Array:
        """As floats with the channels first."""
        array, axis = _array(image), self.channel_axis
        if isinstance(image, np.ma.MaskedArray):
            array = np.where(np.ma.getmaskarray(image), np.nan, to_unit(array))
        if self.name == "mri" and array.dtype.kind == "c":
            return array[None] if array.ndim == 2 else array
        if axis is not None and not -array.ndim <= axis < array.ndim:
            raise RestoreError(f"channel_axis={axis} is not an axis of a {array.ndim}-D array")
        if axis is None and array.ndim == 3 and array.shape[-1] in (3, 4) and self.name != "mri":
            warn(f"a {shape_text(array.shape)} array is a volume; for colour, pass channel_axis=-1")
        array = array[None] if axis is None else np.moveaxis(array, axis, 0)
        if not 2 <= array.ndim <= 4 or not array.size:
            raise RestoreError(
                f"an image needs 1 to 3 axes besides channel_axis, none empty: {np.shape(image)}"
            )
        self._row = array.ndim == 2
        return to_unit(array[:, None] if self._row else array)

    def restored_layout(self, image: Array) -> Array:
        if image.dtype.kind == "c":
            return image
        image = image[:, 0] if self._row and image.shape[1] == 1 else image
        return image[0] if self.channel_axis is None else np.moveaxis(image, 0, self.channel_axis)

    def task(self, z: Array) -> tasks.Task:
        spacing = checked_spacing(self.options.get("spacing"), z.ndim - 1)
        return tasks.make(self.name, self.settings, spacing, **self.arrays)

    def restore(self, image: ArrayLike, mask: ArrayLike | None = None) -> Result:
        reference: Any = self.options.get("reference")
        reference = None if reference is None else self.layout(reference)
        z = given = self.layout(image)
        task, simulate = self.task(z), self.options.get("simulate")
        if self.name != "inpaint":
            warn_of_missing([z])
        with kernels.using_threads(self.options.get("threads")):
            if simulate:
                z = task.degrade(given)
                reference = (
                    tasks.cropped_to_blocks(given, task.factor) if reference is None else reference
                )
            if mask is not None:
                z = np.where(self._holes(_array(mask), z), np.nan, z)
            result = tasks.run(task, z, reference, Watch(self.options.get("log_every")))
        warn_unless_converged(result, self.settings.stop)
        restored = result.image.astype(given.real.dtype, copy=False)
        degraded = self.restored_layout(z) if simulate else None
        return replace(result, image=self.restored_layout(restored), degraded=degraded)

    def _holes(self, mask: Array, z: Array) -> Array:
        if self.channel_axis is not None and mask.ndim == z.ndim:
            mask = np.moveaxis(mask, self.channel_axis, 0)
        if mask.shape not in (z.shape, z.shape[1:], z.shape[2:] if self._row else z.shape[-2:]):
            raise RestoreError(
                f"the mask is {shape_text(mask.shape)} but the image is {shape_text(z.shape[1:])}; "
                "give a mask of that size"
            )
        return mask != 0
