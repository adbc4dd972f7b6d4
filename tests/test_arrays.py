"""The helpers on arrays."""

import numpy as np
import pytest

from imrestore.image.arrays import quantile


@pytest.mark.parametrize("axis", [None, 0, 1])
@pytest.mark.parametrize("share", [0, 0.07, 0.5, 1])
def test_quantiles_are_those_of_numpy(share, axis, rng):
    values = rng.standard_normal((6, 9))
    assert np.allclose(quantile(values, share, axis), np.quantile(values, share, axis))
