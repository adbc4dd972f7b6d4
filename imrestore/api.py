"""The Python functions, one for each command.

Images are arrays of any real type. Integers are scaled by their type's range to [0, 1], on which
scale the noise levels and the results lie. NaN, infinite and masked pixels are missing data. No
input is modified. All the functions take the following keywords.

Other Parameters
----------------
channel_axis : int, optional
    The axis of the colours. Without it, an array with three axes is a volume.
spacing : sequence of float, optional
    The distance between pixels along each axis.
noise : str, optional
    Its kind, or kind and level, such as "poisson" or "gaussian:25/255". By default estimated.
model : str, optional
    The data term, such as "rof", "l1-tv" or "poisson". By default it follows the noise.
prior : str or path or callable, optional
    A name such as "tv" or "combined", an ONNX file, or a denoiser `f(image, sigma)`.
levels : int, optional
    The levels of a frame or wavelet prior.
lam : float, optional
    The weight λ of the data term. A larger one keeps more of the input. By default estimated.
strength : float, optional
    Divides λ, so a larger one is smoother. The default is 1.
range : tuple of float, optional
    The lowest and the highest value that the result may have.
boundary : {"unknown", "reflect", "periodic"}, optional
    What lies past the image's edges. By default the scene goes on, and is unknown.
repairs : str or sequence of str, optional
    Those that may come first: "auto", "none", or some of "hot-pixels" and "banding".
solver : str or callable, optional
    A name such as "pd" or "split-bregman", or your own solver. Naming a solver, a model or λ makes
    the run minimise exactly that energy, with nothing adapted to the picture.
start : array_like, optional
    The image from which the solver starts.
callback : callable, optional
    Is called with the iteration's number and its image.
tol : float, optional
    The relative duality gap or residual at which to stop. With 0 it runs to `max_iter`. By
    default it stops at 1e-4, or when the picture has settled.
max_iter : int, optional
    The most iterations to run. The default is 2000.
log_every : int, optional
    Keeps every so many iterations in `Result.history`.
reference : array_like, optional
    A clean image, for PSNR and SSIM. It never changes the result.
simulate : bool, optional
    The input is clean: degrade it, restore that, and score the result against the input.
seed : int, optional
    Seeds the noise that is added. The default is 0.
keep_scale : bool, optional
    Gives the result in the input's own values, and not on [0, 1].
precision : {"auto", "float32", "float64"}, optional
    The type in which to compute.
threads : int, optional
    By default one for each core.
config : str or path, optional
    A built-in config such as "best", or a YAML file. The other keywords override it.
set : mapping, optional
    Any config keys, such as `{"solver.theta": 0.5}`.
"""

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
from imrestore.networks import keeping_memory
from imrestore.operators import Matrix, Operator
from imrestore.run.python.call import Call, Options, as_array
from imrestore.run.python.keywords import in_keywords
from imrestore.run.python.layout import Layout, Relaid
from imrestore.run.result import Result
from imrestore.run.stages import AUTO
from imrestore.steps import STEPS


@reworded(in_keywords)
@keeping_memory()
def fix(
    image: ArrayLike,
    steps: Sequence[str] | str | None = None,
    *,
    blur: Any = None,
    factor: float | None = None,
    **options: Unpack[Options],
) -> Result:
    """Finds what is wrong with a picture, and mends it at the best quality.

    Parameters
    ----------
    image : array_like
        The picture.
    steps : sequence of str, optional
        The steps to run, such as ["denoise", "deblur"]. By default, those that the picture needs.
    blur : str or array_like or path, optional
        As for `deblur`.
    factor : float, optional
        As for `upscale`.
    **options
        The keywords that all functions share, which `imrestore.api` describes.

    Returns
    -------
    Result
        Its `steps` say what each step found, and whether it ran.

    Examples
    --------
    >>> import imrestore
    >>> from skimage import data
    >>> clean = data.camera()[64:192, 160:288] / 255
    >>> noisy = imrestore.degrade(clean, noise="gaussian:0.1")
    >>> result = imrestore.fix(noisy, reference=clean)
    >>> "denoise" in [step.name for step in result.steps if step.ran]
    True
    >>> result.psnr > 26  # from 20 dB
    True
    """
    if options.get("simulate"):
        raise ConfigError("fix does not simulate; give it what degrade returns")
    return Call("fix", options, steps=steps, blur=blur, factor=factor).restore(image)


