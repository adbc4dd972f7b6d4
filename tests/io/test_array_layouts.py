"""An array's values decide the result, however they lie in memory."""

import sys

import nibabel
import numpy as np
import pytest

import imrestore
from imrestore.functions import GroupNorm, SquaredDistance
from imrestore.image.pixels import native, to_unit
from imrestore.operators import Convolution, Frame, Gradient

OWN, OTHER = "<>" if sys.byteorder == "little" else "><"
FEW = {"model": "l2-tv", "prior": "tv", "lam": 9, "max_iter": 4, "tol": 0}


def read_only(array):
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


LAYOUTS = {
    "explicit order": lambda a: a.view(a.dtype.newbyteorder(OWN)),
    "swapped": lambda a: a.astype(a.dtype.newbyteorder(OTHER)),
    "unaligned": lambda a: np.ndarray(a.shape, a.dtype, bytearray(b"." + a.tobytes()), 1),
    "Fortran": np.asfortranarray,
    "strided": lambda a: a.repeat(2, -1)[..., ::2],
    "read-only": read_only,
}


def rof(z):
    terms = [(SquaredDistance(z, 9), None), (GroupNorm((0, 1)), Gradient(z.shape, 2))]
    return imrestore.Problem(terms, z)


CALLS = {
    "denoise": lambda laid, z: imrestore.denoise(laid(z), reference=laid(z), **FEW).image,
    "deblur": lambda laid, z: imrestore.deblur(laid(z), laid(z[:3, :3].copy()), **FEW).image,
    "ct": lambda laid, z: imrestore.ct(laid(z[:, :8].copy()), **FEW).image,
    "mri": lambda laid, z: imrestore.mri(laid(z[None] + 1j), laid(z[None] - 1j), **FEW).image,
    "degrade": lambda laid, z: imrestore.degrade(laid(z), "box:3", noise="gaussian:0.1", seed=1),
    "denoiser": lambda laid, z: (
        imrestore.deblur(z, "box:3", prior=lambda x, sigma: laid(0.9 * x), max_iter=2).image
    ),
    "solve": lambda laid, z: imrestore.solve(rof(laid(z[None])), tol=0, max_iter=4).x,
    "frame": lambda laid, z: Frame(z.shape, "framelet", 2, 2)(laid(z)),
    "convolution": lambda laid, z: Convolution(laid(z[:3, :3].copy()), z.shape)(laid(z)),
}


@pytest.mark.filterwarnings("ignore:stopped at max_iter")
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("call", CALLS)
def test_the_functions_take_any_layout(call, layout, dtype, rng):
    z = rng.random((16, 16)).astype(dtype)
    expected = CALLS[call](np.copy, z)
    assert np.allclose(CALLS[call](LAYOUTS[layout], z), expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("dtype", ["u2", "i2", "f2", "f4", "f8"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_pixels_become_plain_floats(layout, dtype):
    pixels = np.arange(12, dtype=dtype).reshape(3, 4)
    unit = to_unit(LAYOUTS[layout](pixels))
    assert memoryview(unit).format in ("f", "d") and unit.flags.c_contiguous
    assert np.array_equal(unit, to_unit(pixels))


def test_nothing_is_copied_without_need():
    plain = np.ones((3, 4), "f")
    assert native(plain) is plain
    assert np.shares_memory(native(LAYOUTS["explicit order"](plain)), plain)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("shape", "options"), [((24, 40, 40), ()), ((256, 256), ("--max-memory", "4M"))]
)
def test_a_float_nifti_is_restored_like_the_same_npy(shape, options, order, cli, rng):
    values = np.pad(200 + 50 * rng.standard_normal(np.subtract(shape, 16)), 8).astype("f")
    np.save("in.npy", values)
    nibabel.Nifti1Image(values.T, np.eye(4), nibabel.Nifti1Header(None, order)).to_filename(
        "in.nii"
    )
    for suffix in ("npy", "nii"):
        ran = cli("denoise", f"in.{suffix}", "-o", f"out.{suffix}", *options)
        assert ran.status == 0, ran.err
    restored = nibabel.load("out.nii").get_fdata().T
    assert np.allclose(restored, np.load("out.npy"), atol=1e-3)
    assert restored[values > 0].std() < 0.9 * values[values > 0].std()
