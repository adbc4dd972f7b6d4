"""Drawings keep their flat colours and their outlines when they are enlarged."""

import numpy as np
import pytest
from conftest import load, psnr, save
from scipy.ndimage import maximum_filter, minimum_filter

import imrestore
from imrestore.steps.compression import is_drawn


@pytest.mark.parametrize("factor", [2, 3, 4])
def test_flat_colours_stay_flat(factor, rng):
    sprite = rng.random((5, 3))[rng.integers(0, 5, (6, 7))].repeat(5, 0).repeat(5, 1)
    flat = (maximum_filter(sprite, (3, 3, 1)) == minimum_filter(sprite, (3, 3, 1))).all(axis=2)
    large = imrestore.upscale(sprite, factor, channel_axis=-1).image
    error = abs(large - sprite.repeat(factor, 0).repeat(factor, 1)).max(axis=2)
    assert error[flat.repeat(factor, 0).repeat(factor, 1)].max() < 1e-4


def test_alpha_is_enlarged_as_well_as_a_grey_picture_is(cli):
    ring = abs(np.hypot(*np.ogrid[-64:64, -60:68]) - 40) < 9
    alpha = np.rint(255 * ring.reshape(32, 4, 32, 4).mean(axis=(1, 3))) / 255
    logo = np.dstack([np.full((32, 32, 3), (0.8, 0.2, 0.2)), alpha])
    cli("upscale", save("grey.png", alpha), "--factor", 4)
    cli("upscale", save("logo.png", logo), "--factor", 4)
    best = psnr(load("grey.restored.png"), ring)
    assert psnr(load("logo.restored.png")[..., 3], ring) > best - 0.2
    result = imrestore.upscale(logo, 4, channel_axis=-1).image
    assert psnr(result[..., 3].clip(0, 1), ring) > best - 0.2


def test_pixel_art_with_thin_lines_is_not_taken_for_a_jpeg(rng, tmp_path):
    sprite = np.eye(3)[rng.integers(0, 3, (6, 6))].repeat(8, 0).repeat(8, 1)
    sprite[::4] = sprite[:, ::4] = 0.5
    assert is_drawn(np.moveaxis(sprite, -1, 0))
    save(file := tmp_path / "art.jpg", sprite, quality=20)
    assert not is_drawn(np.moveaxis(load(file), -1, 0))


def test_white_noise_goes_as_the_picture_grows(camera, rng):
    small = camera.reshape(len(camera) // 2, 2, -1, 2).mean(axis=(1, 3))
    sky = imrestore.upscale(rng.normal(small, 0.05), 2).image[4:28, 4:60]
    assert np.std(sky - camera[4:28, 4:60]) < 0.012


@pytest.mark.parametrize("size", [(1, 1), (5, 1), (1, 5)])
def test_a_picture_may_be_one_pixel_wide(size):
    image = imrestore.upscale(np.zeros(size, bool)).image
    assert image.shape == tuple(2 * n for n in size) and not image.any()