@reworded(in_keywords)
@keeping_memory()
def restore(y: ArrayLike, operator: Any, **options: Unpack[Options]) -> Result:
    """Solves y = A(x) + noise for the image x, with any linear operator A.

    It minimises λ·data(A(x), y) + prior(x).

    Parameters
    ----------
    y : array_like
        The measurements.
    operator : Operator or matrix or LinearOperator
        A. A matrix acts on the flattened image, which has the shape of y if their sizes agree.
    **options
        The keywords that all functions share, which `imrestore.api` describes.

    Returns
    -------
    Result
        Its `image` is x.

    Examples
    --------
    >>> import numpy as np
    >>> import imrestore
    >>> from imrestore.operators import Matrix
    >>> square = np.pad(np.ones((6, 6)), 5)
    >>> A = Matrix(np.random.default_rng(0).normal(size=(100, 256)), square.shape)
    >>> result = imrestore.restore(A(square), A, prior="tv", lam=10)  # 256 pixels from 100 numbers
    >>> np.allclose(result.image, square, atol=0.02)
    True
    """
    call = Call("restore", options)
    y = as_array(y)
    simulate = options.get("simulate")
    K = operator if isinstance(operator, Operator) else _matrix(operator, y.shape)
    if not simulate and y.size != math.prod(K.out_shape):
        raise RestoreError(
            f"y is {shape_text(y.shape)} but the operator gives {shape_text(K.out_shape)}; "
            "give matching ones"
        )
    image = call.layout_of(K.in_shape)
    alike = len(K.out_shape) == image.ndim
    data = image if alike else Layout(len(K.out_shape), None)
    call.arguments["operator"] = Relaid(K, image, data)
    call.data_layout = data
    if simulate and y.shape != tuple(K.in_shape):
        raise RestoreError(f"to simulate, give a clean image of {shape_text(K.in_shape)}")
    return call.restore(y if simulate else y.reshape(K.out_shape), image)


@reworded(in_keywords)
@keeping_memory()
def denoise(image: ArrayLike, **options: Unpack[Options]) -> Result:
    """Removes noise, whose kind and level are estimated unless `noise` gives them.

    It minimises λ·data(x, z) + prior(x) for the input z. With model="rof" and prior="tv" that is

        λ/2·‖x − z‖² + Σ ‖∇x‖.

    By default the prior is a total variation that adapts to the noise and the picture, and λ is the
    one with the least estimated error.

    Parameters
    ----------
    image : array_like
        The noisy picture or volume.
    **options
        The keywords that all functions share, which `imrestore.api` describes.

    Returns
    -------
    Result
        Its `noise` and `lam` say what was estimated.

    References
    ----------
    - Rudin, Osher and Fatemi, "Nonlinear total variation based noise removal algorithms", 1992.
    - Ramani, Blu and Unser, "Monte-Carlo SURE: a black-box optimization of regularization
      parameters for general denoising algorithms", 2008.

    Examples
    --------
    >>> import imrestore
    >>> from skimage import data
    >>> clean = data.camera()[64:192, 160:288] / 255
    >>> noisy = imrestore.degrade(clean, noise="gaussian:0.1")
    >>> result = imrestore.denoise(noisy, reference=clean)
    >>> result.noise.kind, round(result.noise.level, 1)
    ('gaussian', 0.1)
    >>> result.psnr > 26  # from 20 dB
    True
    """
    return Call("denoise", options).restore(image)


