"""When a picture counts as settled."""

import numpy as np
import pytest

from imrestore.solvers.settling import Settling, Tracker


@pytest.mark.parametrize("pedestal", [0, 1e6])
def test_a_picture_that_still_moves_has_not_settled_on_any_pedestal(pedestal, rng):
    start = pedestal + rng.random((1, 40, 40))
    tracker = Tracker(Settling(0.08), start, scale=1.0)
    tracker.look(10, start + 0.05 * rng.standard_normal(start.shape))
    assert tracker.remoteness > 10


def test_known_pixels_that_only_round_do_not_end_a_run_whose_holes_still_fill():
    known = np.arange(100) % 2 == 0
    start = np.ones(100, np.float32)
    tracker = Tracker(Settling(0.01, known=known), start, 1.0)
    tracker.look(10, np.where(known, np.nextafter(start, 2), 0.5 * start))
    assert tracker.remoteness > 1
