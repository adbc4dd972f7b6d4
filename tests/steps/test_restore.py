"""A user's own operator."""

import cvxpy as cp
import numpy as np
import pytest
import reference
from conftest import psnr
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import imrestore
from imrestore import RestoreError, RestoreWarning
from imrestore.operators import Convolution, Matrix, Operator


class Shifted(Operator):
    """The mean of an image and a shifted copy, with the colours last."""

    def __init__(self, shape):
        self.in_shape = self.out_shape = shape

    def __call__(self, x):
        return (2 * x + np.roll(x, 3, axis=1)) / 3

    def adjoint(self, y):
        return (2 * y + np.roll(y, -3, axis=1)) / 3


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
def test_the_minimiser_for_any_kind_of_matrix(form, camera, rng):
    clean, A = camera[60:68, 100:109], rng.standard_normal((50, 72))
    y = A @ clean.ravel() + 0.1 * rng.standard_normal(50)
    result = imrestore.restore(y, Matrix(form(A), (8, 9)), model="l2-tv", lam=2, tol=1e-7)
    x = cp.Variable(72)
    tv = cp.sum(cp.norm(cp.vstack([d @ x for d in reference.differences((8, 9))]), axis=0))
    assert result.energy == pytest.approx(reference.minimum(cp.sum_squares(A @ x - y) + tv), 1e-5)
    assert result.image.shape == (8, 9)


def test_a_convolution_does_as_well_as_deblur(camera, rng):
    clean, psf = camera[:128, 64:192], np.ones((5, 5)) / 25
    K = Convolution(psf, clean.shape, "reflect")
    y = K(clean) + 0.01 * rng.standard_normal(clean.shape)
    result = imrestore.restore(y, K, reference=clean)
    assert result.noise.level == pytest.approx(0.01, rel=0.15)
    assert result.psnr > psnr(imrestore.deblur(y, psf, boundary="reflect").image, clean) - 0.4


def test_colour_in_the_callers_layout(cat):
    clean = cat[60:124, 80:144]
    result = imrestore.restore(
        clean, Shifted(clean.shape), simulate=True, noise="gaussian:0.01", channel_axis=-1
    )
    assert result.image.shape == result.degraded.shape == clean.shape
    assert psnr(result.image, clean) > psnr(result.degraded, clean) + 4


@pytest.mark.parametrize("gain", [1, 1e3])
def test_the_noise_of_surplus_measurements_is_found(gain, camera, rng):
    clean, A = camera[40:56, 104:120], gain * rng.standard_normal((500, 256))
    y = A @ clean.ravel() + gain * rng.standard_normal(500)
    result = imrestore.restore(y, Matrix(A, clean.shape))
    assert result.noise.level == pytest.approx(gain, rel=0.15)
    assert psnr(result.image, clean) > psnr(np.linalg.lstsq(A, y)[0], clean.ravel()) + 3


def test_a_bare_matrix_takes_the_shape_of_the_data(camera):
    y = camera[:10, :10]
    assert imrestore.restore(y, sparse.eye_array(100), lam=9).image.shape == (10, 10)
    with pytest.warns(RestoreWarning, match=r"Matrix\(matrix, \(10, 10\)\)"):
        assert imrestore.restore(y.ravel(), sparse.eye_array(100), lam=9).image.shape == (100,)


@pytest.mark.parametrize(
    ("y", "operator", "words"),
    [
        (np.ones(5), np.ones((6, 9)), "y is 5 but the operator gives 6"),
        (np.ones(5), np.ones((5, 9)), 'give it, as in noise="gaussian'),
        (np.ones(5), np.zeros((5, 9)), "operator is zero"),
        (np.ones(5), len, "must be an Operator"),
    ],
)
def test_clear_errors(y, operator, words):
    with pytest.raises(RestoreError, match=words):
        imrestore.restore(y, operator)