@reworded(in_keywords)
@keeping_memory()
def deblur(
    image: ArrayLike, blur: Any = None, *, mask: ArrayLike | None = None, **options: Unpack[Options]
) -> Result:
    """Undoes a blur, which is estimated from the picture unless it is given.

    It minimises λ·data(k ∗ x, z) + prior(x), for the input z and the point spread function (PSF) k.

    Parameters
    ----------
    image : array_like
        The blurred picture or volume.
    blur : str or array_like or path, optional
        A shape such as "motion:15,30" or "disk:3", a PSF, a PSF's file, or a list with one of those
        for each channel. A shape without numbers is fitted. By default the PSF may have any shape.
    mask : array_like, optional
        Only the pixels that are not zero in it are deblurred.
    **options
        The keywords that all functions share, which `imrestore.api` describes.

    Returns
    -------
    Result
        Its `psf` is the PSF that was used.

    References
    ----------
    - Xu, Zheng and Jia, "Unnatural L0 sparse representation for natural image deblurring", 2013.
    - Levin, Weiss, Durand and Freeman, "Efficient marginal likelihood optimization in blind
      deconvolution", 2011.

    Examples
    --------
    >>> import imrestore
    >>> from skimage import data
    >>> clean = data.camera()[64:192, 160:288] / 255
    >>> blurred = imrestore.degrade(clean, "disk:3", noise="gaussian:0.005")
    >>> result = imrestore.deblur(blurred, "disk:3", reference=clean)
    >>> result.psf.shape
    (7, 7)
    >>> result.psnr > 29  # from 24 dB
    True
    """
    call = Call("deblur", options, blur=blur)
    call.companions = [] if mask is None else [Shot(as_array(mask), role="mask")]
    return call.restore(image)


@reworded(in_keywords)
@keeping_memory()
def upscale(
    image: ArrayLike, factor: float | None = None, blur: Any = None, **options: Unpack[Options]
) -> Result:
    """Enlarges an image, by default with a neural network.

    With a blur, a model, a prior or a solver, it minimises λ·data(B(k ∗ x), z) + prior(x) for the
    input z, where k is the blur and B averages blocks of factor × factor pixels.

    Parameters
    ----------
    image : array_like
        The picture.
    factor : float, optional
        How many times larger each side becomes. The default is 2.
    blur : str or array_like or path, optional
        The blur k, as for `deblur`, in the pixels of the result.
    **options
        The keywords that all functions share, which `imrestore.api` describes.

    Returns
    -------
    Result
        Its `image` is the larger picture.

    Examples
    --------
    >>> import imrestore
    >>> from skimage import data
    >>> clean = data.camera()[64:192, 160:288] / 255
    >>> imrestore.upscale(clean[:32, :40], 2.5).image.shape
    (80, 100)
    """
    return Call("upscale", options, factor=factor, blur=blur).restore(image)


@reworded(in_keywords)
@keeping_memory()
def inpaint(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    method: str | None = None,
    coefficients: ArrayLike | None = None,
    **options: Unpack[Options],
) -> Result:
    """Fills the pixels that are missing or masked, and keeps the others exact.

    Parameters
    ----------
    image : array_like
        The picture. Its NaN pixels are filled too.
    mask : array_like or "auto", optional
        Not zero at the pixels to fill. With "auto", dust, hairs and scratches are found.
    method : {"auto", "variational", "frame", "patch", "dictionary"}, optional
        Minimises the prior, thresholds the coefficients of a tight frame, copies patches, or fills
        each patch with a sparse blend of similar known ones.
    coefficients : array_like, optional
        For the frame method: an array like the output of `operators.Frame` for the image, with NaN
        where a coefficient is not known.
    **options
        The keywords that all functions share, which `imrestore.api` describes.

    Returns
    -------
    Result
        With mask="auto", its `mask` marks what was found.

    References
    ----------
    - Wexler, Shechtman and Irani, "Space-time completion of video", 2007.

    Examples
    --------
    >>> import numpy as np
    >>> import imrestore
    >>> image = np.repeat([[0.2, 0.8]], 16, axis=1).repeat(32, axis=0)
    >>> torn = image.copy()
    >>> torn[15:17] = np.nan
    >>> np.allclose(imrestore.inpaint(torn, prior="tv").image, image, atol=0.02)
    True
    """
    call = Call("inpaint", options, method=method)
    if isinstance(mask, str) and mask == AUTO:
        call.arguments["mask"] = mask
        mask = None
    if coefficients is not None:
        call.arguments["coefficients"] = np.stack(
            [call.inward(band) for band in np.asarray(coefficients)]
        )
    return call.restore(image, mask=mask)


