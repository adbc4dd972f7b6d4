"""The default fill of inpaint, which works only near the mask."""

import numpy as np
import pytest
from skimage import data, restoration

import imrestore
from imrestore.steps.inpaint import exemplar, kriging


def error(image, clean):
    return np.sqrt(np.mean((image - clean) ** 2))


@pytest.fixture
def scratch():
    holes = np.zeros((64, 64), bool)
    holes[30:34] = holes[10:16, 40:46] = holes[:3, :3] = True
    return holes


def test_the_change_is_that_to_a_gaussians_conditional_mean(rng):
    roots = rng.standard_normal((kriging.AREA, kriging.AREA))
    C = roots @ roots.T / kriging.AREA
    y = rng.standard_normal(kriging.AREA)
    known = rng.random(kriging.AREA) < 0.5
    N = np.where(known, 0, 1e7)
    found = y + kriging._expected_change(C[None].astype("f"), N[None], y[None, None])[0, 0]
    C += C.diagonal().mean()
    expected = C[:, known] @ np.linalg.solve(C[known][:, known], y[known])
    assert np.allclose(found, expected, atol=0.01)


def test_it_carries_bricks_across_a_scratch_better_than_a_biharmonic_fill(scratch):
    clean = data.brick()[:64, 200:264].T / 255  # the scratch crosses the joints, and hides none
    smooth = restoration.inpaint_biharmonic(clean, scratch)
    assert error(imrestore.inpaint(clean, scratch).image, clean) < 0.8 * error(smooth, clean)


@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (1e-3, 1e5)])
def test_exact_stripes_are_continued_in_any_units(scratch, gain, offset):
    stripes = np.broadcast_to(np.arange(64) % 6 < 3, (64, 64)).astype(float)
    filled = imrestore.inpaint(offset + gain * stripes, scratch).image
    assert abs((filled - offset) / gain - stripes)[8:].max() < 0.1


def test_the_work_follows_the_specks_and_not_the_picture(monkeypatch):
    visited = []
    distances = kriging._distances

    def counting(guide, width, corners, *others):
        visited[-1] += len(corners)
        distances(guide, width, corners, *others)

    monkeypatch.setattr(kriging, "_distances", counting)
    for side in (64, 192):
        holes = np.zeros((side, side), bool)
        holes[16:20, 16:20] = holes[-20:-16, -20:-16] = True
        visited.append(0)
        imrestore.inpaint(data.camera()[:side, :side], holes)
    assert 0 < visited[0] == visited[1]


def test_large_holes_share_a_window_only_if_they_are_close():
    holes = np.zeros((400, 900), bool)
    holes[50:70, 50:70] = holes[120:140, 120:140] = holes[300:320, 800:820] = True
    windows = exemplar._surroundings(holes)
    assert [holes[window].sum() for window in windows] == [800, 400]
    assert sum(holes[window].size for window in windows) < holes.size / 3
