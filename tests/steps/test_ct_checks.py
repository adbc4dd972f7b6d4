"""Data that are not what `ct` expects are understood, mended or refused."""

import numpy as np
import pytest
from conftest import psnr
from scipy import ndimage
from skimage import data, draw, transform

import imrestore
from imrestore.steps.ct.geometry import Geometry
from imrestore.steps.ct.noise import effective_noise
from imrestore.steps.ct.outliers import Outliers

RODS = np.zeros((192, 192))
for centre, radius, value in [((96, 96), 80, 0.2), ((60, 110), 22, 1), ((130, 70), 18, 0.6)]:
    RODS[draw.disk(centre, radius)] = value
RODS = transform.downscale_local_mean(RODS, 4)
ANGLES = np.arange(50) * 3.6
QUICK = {"max_iter": 20, "tol": 0}


def scan(degrees=ANGLES, image=RODS):
    return np.random.default_rng(0).normal(transform.radon(image, degrees), 0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("views", "options", "advice"),
    [
        (scan(ANGLES / 2), {}, "span about 90 degrees"),
        (scan(ANGLES * 1.5), {}, "span about 270 degrees"),
        (scan(ANGLES * 2), {"angles": ANGLES}, "span about 360 degrees"),
        (scan(), {"center": 18}, "axis seems to be near cell 24"),
        (np.exp(-scan(image=RODS > 0) / 30)[8:-8], {}, "flat"),
        (data.camera()[::8, ::8], {}, "give a sinogram"),
        (np.random.default_rng(0).random((64, 64)), {}, "no object"),
    ],
)
def test_a_useless_slice_is_refused(views, options, advice):
    with pytest.raises(imrestore.RestoreError, match=advice):
        imrestore.ct(views, **options, **QUICK)
    with pytest.warns(imrestore.RestoreWarning) as heard:
        imrestore.ct(views, lam=1, **options, **QUICK)
    assert any(advice in str(warning.message) for warning in heard)


@pytest.mark.slow
def test_air_alone_gives_an_empty_slice(rng):
    assert imrestore.ct(rng.normal(0, 0.1, (48, 50))).image.max() < 0.02


@pytest.mark.slow
def test_a_slice_that_misses_the_data_is_pointed_out():
    with pytest.warns(imrestore.RestoreWarning, match="slice leaves .* unexplained"):
        imrestore.ct(scan(), range=(0, 0.1))


@pytest.mark.slow
@pytest.mark.parametrize("span", [180, 360])
def test_bare_counts_with_both_ends_and_dead_cells(cli, span):
    counts = np.rint(40000 * np.exp(-scan(np.linspace(0, span, 61)) / 10)).astype("u2")
    counts[11], counts[35] = 0, 2 * counts[35].clip(max=30000)
    np.save("raw.npy", counts.T)
    ran = cli("ct", "raw.npy", "-o", "slice.npy")
    assert f"0 to {span} degrees inclusive" in ran.err and "2 dead cells" in ran.err
    assert psnr(10 * np.load("slice.npy"), RODS) > 33


@pytest.mark.slow
def test_few_views_with_and_without_zingers(rng):
    views, struck = scan(), scan()
    struck[rng.integers(48, size=15), rng.integers(50, size=15)] += rng.uniform(-15, 15, 15)
    plain, mended = (psnr(imrestore.ct(z).image, RODS) for z in (views, struck))
    assert plain > psnr(transform.iradon(views, ANGLES).clip(0), RODS) + 5
    assert mended > plain - 1


def test_wires_are_no_outliers():
    wired = RODS / 4
    wired[24, 24] = wired[15, 30] = 4
    suspects = Outliers.suspected_in(scan(image=wired))
    assert suspects.dead.any() and suspects.zingers.any()
    assert not suspects.without_wires(Geometry(48, ANGLES)).rays.any()


def test_noise_that_cells_share_counts_in_full(rng):
    white = rng.normal(0, 0.1, (200, 100))
    shared = ndimage.gaussian_filter1d(white, 0.6, axis=0)  # as strong, at low frequencies
    assert [effective_noise(white), effective_noise(shared)] == pytest.approx([0.1, 0.1], rel=0.35)


@pytest.mark.slow
def test_sharp_edges_are_not_smoothed_as_noise():
    head = transform.resize(data.shepp_logan_phantom(), (44, 44), order=0, anti_aliasing=False)
    image = imrestore.ct(transform.radon(head, ANGLES), ANGLES).image
    assert np.corrcoef(image.flat, head.flat)[0, 1] > 0.97