@reworded(in_keywords)
@keeping_memory()
def merge(
    frames: Sequence[ArrayLike], base: int | None = None, **options: Unpack[Options]
) -> Result:
    """Aligns several shots of one scene, and makes one picture with less noise.

    Parameters
    ----------
    frames : sequence of array_like
        Two or more shots of one size. Frames of 8 bits are taken as sRGB unless their noise is that
        of counts, and others as linear.
    base : int, optional
        The index of the frame to which the others are aligned. By default, the sharpest.
    **options
        The keywords that all functions share, which `imrestore.api` describes.

    Returns
    -------
    Result
        Its `image` is the merged picture.

    References
    ----------
    - Hasinoff et al., "Burst photography for high dynamic range and low-light imaging on mobile
      cameras", 2016.

    Examples
    --------
    >>> import imrestore
    >>> from skimage import data
    >>> clean = data.camera()[64:192, 160:288] / 255
    >>> frames = [imrestore.degrade(clean, noise="gaussian:0.1", seed=n) for n in range(4)]
    >>> imrestore.merge(frames, reference=clean).psnr > 28  # from 20 dB
    True
    """
    from imrestore.steps.merge.stacking import Frame, merged, sharpest

    call = Call("merge", options)
    count = len(frames)
    if count < 2 or options.get("simulate"):
        raise RestoreError("merge needs two frames or more, and does not simulate; give a list")
    if base is not None and not (isinstance(base, int) and -count <= base < count):
        raise ConfigError(f"base must be a frame's number, 0 to {count - 1}, not {base!r}")
    others = [Frame(f"frame {n}", partial(call.inward, each)) for n, each in enumerate(frames)]
    number = sharpest(others) if base is None else base
    others.pop(number)
    image = as_array(frames[number])
    call.prepared = lambda shot: merged(shot, others, image.dtype == np.uint8)
    return call.restore(image)


@reworded(in_keywords)
@keeping_memory()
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
    """Reconstructs a slice from its projections.

    It minimises λ·data(Rx, z) + prior(x), where R is the Radon transform and z the sinogram.

    Parameters
    ----------
    sinogram : array_like
        (detector, angle), as `skimage.transform.radon` gives it.
    angles : array_like or str, optional
        In degrees, or as "START:STOP:COUNT". By default they cover half a turn evenly.
    center : float or "auto", optional
        The position of the rotation axis on the detector.
    flat : array_like or path, optional
        The detector's counts with no object. With it, the sinogram holds raw counts.
    dark : array_like or path, optional
        The detector's counts with no beam.
    geometry : str, optional
        "fan:SOURCE,DETECTOR" gives a fan beam's distances from the axis, in detector cells. By
        default the beam is parallel.
    **options
        The keywords that all functions share, which `imrestore.api` describes.

    Returns
    -------
    Result
        Its `image` is the slice.

    References
    ----------
    - Joseph, "An improved algorithm for reprojecting rays through pixel images", 1982.

    Examples
    --------
    >>> import numpy as np
    >>> import imrestore
    >>> from skimage.transform import radon
    >>> square = np.pad(np.ones((16, 16)), 16)
    >>> angles = np.arange(0, 180, 6)
    >>> imrestore.ct(radon(square, angles), angles, reference=square).psnr > 28
    True
    """
    from imrestore.steps.ct.arrangement import Arrangement
    from imrestore.steps.ct.counts import Fields, field

    call = Call(
        "ct", options, angles=angles, center=center, flat=flat, dark=dark, geometry=geometry
    )
    given = call.settings.degradation
    limits = call.settings.limits
    values = as_array(sinogram)
    if values.ndim == 2 and (given.flat is not None or given.dark is not None):
        shots = field(given.flat, "flat", limits), field(given.dark, "dark", limits)
        values = Fields.of(*shots, (1, len(values))).line_integrals(values, 0)
    if values.ndim == 2 and values.dtype.kind in "iuf" and not options.get("simulate"):
        arrangement = Arrangement.of(values, call.settings)
        values = arrangement.applied(values[None])[0]
        call.settings = arrangement.described(call.settings)
    return call.restore(values.astype(np.float64) if options.get("keep_scale") else values)


