"""Block matching and the collaborative filter, against their definitions."""

import numpy as np
import pytest
from scipy import fft

from imrestore import threads
from imrestore.noise.profile import NoiseProfile
from imrestore.priors import Combined, groups
from imrestore.priors.groups import TAPER, Grouping, Shrinkage, collaborative_filter
from imrestore.priors.matching import REACH, SIDE, matches


def patch(plane, top, left):
    return plane[top : top + SIDE, left : left + SIDE]


def distances_from(guide, top, left, reach):
    """To every other patch within reach, by its flat index."""
    rows, columns = guide.shape
    return {
        y * columns + x: np.sum((patch(guide, y, x) - patch(guide, top, left)) ** 2)
        for y in range(max(top - reach, 0), min(top + reach, rows - SIDE) + 1)
        for x in range(max(left - reach, 0), min(left + reach, columns - SIDE) + 1)
        if (y, x) != (top, left)
    }


@pytest.mark.parametrize(
    ("size", "limit", "reach"),
    [(2, np.inf, REACH), (16, 1e9, REACH), (32, 1e9, 11), (32, 85, REACH), (32, 1e9, 2)],
)
def test_the_nearest_patches_below_the_limit_are_found(size, limit, reach, rng):
    guide = rng.standard_normal((50, 61), "f")
    tops, lefts = np.array([0, 21, 42]), np.array([0, 1, 2, 3, 4, 5, 6, 7, 8, 25, 53])
    found = matches(guide, tops, lefts, np.full((3, 11), limit), size, reach)
    for i, j in np.ndindex(3, 11):
        distances = distances_from(guide, tops[i], lefts[j], reach)
        nearest = sorted(d for d in distances.values() if d < limit)[: size - 1]
        own, *others = (k for k in found[i, j] if k >= 0)
        assert own == tops[i] * 61 + lefts[j] and len({*others}) == len(others)
        np.testing.assert_allclose([distances[k] for k in others], nearest, rtol=1e-3)


@pytest.mark.parametrize("value", [0, np.nan, -np.inf, 1e30])
def test_no_match_lies_outside_whatever_the_values(value):
    guide = np.zeros((10, 12), "f")
    guide[5, 5] = value
    found = matches(guide, np.array([0, 2]), np.array([0, 4]), np.full((2, 2), np.inf), 32)
    down, across = np.divmod(found[found != -1], 12)
    assert down.min() >= 0 and down.max() <= 2 and across.max() <= 4


def haar(n):
    if n == 1:
        return np.ones((1, 1))
    return np.vstack([np.kron(haar(n // 2), [1, 1]), np.kron(np.eye(n // 2), [1, -1])]) / 2**0.5


def by_definition(image, grouping, shrinkage, levels):
    basis, inverse = shrinkage.basis, np.linalg.inv(shrinkage.basis)
    tops, lefts = (np.unique([*range(0, n - SIDE, grouping.step), n - SIDE]) for n in levels.shape)
    levels = levels[np.ix_(tops + SIDE // 2, lefts + SIDE // 2)]
    found = matches(grouping.guide, tops, lefts, grouping.farthest * 64 * levels, grouping.size)
    sums, weights = np.zeros((2, *image.shape))

    def transformed(plane, corners):
        spectra = [basis @ patch(plane, *corner) @ basis.T for corner in corners]
        return np.tensordot(haar(len(corners)), spectra, 1)

    for c, i, j in np.ndindex(len(image), *levels.shape):
        size = 2 ** int(np.log2(np.count_nonzero(found[i, j] >= 0)))
        corners = [divmod(k, image.shape[2]) for k in found[i, j, :size]]
        variances = levels[i, j] * shrinkage.variances[c]
        group = transformed(image[c], corners)
        if shrinkage.pilot is None:
            gains = 1.0 * (group**2 > shrinkage.threshold * variances)
        else:
            power = transformed(shrinkage.pilot[c], corners) ** 2
            gains = power / (power + shrinkage.threshold * variances)
        weight = np.outer(TAPER, TAPER) / max(np.sum(gains**2 * variances), variances[0, 0])
        gains[0, 0, 0] = 1
        spectra = np.tensordot(haar(size).T, gains * group, 1)
        for corner, spectrum in zip(corners, spectra, strict=True):
            patch(sums[c], *corner)[:] += weight * (inverse @ spectrum @ inverse.T)
            patch(weights[c], *corner)[:] += weight
    return sums / weights


@pytest.mark.parametrize("has_pilot", [False, True])
def test_the_filter_follows_its_definition_across_tiles(has_pilot, rng, monkeypatch):
    monkeypatch.setattr(groups, "TILE", 24)
    image, pilot = rng.standard_normal((2, 2, 37, 70), "f")
    levels = rng.uniform(0.5, 1.5, (37, 70)).astype("f")
    basis = fft.dct(np.eye(SIDE), axis=0, norm="ortho") + rng.normal(0, 0.05, (SIDE, SIDE))
    shrinkage = Shrinkage(basis, rng.uniform(0.5, 2, (2, 8, 8)), 1.5, pilot if has_pilot else None)
    grouping = Grouping(image[0], 5, 16, 1.4)
    expected = by_definition(image, grouping, shrinkage, levels)
    found = collaborative_filter(image, grouping, shrinkage, levels)
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_the_filter_and_the_network_do_not_depend_on_the_threads(rng, monkeypatch):
    monkeypatch.setattr(groups, "TILE", 32)
    z = rng.standard_normal((3, 70, 90), "f")
    results = []
    for count in (1, 3):
        with threads.using_threads(count):
            results.append(Combined().plane(z, NoiseProfile.white(0.5, 3), None, False))
    assert np.array_equal(*results)
