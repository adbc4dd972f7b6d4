"""Shen's inpainting with a dictionary of similar patches."""

import cvxpy as cp
import numpy as np
import pytest
import reference
from scipy import integrate, signal, stats

import imrestore
from imrestore.steps.inpaint import dictionary


def test_the_coefficients_minimise_shens_model(rng):
    D = rng.random((60, 1)) + 0.3 * rng.standard_normal((60, 12))
    x, alpha = 2 * D[:, 0] - D[:, 1] + 0.1 * rng.standard_normal(60), cp.Variable(12)
    energy = cp.sum_squares(D @ alpha - x) / 2 + 0.7 * (cp.norm1(alpha) + cp.sum_squares(alpha) / 5)
    reference.minimum(energy, [cp.sum(alpha) == 1])
    assert alpha.value.min() < -0.1
    assert np.allclose(dictionary.coefficients(D, x, 0.7, 0.4), alpha.value, atol=1e-3)


def test_the_distance_is_that_of_laplace_densities_in_the_dct_frame(rng):
    target, patch = rng.standard_normal((1, 7, 7)), 3 * rng.standard_normal((1, 7, 7))
    lines = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
    t, expected = np.linspace(-30, 30, 60_001), 0
    for i, j in list(np.ndindex(3, 3))[1:]:
        taps = np.outer(lines[i], lines[j]) / 3
        sizes = (abs(signal.correlate(p[0, :5], taps, "valid")).mean() for p in (target, patch))
        p, q = (stats.laplace.pdf(t, scale=size + dictionary.LEAST_SCALE) for size in sizes)
        expected += integrate.trapezoid((p - q) ** 2, t)
    known = np.indices((7, 7))[0] < 5
    found = dictionary.laplace_distances(target, known, patch[None])
    assert found == pytest.approx([expected], rel=1e-3)


def test_a_like_texture_beats_a_flat_patch_that_is_nearer_in_value(rng):
    target, *textured = rng.standard_normal((1 + dictionary.ATOMS, 1, 13, 13))
    patches = np.concatenate([np.zeros((6, 1, 13, 13)), textured])
    atoms = dictionary.dictionary(target, np.ones((13, 13), bool), patches)
    assert atoms.std(axis=(1, 2, 3)).min() > 0.5


@pytest.mark.parametrize("hole", [np.s_[20:36, 22:38], np.s_[:12, 44:]], ids=["middle", "corner"])
def test_stripes_are_continued_and_known_pixels_kept(hole):
    rows, columns = np.indices((56, 56))
    clean, holes = 0.5 + 0.4 * np.sin((rows + 2 * columns) * np.pi / 5), np.zeros((56, 56), bool)
    holes[hole] = True
    result = imrestore.inpaint(
        clean * ~holes, holes, "dictionary", prior="framelet", max_iter=5, tol=0
    )
    assert abs(result.image - clean)[holes].max() < 0.02
    assert np.allclose(result.image[~holes], clean[~holes], atol=1e-7)