@reworded(in_keywords)
@keeping_memory()
def mri(
    kspace: ArrayLike,
    maps: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    *,
    calibration: str | None = None,
    coils: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """Reconstructs a magnitude image from undersampled Cartesian k-space.

    It minimises λ/2·Σ ‖M F(sᵢ·x) − zᵢ‖² + prior(x) over complex images x. The sum is over the coils
    with their sensitivities sᵢ, F is the Fourier transform, and M keeps the sampled entries.

    Parameters
    ----------
    kspace : array_like
        Complex and centred, as (coil, row, column).
    maps : array_like, optional
        The coils' sensitivities, in the same shape. By default they are estimated.
    mask : array_like, optional
        Not zero where k-space was sampled. By default, wherever it is not zero itself.
    calibration : {"low-resolution", "espirit"}, optional
        How the sensitivities are estimated from the centre of k-space, if `maps` is not given.
    coils : int, optional
        How many coils `simulate` scans with.
    **options
        The keywords that all functions share, which `imrestore.api` describes.

    Returns
    -------
    Result
        Its `image` is the magnitude of x.

    Examples
    --------
    >>> import numpy as np
    >>> import imrestore
    >>> square = np.pad(np.ones((16, 16)), 8)
    >>> kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(square), norm="ortho"))[None]
    >>> kspace[:, 1:10:2] = kspace[:, 23::2] = 0
    >>> imrestore.mri(kspace, np.ones_like(kspace), lam=1000, reference=square).psnr > 35
    True
    """
    call = Call("mri", options, calibration=calibration, coils=coils)
    given = {"maps": maps, "mask": mask}.items()
    call.companions = [Shot(as_array(v), role=role) for role, v in given if v is not None]
    return call.restore(kspace)


@reworded(in_keywords)
def degrade(image: ArrayLike, blur: Any = None, **options: Unpack[Options]) -> Array:
    """Blurs a clean image and then adds seeded noise, to make test data.

    Parameters
    ----------
    image : array_like
        The clean picture or volume.
    blur : str or array_like or path, optional
        As for `deblur`, with all its numbers. By default there is none.
    **options
        The keywords that all functions share, which `imrestore.api` describes.

    Returns
    -------
    ndarray
        Floats, neither rounded nor clipped. The keyword `noise` says which noise they have.

    Examples
    --------
    >>> import numpy as np
    >>> import imrestore
    >>> noisy = imrestore.degrade(np.full((100, 100), 0.5), noise="gaussian:0.1", seed=1)
    >>> print(f"{noisy.mean():.2f} {noisy.std():.2f}")
    0.50 0.10
    """
    call = Call("degrade", options, blur=blur)
    layout = call.layout_of(as_array(image).shape)
    clean = call.inward(image)
    (stage,) = call.stages
    shots = call.shots(clean, clean.ndim - 1, clean.dtype)
    degraded = layout.outward(stage.step().degraded(shots)[0].pixels)
    return to_values(degraded, as_array(image).dtype) if options.get("keep_scale") else degraded


def _matrix(matrix: Any, given: Shape) -> Operator:
    """Wraps a matrix as an operator, on images of the `given` shape if that has as many pixels."""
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
    @keeping_memory()
    def function(image: ArrayLike, **options: Any) -> Result:
        return Call(name, cast(Options, options)).restore(image)

    function.__name__ = function.__qualname__ = name
    function.__doc__ = STEPS[name]
    return function


globals().update({name: _function_for(name) for name in STEPS if name not in globals()})
