"""A view of a store reads what NumPy would, and asks for no more than that."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices
from specimens import Sliced

from imrestore.io.lazy import DiskArray, view

VALUES = np.arange(4 * 5 * 6).reshape(4, 5, 6)


@given(data=st.data(), order=st.permutations(range(3)))
@settings(max_examples=100)
def test_views_of_views_read_and_write_as_numpy_does(data, order):
    lazy, stored, expected = DiskArray(lambda: Sliced(VALUES)), VALUES.copy(), VALUES.copy()
    views = [array.transpose(order) for array in (lazy, DiskArray(lambda: stored), expected)]
    for _ in range(2):
        index = data.draw(basic_indices(views[2].shape, min_dims=1, allow_newaxis=True))
        views = [view(array, index) for array in views]
    assert views[0].shape == views[2].shape and np.array_equal(views[0][...], views[2])
    views[1][...] = views[2][...] = -views[2]
    assert np.array_equal(stored, expected)


def test_a_tile_that_wraps_reads_only_its_own_pixels():
    store, index = Sliced(VALUES), (slice(None), *np.ix_([4, 0, 1], [5, 0]))
    assert np.array_equal(DiskArray(lambda: store)[index], VALUES[index])
    assert store.read == VALUES[index].size
