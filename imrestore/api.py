"""The Python functions. docs/python.md describes their keywords."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from imrestore.errors import ConfigError, RestoreError, reworded, warn
from imrestore.image.arrays import Array, Shape, shape_text
from imrestore.image.pixels import to_values
from imrestore.image.shot import Shot
from imrestore.operators import Matrix, Operator
from imrestore.run.python.call import Call, Options, as_array
from imrestore.run.python.keywords import in_keywords
from imrestore.run.python.layout import Layout, Relaid
from imrestore.run.result import Result
from imrestore.run.stages import AUTO
from imrestore.steps import STEPS


@reworded(in_keywords)
def fix(
    image: ArrayLike,
    steps: Sequence[str] | str | None = None,
    *,
    blur: Any = None,
    factor: float | None = None,
    **options: Unpack[Options],
) -> Result:
    """Finds what is wrong with a picture and mends it, or else runs exactly these `steps`.

    `Result.steps` says what each found, and whether it ran.
    """
    if options.get("simulate"):
        raise ConfigError("fix does not simulate; give it what degrade returns")
    return Call("fix", options, steps=steps, blur=blur, factor=factor).restore(image)


@reworded(in_keywords)
def restore(y: ArrayLike, operator: Any, **options: Unpack[Options]) -> Result:
    """Finds the image x from y = operator(x) + noise.

    `operator` is an Operator, or a matrix or LinearOperator on the flattened image.
    """
    call, y, simulate = Call("restore", options), as_array(y), options.get("simulate")
    K = operator if isinstance(operator, Operator) else _matrix(operator, y.shape)
    if not simulate and y.size != math.prod(K.out_shape):
        raise RestoreError(
            f"y is {shape_text(y.shape)} but the operator gives {shape_text(K.out_shape)}; "
            "give matching ones"
        )
    image = call.layout_of(K.in_shape)
    alike = len(K.out_shape) == image.ndim
    data = image if alike else Layout(len(K.out_shape), None)
    call.arguments["operator"], call.data_layout = Relaid(K, image, data), data
    if simulate and y.shape != tuple(K.in_shape):
        raise RestoreError(f"to simulate, give a clean image of {shape_text(K.in_shape)}")
    return call.restore(y if simulate else y.reshape(K.out_shape), image)


@reworded(in_keywords)
def denoise(image: ArrayLike, **options: Unpack[Options]) -> Result:
    """Removes noise, whose kind and level are estimated unless `noise` gives them."""
    return Call("denoise", options).restore(image)


@reworded(in_keywords)
def deblur(
    image: ArrayLike, blur: Any = None, *, mask: ArrayLike | None = None, **options: Unpack[Options]
) -> Result:
    """Undoes a blur: a text such as "motion:15,30", a PSF array, or a PSF file.

    By default the blur is estimated. `Result.psf` is the one that was used. With a `mask`, only
    the pixels that are not zero in it are deblurred.
    """
    call = Call("deblur", options, blur=blur)
    call.companions = [] if mask is None else [Shot(as_array(mask), role="mask")]
    return call.restore(image)


@reworded(in_keywords)
def upscale(
    image: ArrayLike, factor: float | None = None, blur: Any = None, **options: Unpack[Options]
) -> Result:
    """Enlarges by any factor, with a network. With a `blur`, a model, a prior or a solver, it finds
    the image whose block averages after that blur are the given one.
    """
    return Call("upscale", options, factor=factor, blur=blur).restore(image)


@reworded(in_keywords)
def inpaint(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    method: str | None = None,
    coefficients: ArrayLike | None = None,
    **options: Unpack[Options],
) -> Result:
    """Fills the pixels that are NaN, or not zero in `mask`. With mask="auto" it finds dust, hairs
    and scratches, and `Result.mask` has them.

    The frame method also takes known `coefficients`: an array like the output of
    `operators.Frame` for the image, with NaN where a coefficient is not known.
    """
    call = Call("inpaint", options, method=method)
    if isinstance(mask, str) and mask == AUTO:
        call.arguments["mask"], mask = mask, None
    if coefficients is not None:
        call.arguments["coefficients"] = np.stack(
            [call.inward(band) for band in np.asarray(coefficients)]
        )
    return call.restore(image, mask=mask)


@reworded(in_keywords)
def merge(
    frames: Sequence[ArrayLike], base: int | None = None, **options: Unpack[Options]
) -> Result:
    """Aligns several shots of one scene to the one numbered `base`, by default the sharpest, and
    makes one picture with less noise. Frames of 8 bits are taken as sRGB, and others as linear.
    """
    from imrestore.steps.merge.stacking import Frame, merged, sharpest

    call, count = Call("merge", options), len(frames)
    if count < 2 or options.get("simulate"):
        raise RestoreError("merge needs two frames or more, and does not simulate; give a list")
    if base is not None and not (isinstance(base, int) and -count <= base < count):
        raise ConfigError(f"base must be a frame's number, 0 to {count - 1}, not {base!r}")
    others = [Frame(f"frame {n}", partial(call.inward, each)) for n, each in enumerate(frames)]
    others.pop(number := sharpest(others) if base is None else base)
    image = as_array(frames[number])
    call.prepared = partial(merged, others=others, bent=image.dtype == np.uint8)
    return call.restore(image)


@reworded(in_keywords)
def ct(
    sinogram: ArrayLike,
    angles: Any = None,
    center: float | str | None = None,
    flat: Any = None,
    dark: Any = None,
    *,
    geometry: str | None = None,
    **options: Unpack[Options],
) -> Result:
    """Reconstructs a slice from a (detector, angle) sinogram, as `skimage.transform.radon` gives.

    `angles` are degrees, or "START:STOP:COUNT". By default they cover half a turn evenly.
    With `flat`, the sinogram holds raw counts. A `geometry` of "fan:SOURCE,DETECTOR" gives their
    distances from the axis, in cells.
    """
    from imrestore.steps.ct.arrangement import Arrangement
    from imrestore.steps.ct.counts import Fields, field

    call = Call(
        "ct", options, angles=angles, center=center, flat=flat, dark=dark, geometry=geometry
    )
    given, limits, values = call.settings.degradation, call.settings.limits, as_array(sinogram)
    if values.ndim == 2 and (given.flat is not None or given.dark is not None):
        shots = field(given.flat, "flat", limits), field(given.dark, "dark", limits)
        values = Fields.of(*shots, (1, len(values))).line_integrals(values, 0)
    if values.ndim == 2 and values.dtype.kind in "iuf" and not options.get("simulate"):
        arrangement = Arrangement.of(values, call.settings)
        values, call.settings = (
            arrangement.applied(values[None])[0],
            arrangement.described(call.settings),
        )
    return call.restore(values.astype(np.float64) if options.get("keep_scale") else values)


@reworded(in_keywords)
def mri(
    kspace: ArrayLike,
    maps: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    **options: Unpack[Options],
) -> Result:
    """Reconstructs the magnitude image from a centred, complex (coil, row, column) k-space."""
    call = Call("mri", options)
    given = {"maps": maps, "mask": mask}.items()
    call.companions = [Shot(as_array(v), role=role) for role, v in given if v is not None]
    return call.restore(kspace)


@reworded(in_keywords)
def degrade(image: ArrayLike, blur: Any = None, **options: Unpack[Options]) -> Array:
    """The image blurred, then with seeded noise, as floats that are not clipped."""
    call = Call("degrade", options, blur=blur)
    layout, clean = call.layout_of(as_array(image).shape), call.inward(image)
    (stage,), shots = call.stages, call.shots(clean, clean.ndim - 1, clean.dtype)
    degraded = layout.outward(stage.step().degraded(shots)[0].pixels)
    return to_values(degraded, as_array(image).dtype) if options.get("keep_scale") else degraded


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


def _function_for(name: str) -> Callable[..., Result]:
    """Returns the function of a step whose options are all keywords."""

    @reworded(in_keywords)
    def function(image: ArrayLike, **options: Any) -> Result:
        return Call(name, cast(Options, options)).restore(image)

    function.__name__ = function.__qualname__ = name
    function.__doc__ = STEPS[name]
    return function


globals().update({name: _function_for(name) for name in STEPS if name not in globals()})
