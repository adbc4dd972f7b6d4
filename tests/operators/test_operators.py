import numpy as np
import pytest
import reference
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from skimage import data, transform

from imrestore.blur.shapes import blur_model
from imrestore.config import Limits
from imrestore.operators import Convolution, Frame, Gradient, Identity, Matrix
from imrestore.operators.base import Stack
from imrestore.operators.coils import Coils, to_complex, to_pair
from imrestore.operators.convolution import BOUNDARIES, BlockAverage
from imrestore.operators.frames import Wavelet
from imrestore.operators.radon import Radon
from imrestore.operators.tgv import Curvature, OnImage, SlopeError
from imrestore.steps.mri.simulation import coil_maps

RNG = np.random.default_rng(0)
SHAPE = (2, 7, 10)
PSFS = {
    "lopsided": reference.PSF,
    "symmetric": np.outer([1, 2, 1], [1, 2, 1]) / 16,
    "separable-even": np.outer([1, 3], [1, 2, 2, 1]) / 24,
    "dense": RNG.random((5, 6)) / 15,
    "signed": RNG.standard_normal((3, 3)),
}


def operators():
    yield "identity", lambda: Identity(SHAPE)
    for b in BOUNDARIES:
        for name, psf in PSFS.items():
            yield f"{name}-{b}", lambda b=b, psf=psf: Convolution(psf, SHAPE, b)
        yield f"3d-{b}", lambda b=b: Convolution(np.arange(12.0).reshape(2, 3, 2), (1, 4, 5, 6), b)
        yield (
            f"varying-{b}",
            lambda b=b: blur_model("varying:0.5,2,1,5", Limits()).operator(SHAPE, b),
        )
    for periodic in (False, True):
        D = Gradient(SHAPE, 2, periodic)
        yield f"gradient-{periodic}", lambda D=D: D
        yield (
            f"gradient-3d-{periodic}",
            lambda p=periodic: Gradient((1, 3, 4, 5), 3, p, (2, 1, 0.5)),
        )
        yield f"slope-{periodic}", lambda D=D: SlopeError(D)
        yield f"curvature-{periodic}", lambda D=D: Curvature(D)
    yield (
        "on-image",
        lambda: OnImage(Convolution(reference.PSF, SHAPE, "reflect"), Gradient(SHAPE, 2)),
    )
    for name in ("framelet", "haar-directional"):
        yield name, lambda n=name: Frame(SHAPE, n, 2, lowpass=False)
        yield f"{name}-3d", lambda n=name: Frame((1, 3, 4, 5), n, 1, 3)
    yield "wavelet", lambda: Wavelet(SHAPE, 2)
    yield "average", lambda: BlockAverage((1, 3, 4), 3)
    yield (
        "blur-average",
        lambda: BlockAverage((1, 3, 4), 2) @ Convolution(reference.PSF, (1, 6, 8), "unknown"),
    )
    yield "radon", lambda: Radon(12, np.array([0, 20, 45, 90, 133.0]))
    yield "radon-off-centre", lambda: Radon(11, np.arange(0, 360, 50), 2.3)
    yield "coils", lambda: Coils(coil_maps((5, 6)), RNG.random((5, 6)) < 0.5)
    yield "dense-matrix", lambda: Matrix(RNG.standard_normal((5, 40)), (5, 8))
    yield "sparse-matrix", lambda: Matrix(sparse.csr_array(np.tri(6, 9)))
    yield "linear-operator", lambda: Matrix(aslinearoperator(RNG.standard_normal((5, 4))))
    yield "stack", lambda: Stack([Identity(SHAPE), Gradient(SHAPE, 2)], [3, 1])


each_operator = pytest.mark.parametrize("make", [pytest.param(m, id=n) for n, m in operators()])


def dense(A):
    return reference.matrix_of(A, A.in_shape).toarray()


@each_operator
def test_adjoint(make, rng):
    A = make()
    x, y = rng.standard_normal(A.in_shape), rng.standard_normal(A.out_shape)
    assert A(x).shape == A.out_shape and A.adjoint(y).shape == A.in_shape
    assert np.vdot(A(x), y) == pytest.approx(np.vdot(x, A.adjoint(y)), rel=1e-10)
    assert A(x.astype("f")).dtype == A.adjoint(y.astype("f")).dtype == np.float32


@each_operator
def test_norm_and_diagonal_weights_are_bounds(make):
    A = make()
    matrix = dense(A)
    true = np.linalg.norm(matrix, 2)
    assert true * (1 - 1e-9) <= A.norm <= 1.5 * true
    rows, columns = (
        np.maximum(np.broadcast_to(sums, shape).ravel(), 1e-12)
        for sums, shape in zip(A.absolute_sums(), (A.out_shape, A.in_shape), strict=True)
    )
    assert np.linalg.norm(matrix / np.sqrt(np.outer(rows, columns)), 2) <= 1 + 1e-9


