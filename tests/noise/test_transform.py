import numpy as np
import pytest

from imrestore.noise.transform import Transform

VALUES = np.linspace(-0.5, 2, 41)


@pytest.mark.parametrize(
    "curve", [Transform(), Transform(2.2, 0.03, 3), Transform(0.5, 0.1, 2, -0.05)]
)
def test_the_inverse_and_the_weights_agree_with_the_curve(curve):
    np.testing.assert_allclose(curve.inverse(curve.forward(VALUES)), VALUES, atol=1e-12)
    slopes = (curve.forward(VALUES + 1e-7) - curve.forward(VALUES - 1e-7)) / 2e-7
    np.testing.assert_allclose(curve.weights(VALUES) * slopes, 1, rtol=1e-5)


def test_the_root_makes_photon_noise_even(rng):
    counts = rng.poisson([[8], [60], [900]], (3, 50_000))
    roots = Transform(0.5, offset=3 / 8, unit=0.5).forward(counts)
    np.testing.assert_allclose(roots.std(axis=1), 1, rtol=0.02)
