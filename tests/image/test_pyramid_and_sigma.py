"""The pyramid, and the plain estimate of white noise."""

import numpy as np
import pytest
from skimage.transform import downscale_local_mean

from imrestore.image.pyramid import pyramid
from imrestore.image.sigma import high_pass, robust_sigma


def test_a_pyramid_holds_block_means_down_to_the_least_side(rng):
    image = rng.random((2, 16, 24))
    levels = pyramid(image, 9, least_side=8)
    assert [level.shape[1] for level in levels] == [16, 8, 4]
    assert np.allclose(levels[2], downscale_local_mean(image, (1, 4, 4)))


def test_an_odd_side_is_cropped_or_kept(rng):
    image = rng.random((5, 4))
    assert pyramid(image, 2)[1].shape == (2, 2)
    assert np.allclose(pyramid(image, 2, keep_odd=True)[1][-1], image[-1].reshape(2, 2).mean(1))


@pytest.mark.parametrize("quantile", [0.25, 0.5])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_sigma_is_found_beside_shading_outliers_and_gaps(order, quantile, rng):
    image = np.linspace(0, 50, 200) + rng.normal(0, 0.1, (200, 200))
    image[50, 50] = 1e6
    image[90:95, 90:95] = np.nan
    assert robust_sigma(high_pass(image, order), quantile) == pytest.approx(0.1, rel=0.04)
