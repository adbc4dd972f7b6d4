"""`deblur --blur stars` finds the PSF, and sharpens without rings or a change of flux."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import imrestore
from imrestore.blur.stars import StarField

SKY, NOISE, FLUX = 100, 2, 20000


def moffat(size, place, widths=3.0):
    offsets = (np.indices(size).T - place) / widths
    profile = (1 + 1.04 * (offsets**2).sum(axis=-1).T) ** -3
    return profile / profile.sum()


def field(rng, size=(75, 75), widths=3.0):
    """Stars on a grid, each off the pixels' centres, and their places."""
    grid = np.meshgrid(*(np.arange(12, n - 8, 25) for n in size))
    places = np.reshape(grid, (len(size), -1)).T
    places = places + rng.uniform(-0.5, 0.5, places.shape)
    light = sum((FLUX * moffat(size, place, widths) for place in places), np.zeros(size))
    return rng.normal(SKY + light, NOISE), places


def distances(size, place):
    return np.linalg.norm(np.indices(size).T - place, axis=-1).T


@pytest.mark.parametrize(
    ("size", "widths"),
    [
        ((75, 75), (3, 3)),
        ((75, 75), (2.5, 4)),
        pytest.param((25, 50, 50), (3.5, 2.5, 2.5), marks=pytest.mark.slow),
    ],
)
def test_stars_are_sharper_with_their_flux_and_no_rings(size, widths, rng):
    z, places = field(rng, size, widths)
    result = imrestore.deblur(z, "stars")
    true_psf = moffat(result.psf.shape, np.array(result.psf.shape) // 2, widths)
    assert np.linalg.norm(result.psf - true_psf) < 0.07 * np.linalg.norm(true_psf)
    assert result.image.max() - SKY > 2.5 * (z.max() - SKY)
    for place in places:
        distance = distances(size, place)
        assert (result.image - SKY)[distance < 8].sum() == pytest.approx(FLUX, rel=0.05)
        assert ndimage.mean(result.image, distance.astype(int), range(2, 12)).min() > SKY - NOISE


def test_galaxies_and_clipped_stars_stay_out_of_the_psf(rng):
    z, places = field(rng)
    z += 3 * FLUX * moffat(z.shape, places[0], 7) + 30 * FLUX * moffat(z.shape, places[1])
    blur = StarField(z.clip(max=5000)[None]).blur()
    assert "PSF of 7 stars" in blur.remarks[0] and blur.widths == pytest.approx((3, 3), rel=0.08)


def test_a_hot_pixel_does_not_become_a_star(rng):
    z, _ = field(rng)
    z[25, 25] += 3000
    assert imrestore.deblur(z, "stars").image[23:28, 23:28] == pytest.approx(
        z[23:28, 23:28], abs=10
    )


@pytest.mark.parametrize("size", [(25, 50), (9, 9)])
def test_too_few_stars_are_refused(size, rng):
    with pytest.raises(imrestore.RestoreError, match="too few stars"):
        imrestore.deblur(field(rng, size)[0], "stars")


def test_blind_deblur_points_to_it(cli, rng):
    tifffile.imwrite("in.tif", z := field(rng)[0].astype("f"))
    ran = cli("deblur", "in.tif", "-o", "out.tif", "--save-psf", "psf.tif")
    assert ran.status == 0 and "--blur stars" in ran.err and "already sharp" not in ran.err
    assert np.array_equal(tifffile.imread("out.tif"), z)


def test_a_scene_is_no_star_field(camera):
    assert not StarField(ndimage.gaussian_filter(camera, 2)[None]).is_sparse


@pytest.mark.slow
def test_tiles_agree_with_the_whole(cli, rng):
    tifffile.imwrite("in.tif", np.tile(field(rng)[0], (2, 9)).astype("f"))
    cli("deblur", "in.tif", "--blur", "stars", "-o", "whole.tif")
    ran = cli("deblur", "in.tif", "--blur", "stars", "-o", "tiled.tif", "--max-memory", "20M")
    assert "in tiles" in ran.err
    assert abs(tifffile.imread("whole.tif") - tifffile.imread("tiled.tif")).max() < NOISE
