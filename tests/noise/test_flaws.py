"""Bad pixels, banding, margins, and black-and-white pictures."""

import numpy as np
import pytest
from conftest import load, psnr, save
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

import imrestore


@pytest.fixture
def cells():
    field = ndimage.gaussian_filter(np.random.default_rng(1).standard_normal((128, 128)), 5)
    return 300 + 150 * np.tanh(field / field.std())


def spots(count, seed, side=128):
    places = np.zeros(side * side, bool)
    places[np.random.default_rng(seed).choice(side * side, count, replace=False)] = True
    return places.reshape(side, side)


@pytest.mark.slow
@pytest.mark.parametrize("config", [None, "best"])
@pytest.mark.parametrize("law", ["gaussian", "poisson"])
@pytest.mark.parametrize("values", [(700, 4000), (4095, 4095), (0, 0), (20, 60)])
def test_hot_and_dead_pixels_go_and_leave_the_law_alone(values, law, config, cells, rng):
    z = rng.poisson(cells).astype(float) if law == "poisson" else rng.normal(cells, 12)
    healthy, bad = imrestore.denoise(z, config=config), spots(40, 2) & (cells > 230)
    result = imrestore.denoise(np.where(bad, rng.uniform(*values, z.shape), z), config=config)
    assert result.noise.kind == healthy.noise.kind == law
    assert result.noise.level == pytest.approx(healthy.noise.level, rel=0.15)
    assert abs(result.image - cells)[bad].max() < 40


@pytest.mark.parametrize("count", [50, 160])
def test_many_very_hot_pixels_do_not_hide_the_noise(count, cells, rng):
    z = np.where(spots(count, 2), rng.uniform(1000, 60_000, cells.shape), rng.normal(cells, 17))
    result = imrestore.denoise(z)
    assert result.noise.level == pytest.approx(17, rel=0.15)
    assert np.median(abs(result.image - cells)[spots(count, 2)]) < 17


def test_bad_pixels_do_not_count_as_detail(cells, rng):
    z = rng.normal(cells, 25)
    flawed = np.where(spots(160, 2), rng.uniform(0, 1000, z.shape), z)
    errors = [np.std(imrestore.denoise(image).image - cells) for image in (z, flawed)]
    assert errors[1] < 1.1 * errors[0]


@pytest.mark.parametrize("config", [None, "best"])
@pytest.mark.parametrize("width", [0.6, 1.5])
def test_stars_stay(width, config, rng):
    points = np.zeros((128, 128))
    points[16::32, 16::32] = np.geomspace(400, 20_000, 16).reshape(4, 4) * 2 * np.pi * width**2
    clean = 100 + ndimage.gaussian_filter(points, width)
    image = imrestore.denoise(rng.poisson(clean).astype(float), config=config).image
    assert np.allclose(image[points > 0], clean[points > 0], rtol=0.2)


@pytest.mark.parametrize("axis", [0, 1])
def test_banding_is_removed_and_named(axis, cli, cells, rng):
    offsets = np.expand_dims(rng.normal(0, 8, 128), axis)
    np.save("in.npy", rng.normal(cells + offsets, 10))
    assert f"{('column', 'row')[axis]} banding" in cli("denoise", "in.npy").err
    left = (np.load("in.restored.npy") - cells).mean(axis)
    assert (
        left.std() < offsets.std() / 2 and np.diff(left).std() < np.diff(offsets.ravel()).std() / 5
    )


def test_banding_that_is_stronger_than_the_grain_does_not_hide_it(cat, rng):
    clean = cat.mean(axis=2)
    result = imrestore.denoise(rng.normal(clean + rng.normal(0, 0.04, (len(clean), 1)), 0.016))
    assert result.noise.level == pytest.approx(0.016, rel=0.25)
    assert np.diff((result.image - clean).mean(axis=1)).std() < 0.01


