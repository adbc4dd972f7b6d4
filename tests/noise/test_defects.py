"""Bad pixels are mended, and what only looks like them stays."""

import pickle

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, special

from imrestore.noise import defects
from imrestore.noise.defects import REACH, Defects, without_lone_pixels
from imrestore.noise.profile import NoiseProfile

MISJUDGED = pytest.mark.parametrize("error", [0.7, 1, 1.3])


@pytest.fixture
def cells():
    field = ndimage.gaussian_filter(np.random.default_rng(1).standard_normal((128, 128)), 5)
    return 300 + 150 * np.tanh(field / field.std())[None]


@pytest.fixture
def flawed(cells, rng):
    """With noise of σ 12."""
    return rng.normal(cells, 12) + 1000 * spots(60)


def spots(count, side=128):
    places = np.zeros(side * side, bool)
    places[np.random.default_rng(2).choice(side * side, count, replace=False)] = True
    return places.reshape(1, side, side)


def stars(fwhm, rng):
    """64 stars whose peaks run from 5 to 500, anywhere within their pixels."""
    places = np.mgrid[8:128:16, 8:128:16].reshape(2, -1, 1) + rng.uniform(-0.5, 0.5, (2, 64, 1))
    profiles = np.diff(special.ndtr((np.arange(129) - 0.5 - places) * 2.355 / fwhm))
    down, across = profiles / profiles.max(axis=-1, keepdims=True)
    return ((down.T * np.geomspace(5, 500, 64)) @ across)[None]


def measured(z, sigma):
    return Defects.found_in(z[None], NoiseProfile.white(sigma, len(z)))


def changed(z, sigma):
    return measured(z, sigma).mended(z) != z


@MISJUDGED
@pytest.mark.parametrize("law", ["gaussian", "poisson"])
@pytest.mark.parametrize("values", [(700, 4000), (4095, 4095), (0, 0), (20, 60)])
def test_hot_and_dead_pixels_go_and_are_counted(values, law, error, cells, rng):
    z, grain = rng.normal(cells, 12), NoiseProfile.white(12, 1)
    if law == "poisson":
        levels = np.array([150.0, 450.0])
        z, grain = (
            rng.poisson(cells),
            NoiseProfile(NoiseProfile.white(1, 1).spectrum, levels, levels),
        )
    bad = spots(40) & (cells > 230)
    z = np.where(bad, rng.uniform(*values, z.shape), z)
    found = Defects.found_in(z[None], grain.scaled(error))
    result = found.mended(z)
    assert abs(result - cells)[bad].max() < 40
    assert (result != z)[~bad].sum() <= 1  # the highest peak of the noise may go with them
    assert found.share == (result != z).mean()


def test_crowded_bad_pixels_go(cells, rng):
    bad, z = spots(245), rng.normal(cells, 25)
    z[bad] = rng.uniform(0, 1000, bad.sum())
    assert np.std(measured(z, 25).mended(z) - cells) < 1.05 * 25


def test_a_pixel_that_is_bad_in_one_colour_keeps_the_others(cat, rng):
    z = rng.normal(cat[:128, :128].transpose(2, 0, 1), 0.02)
    bad = spots(60) & (rng.integers(3, size=(128, 128)) == np.arange(3)[:, None, None])
    z[bad] += 0.5
    assert np.array_equal(changed(z, 0.02), bad)
    assert measured(z, 0.02).share == 60 / 128**2


def test_an_unmistakable_hot_pixel_outside_the_sample_goes(cells, rng):
    found, z = measured(rng.normal(cells, 12), 12), rng.normal(cells, 12)
    z[0, 50, 70] += 600
    assert found.share == 0 and np.argwhere(found.mended(z) != z).tolist() == [[0, 50, 70]]


@MISJUDGED
@pytest.mark.parametrize("fwhm", [1.2, 1.5, 3.5])
def test_stars_stay_while_hot_pixels_among_them_go(fwhm, error, rng):
    light = stars(fwhm, rng)
    z, hot = rng.normal(light), spots(50) & (light < 1)
    assert not changed(z, error).any()
    assert np.array_equal(changed(z + 100 * hot, error), hot)


