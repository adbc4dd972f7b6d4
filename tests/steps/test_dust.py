"""What the dust finder must find, and what it must leave though the picture is dusty."""

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import binary_dilation, gaussian_filter

import imrestore
from imrestore.steps.dust import finder
from imrestore.steps.dust.finder import marks_from, marks_in
from imrestore.steps.dust.glance import looks_marked


def drawn(size, draw):
    """How much of each pixel is covered by what `draw(pen)` draws at three times the size."""
    sheet = Image.new("L", (3 * size, 3 * size))
    draw(ImageDraw.Draw(sheet))
    return gaussian_filter(np.asarray(sheet.reduce(3)) / 255, 0.5)


@pytest.fixture
def dust(rng):
    def specks_and_a_hair(pen):
        for place in rng.uniform(15, 655, (20, 2)).tolist():
            pen.circle(place, rng.uniform(4, 9), 255)
        turns = rng.normal(0, 0.25, 25).cumsum()
        pen.line((300 + 300j + 6 * np.exp(1j * turns).cumsum()).view(float).tolist(), 255, 5)

    return drawn(224, specks_and_a_hair)


def test_print_and_its_rows_of_dots_stay(dust):
    def contents(pen):
        for row in range(7):
            line = f"Tidal list {row} " + ". " * 17 + f" 7.{row}"
            pen.text((20, 20 + 90 * row), line, 255, ImageFont.load_default(45))

    ink = drawn(224, contents)
    marks = marks_in(0.94 - 0.8 * np.maximum(ink, dust)[None], (0, 1), 1)
    untouched = ~binary_dilation(dust > 0.05, iterations=3)
    assert marks[(ink > 0.3) & untouched].mean() < 0.01
    assert marks[dust > 0.5].mean() > 0.3


def test_pure_white_dust_is_found(cat, dust):
    scene = np.moveaxis(cat[:224, :224], -1, 0)
    assert marks_in(scene + dust * (1 - scene), (0, 1), 1)[dust > 0.5].mean() > 0.7


def test_dust_on_a_linear_scan_of_a_negative_is_found(cat, dust):
    orange = np.array([0.5, 0.27, 0.13])[:, None, None]
    negative = orange * (1 - 0.7 * np.moveaxis(cat[:224, :224], -1, 0)) ** 2.2
    assert marks_in(negative * (1 - 0.97 * dust), (0, 1), 1)[dust > 0.5].mean() > 0.7


def test_a_mark_that_trails_off_into_doubt_is_left():
    odds = np.full((60, 200), -8.0)
    odds[40:43] = -1  # a wire, of which one piece looks like dust
    odds[10:13, 90:100] = odds[40:43, 90:100] = 2
    marks = marks_from(odds, 1)
    assert marks[10:13, 90:100].all() and not marks[40:].any()


def test_a_fine_scan_is_searched_from_half_its_size(cat, dust, monkeypatch):
    monkeypatch.setattr(finder, "SMALLEST", 200)
    monkeypatch.setattr(finder, "FINE_SCAN", 400**2)
    scene = np.moveaxis(cat[:224, :224], -1, 0)
    scan = (scene + dust * (1 - scene)).repeat(2, 1).repeat(2, 2)
    expected = marks_in(scan[:, ::2, ::2], (0, 1), 1).repeat(2, 0).repeat(2, 1)
    assert expected.any() and np.array_equal(marks_in(scan, (0, 1), 1), expected)


def test_a_wide_soft_crack_across_a_corner_is_found(camera, rng):
    def fold(pen):
        along = np.linspace(-20, 330, 60)
        ragged = np.c_[along, 310 - along] + rng.normal(0, 2.5, (60, 2))
        for place in np.interp(np.arange(0, 59, 0.2), np.arange(60), ragged @ [1, 1j]):
            pen.circle((place.real, place.imag), rng.uniform(6, 10), 230)

    crack = gaussian_filter(drawn(224, fold), 1)
    scene = 0.25 + 0.4 * gaussian_filter(camera[32:, :224], 0.8)
    marks = marks_in((scene + crack * (0.88 - scene))[None], (0, 1), 1)
    assert marks[crack > 0.5].mean() > 0.8


def test_stars_in_a_green_sky_stay(rng):
    light = np.zeros((3, 224, 224))
    light[:, *rng.integers(224, size=(2, 40))] = (2 + 4 * rng.pareto(1.5, 40)) * [[0.7], [0.8], [1]]
    stars = gaussian_filter(light + np.roll(light, 2, 2), (0, 1, 1))
    sky = rng.normal(stars + np.reshape([0.1, 0.5, 0.3], (3, 1, 1)), 0.03).clip(0, 1)
    assert marks_in(sky, (0, 1), 1)[stars[1] > 0.3].mean() < 0.05


def test_a_glance_tells_a_dusty_picture_from_a_clean_one(cat, dust):
    scene = np.moveaxis(cat[:224, :224], -1, 0)
    assert looks_marked(scene + dust * (1 - scene)) and not looks_marked(scene)


def test_more_strength_takes_the_doubtful_pixels_beside_a_mark():
    odds = np.full((30, 30), -8.0)
    odds[8:17, 8:14] = -1.5  # a halo on three sides
    odds[10:15, 10:14] = 4
    expected = np.zeros(odds.shape, bool)
    expected[9:16, 9:14] = True
    assert np.array_equal(marks_from(odds, 1), odds > 0)
    assert np.array_equal(marks_from(odds, 2), expected)


def test_grain_in_a_fill_stays_between_black_and_white(camera, rng):
    z = rng.normal(camera[:128, :128] - 0.1, 0.06).clip(0, 1)
    result = imrestore.inpaint(z, rng.random(z.shape) < 0.02)
    assert "grain" in [step.name for step in result.steps] and result.image.min() == 0
