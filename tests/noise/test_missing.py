import numpy as np
import pytest
from scipy.spatial.distance import cdist

from imrestore.image.missing import filled, missing_in


@pytest.mark.parametrize("shape", [(2, 20, 24), (3, 6, 9, 11)])
@pytest.mark.parametrize("corner", [0, 3])
def test_each_missing_pixel_takes_a_nearest_value(shape, corner, rng):
    image = rng.permutation(np.prod(shape)).reshape(shape).astype(float)
    image[..., corner : corner + 5, 2:8] = np.nan
    image[-1, ..., -1] = np.nan  # the last channel has more holes than the others
    for before, after in zip(image, filled(image, missing_in(image)), strict=True):
        known = np.isfinite(before)
        distances = cdist(np.argwhere(~known), np.argwhere(known))
        taken = after[~known][:, None] == before[known]
        assert np.array_equal(distances[taken], distances.min(axis=1))
        assert np.array_equal(after[known], before[known])