@MISJUDGED
@pytest.mark.parametrize("photons", [0.03, 0.3, 3])
def test_the_tails_of_low_counts_stay(photons, error, rng):
    assert not changed(rng.poisson(photons, (1, 128, 128)), error * photons**0.5).any()


@MISJUDGED
def test_a_noisy_photograph_stays(error, cat, camera, rng):
    for clean in cat.transpose(2, 0, 1), camera[None]:
        z = rng.normal(clean, 0.02)
        found = measured(z, 0.02 * error)
        assert found.share == 0 and found.mended(z) is z


@pytest.mark.parametrize(("size", "mode"), [(9, "1"), (11, "L"), (13, "1")])
def test_small_print_keeps_its_dots(size, mode, rng):
    sheet = Image.new(mode, (300, 100), "white")
    for top in range(2, 90, size + size // 2):
        words = "Fig. 3.1: i, j and 0.25 mm ... (in situ); jinx it! " * 2
        ImageDraw.Draw(sheet).text((3, top), words, 0, ImageFont.load_default(size))
    assert not changed(rng.normal(np.asarray(sheet.convert("L"))[None], 5), 5).any()


def test_thin_lines_and_dither_stay(camera, rng):
    drawing = Image.new("1", (128, 128), 1)
    for radius in range(5, 90, 7):
        ImageDraw.Draw(drawing).circle((64, 64), radius, outline=0)
    diffused = Image.fromarray((255 * camera[::2, ::2]).astype("u1")).convert("1")
    ordered = camera[::2, ::2] > np.tile([[0.125, 0.625], [0.875, 0.375]], (64, 64))
    for image in drawing, diffused, ordered:
        assert changed(rng.normal(np.asarray(image, float)[None], 0.02), 0.02).mean() < 1e-4


def test_nothing_is_found_without_noise(cells):
    assert measured(cells + 1000 * spots(10), 0) is None


@pytest.mark.parametrize(("scale", "offset"), [(1e-25, 0), (1e25, 0), (1, -1e9)])
def test_the_units_do_not_matter(scale, offset, flawed):
    assert np.array_equal(changed(scale * flawed + offset, 12 * scale), spots(60))


def test_missing_pixels_stay_and_their_neighbours_are_mended(flawed):
    missing = np.roll(spots(60), 1, axis=-1)
    missing[:, :30] = True
    z = np.where(missing, np.nan, flawed)
    given, found = z.copy(), measured(z, 12)
    result = found.mended(z)
    assert np.array_equal(np.isnan(result), missing) and np.nanmax(result) < 550
    assert found.share == (spots(60) & ~missing).sum() / (~missing).sum()
    assert np.array_equal(z, given, equal_nan=True)


def test_each_plane_of_a_stack_is_mended_in_its_own_type(flawed):
    stack = np.stack([flawed, flawed[:, ::-1]], axis=1).astype(np.uint16)
    result = measured(stack, 12).mended(stack)
    assert result.dtype == np.uint16
    assert np.array_equal(result != stack, np.stack([spots(60), spots(60)[:, ::-1]], axis=1))


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 1, 9), (2, 2, 2), (5, 4, 3)])
def test_tiny_pictures_stay(shape, rng):
    assert not changed(rng.standard_normal(shape), 1).any()


def test_tiles_and_strips_agree_with_a_whole_run(flawed, monkeypatch):
    found = measured(flawed, 12)
    whole, copy = found.mended(flawed), pickle.loads(pickle.dumps(found))
    inner = (..., slice(REACH, -REACH), slice(REACH, -REACH))
    tile = copy.mended(flawed[:, 20:100, 30:110])[inner]
    assert np.array_equal(tile, whole[:, 20:100, 30:110][inner])
    monkeypatch.setattr(defects, "STRIP", 128 * 10)
    monkeypatch.setattr(defects, "BATCH", 3)
    assert np.array_equal(found.mended(flawed), whole)


def test_chance_agreements_in_texture_are_not_lone_pixels(rng):
    texture = rng.random((1, 1, 200, 200), np.float32)
    assert without_lone_pixels(texture) is texture
    texture[..., 5::20, 5::20] = 50
    assert without_lone_pixels(texture).max() <= 1