@pytest.mark.parametrize("scene", ["fence", "barcode", "sky"])
def test_a_scenes_own_stripes_are_not_banding(scene, cli, rng):
    row = {
        "fence": np.arange(256) % 8 < 3,
        "barcode": rng.integers(0, 2, 128).repeat(2),
        "sky": np.linspace(0, 1, 256),
    }[scene]
    np.save("in.npy", rng.normal(np.tile(0.3 + 0.1 * row, (128, 1)), 0.03))
    assert "banding" not in cli("denoise", "in.npy").err


@pytest.mark.parametrize("margin", ["paper", "letterbox", "blown"])
def test_the_estimate_comes_from_the_picture(margin, cat, rng):
    z = rng.normal(cat[40:200, 60:220], 0.05)
    framed = np.pad(z, [(40, 40), (24, 24), (0, 0)], constant_values=np.nan)
    ground = {"paper": rng.normal(0.9, 0.004, framed.shape), "letterbox": 0, "blown": 1}[margin]
    framed = np.where(np.isnan(framed), ground, framed)
    if margin == "blown":
        framed[:, 90:] = np.where(np.tri(240, 118, dtype=bool)[..., None], 1, framed[:, 90:])
    assert imrestore.denoise(framed, channel_axis=-1).noise.level == pytest.approx(0.05, rel=0.1)


def test_one_margin_is_enough(cat, rng):
    z = rng.normal(cat[40:200, 60:220], 0.05)
    framed = np.vstack([z, rng.normal(0.9, 0.004, (70, 160, 3))])
    assert imrestore.denoise(framed, channel_axis=-1).noise.level == pytest.approx(0.05, rel=0.1)


def page(size, mode="1"):
    sheet = Image.new(mode, (400, 160), "white")
    for top in range(2, 150, size + size // 2):
        words = "Fig. 3.1: i, j and 0.25 mm ... (in situ); jinx it! " * 2
        ImageDraw.Draw(sheet).text((3, top), words, 0, ImageFont.load_default(size))
    return np.asarray(sheet, float)


@pytest.mark.parametrize("config", [None, "best"])
def test_clean_text_line_art_and_dither_keep_every_pixel(config, camera):
    drawing = Image.new("1", (200, 200), 1)
    for radius in range(5, 100, 7):
        ImageDraw.Draw(drawing).circle((100, 100), radius, outline=0)
    diffused = Image.fromarray((255 * camera**0.3).astype("u1")).convert("1")
    ordered = camera > np.tile([[0.125, 0.625], [0.875, 0.375]], (128, 128))
    for image in (page(9), page(13), page(24), drawing, diffused, ordered):
        image = np.asarray(image, float)
        assert np.array_equal(imrestore.denoise(image, config=config).image, image)


def test_small_print_keeps_its_dots_under_noise(rng):
    clean = 0.1 + 0.8 * page(11, "L") / 255
    assert abs(imrestore.denoise(rng.normal(clean, 0.016)).image - clean).max() < 0.2


@pytest.mark.parametrize("density", [0.001, 0.01])
def test_specks_on_a_bilevel_scan_go(density, cli, rng):
    clean = page(24)
    specks = rng.random(clean.shape) < density
    cli("denoise", save("scan.png", abs(clean - specks)))
    result = load("scan.restored.png")
    assert set(np.unique(result)) == {0, 1} and (result != clean).sum() < 0.35 * specks.sum()


def test_when_nothing_is_found_the_summary_names_the_way_to_insist(cli):
    ramp = save("ramp.png", np.add.outer(np.arange(90), np.arange(120)) / 255)
    said = " ".join(cli("denoise", ramp).err.split())
    assert "no noise to remove" in said and "--noise gaussian:" in said
    assert np.array_equal(load("ramp.restored.png"), load(ramp))
    assert "nothing" not in cli("denoise", ramp, "--noise", "gaussian:0.02").err


@pytest.mark.parametrize(("config", "gain"), [([], 0.3), (["--config", "best"], 0.6)])
def test_jpeg_blocks_go(config, gain, cli, camera):
    save("in.jpg", clean := camera[20:148, 60:188], quality=15)
    assert "JPEG" in cli("denoise", "in.jpg", "-o", "out.png", *config).err
    assert psnr(load("out.png"), clean) > psnr(load("in.jpg"), clean) + gain