@each_operator
def test_spectrum_is_the_gram_matrix_or_above_it(make):
    A = make()
    basis, gram = A.eigenbasis, dense(A).T @ dense(A)
    values, exact = A.gram_spectrum(basis)
    values = values + 1e-6 * abs(gram).max()

    def inverse(x):
        return basis.filter(x, 1 / values) if np.ndim(values) else x / values

    bound = np.linalg.inv(reference.matrix_of(inverse, A.in_shape).toarray())
    assert np.linalg.eigvalsh(bound - gram).min() > -1e-7 * abs(gram).max()
    assert not exact or np.allclose(bound, gram, atol=1e-5 * abs(gram).max())


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("psf", [*PSFS.values(), RNG.random((15, 16))])
def test_convolution_is_scipys(psf, boundary, rng):
    K = Convolution(psf, (17, 41), boundary)
    x = rng.random(K.in_shape)
    if boundary == "unknown":
        expected = reference.signal.convolve(x, psf, "valid")
    else:
        expected = reference.ndimage.convolve(x, psf, mode=boundary.replace("periodic", "wrap"))
    assert np.allclose(K(x), expected)


def test_an_impulse_becomes_the_psf_with_its_centre_on_it():
    x, psf = np.zeros((9, 9)), np.arange(1.0, 13).reshape(3, 4)
    x[4, 5] = 1
    assert np.allclose(Convolution(psf, x.shape)(x)[3:6, 3:7], psf)


def test_named_blurs():
    def psf(text):
        return blur_model(text, Limits()).psf

    assert np.allclose(psf("motion:15,0"), np.full((1, 15), 1 / 15))
    assert np.allclose(psf("motion:15,90"), np.full((15, 1), 1 / 15))
    rising = psf("motion:9,45")
    assert rising[1, -2] > 0 and rising[1, 1] == 0
    assert psf("gaussian:8,6").shape == (6, 6)
    spread = psf("gaussian:2").sum(axis=0) @ np.arange(-6, 7) ** 2
    assert spread == pytest.approx(4, rel=0.02)
    assert psf("disk:5").max() == pytest.approx(1 / (25 * np.pi), rel=1e-3)


def test_the_varying_blur_widens_from_left_to_right():
    K = blur_model("varying:1,3,2,25", Limits()).operator((1, 31, 101), "reflect")
    for column, sigma in ((25, 1.5), (75, 2.5)):
        picked = np.zeros(K.out_shape)
        picked[0, 15, column] = 1
        weights = K.adjoint(picked)[0]
        assert weights.sum(axis=0) @ (np.arange(101) - column) ** 2 == pytest.approx(sigma**2, 1e-3)
        assert weights.sum(axis=1) @ (np.arange(31) - 15) ** 2 == pytest.approx(4, 1e-3)


@pytest.mark.parametrize("name", ["framelet", "haar-directional"])
@pytest.mark.parametrize("levels", [1, 3])
def test_frames_are_tight(name, levels, rng):
    W, x = Frame((13, 18), name, levels), rng.random((13, 18))
    assert np.allclose(W.adjoint(W(x)), x)


@pytest.mark.parametrize("size", [64, 65])
def test_radon_has_scikit_images_geometry(size):
    phantom = transform.resize(data.shepp_logan_phantom(), (size, size))
    phantom[20:26, 35:40] += 1
    angles = np.linspace(0, 180, 17, endpoint=False)
    expected = transform.radon(phantom, angles)
    assert np.linalg.norm(
        Radon(size, angles)(phantom[None])[0] - expected
    ) < 0.015 * np.linalg.norm(expected)


@pytest.mark.parametrize("size", [(6, 8), (5, 7)])
def test_coils_use_a_centred_orthonormal_fft(size, rng):
    maps, sampled, image = coil_maps(size), rng.random(size) < 0.5, rng.random(size) + 1j
    kspace = np.fft.fftshift(
        np.fft.fft2(np.fft.ifftshift(maps * image, (1, 2)), norm="ortho"), (1, 2)
    )
    assert np.allclose(to_complex(Coils(maps, sampled)(to_pair(image))), kspace[:, sampled])


@pytest.mark.parametrize("lines", [(9, 1), (1, 6), (9, 6)])
def test_coils_sample_the_centred_transform_along_either_axis(lines, rng):
    sampled = np.broadcast_to(rng.random(lines) < 0.5, (9, 6))
    maps = rng.standard_normal((3, 9, 6)) + 1j * rng.standard_normal((3, 9, 6))
    x = rng.standard_normal((2, 9, 6))
    images = np.fft.ifftshift(maps * (x[0] + 1j * x[1]), (1, 2))
    expected = np.fft.fftshift(np.fft.fft2(images, norm="ortho"), (1, 2))[:, sampled]
    K = Coils(maps, sampled)
    assert np.allclose(K(x), [expected.real, expected.imag])
    y = rng.standard_normal(K.out_shape)
    assert np.vdot(K(x), y) == pytest.approx(np.vdot(x, K.adjoint(y)))


def test_a_rough_bound_on_the_projector_is_still_a_bound():
    for degrees in (np.arange(40) * 4.5, np.arange(30.0), np.arange(8) * 90.0):
        rough, close = (Radon(48, degrees, rough=each) for each in (True, False))
        ratio = rough.gram_spectrum(rough.eigenbasis).values / close._bound
        assert 1 <= ratio.min() <= ratio.max() < 1.15
