"""Small sources of a measurement get back the flux that denoising takes."""

import numpy as np
import pytest
from conftest import save
from scipy import ndimage

import imrestore

UNFITTED = {"model.points": False}


@pytest.fixture
def crowd(rng):
    """So many stars that none stands alone, and the same with noise."""
    points = (rng.random((128, 128)) < 0.04) * rng.uniform(30, 90, (128, 128))
    clean = 100 + ndimage.gaussian_filter(points, 1.2)
    return clean, rng.normal(clean, 1)


def flux_kept(image, clean):
    true, found = (-ndimage.gaussian_laplace(a - 100, 1.5) for a in (clean, image))
    peaks = (true == ndimage.maximum_filter(true, 5)) & (true > 0.5)
    return np.median(found[peaks] / true[peaks])


def test_a_crowded_field_keeps_its_flux_and_its_sum(crowd):
    clean, z = crowd
    x, plain = (imrestore.denoise(z, noise="gaussian:1", set=s).image for s in ({}, UNFITTED))
    assert flux_kept(plain, clean) < 0.9
    assert flux_kept(x, clean) == pytest.approx(1, abs=0.04)
    assert (x - 100).sum() == pytest.approx((plain - 100).sum(), rel=1e-4)
    assert np.std(x - clean) < np.std(plain - clean)


def test_a_given_lambda_keeps_its_minimiser(crowd):
    x, plain = (imrestore.denoise(crowd[1], lam=2, set=s).image for s in ({}, UNFITTED))
    assert np.array_equal(x, plain)


def test_a_photograph_is_not_refitted(camera, rng):
    z = np.uint8(rng.normal(255 * camera[:128, :128], 10).clip(0, 255))
    assert "flux" not in [step.name for step in imrestore.denoise(z).steps if step.ran]


@pytest.mark.slow
@pytest.mark.parametrize("command", ["denoise", "fix"])
def test_the_summary_names_a_measurement_once(command, crowd, cli):
    np.save("a.npy", crowd[1])
    save("b.png", (crowd[1] - 90) / 50)
    said = [" ".join(cli(command, name).err.split()) for name in ("a.npy", "b.png")]
    assert [text.count("taken for a measurement") for text in said] == [1, 0]
