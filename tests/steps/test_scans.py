"""Dust, large holes and enlargement."""

import numpy as np
import pytest
from conftest import SAMPLES, load, psnr, save
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter

import imrestore


@pytest.fixture
def dusty(cat, rng):
    marks = Image.new("L", cat.shape[1::-1])
    for place in rng.uniform(5, 220, (25, 2)).tolist():
        ImageDraw.Draw(marks).circle(place, rng.uniform(1, 3), 255)
    ImageDraw.Draw(marks).line((20, 0, 60, 120, 70, 223), 255, 2)
    cover = gaussian_filter(np.asarray(marks) / 255, 0.5)[..., None]
    return cat + cover * (0.97 - cat)


def lanczos(image, size, filter=Image.LANCZOS):
    return np.asarray(Image.fromarray(image.astype("f")).resize(size[::-1], filter))


def test_dust_is_filled_and_the_rest_stays(cli, dusty, cat):
    options = ("--mask", "auto", "--save-mask", "mask.png", "--prior", "tv")
    assert cli("inpaint", save("in.png", dusty), *options, "-o", "out.png").status == 0
    before, after, mask = load("in.png"), load("out.png"), load("mask.png") > 0
    assert np.array_equal(after[~mask], before[~mask]) and mask.mean() < 0.06
    assert psnr(after, cat) > psnr(before, cat) + 8


def test_strength_makes_it_more_eager(dusty):
    options = {"channel_axis": -1, "prior": "tv", "max_iter": 0}
    shy, eager = (imrestore.inpaint(dusty, "auto", strength=s, **options).mask for s in (0.3, 3))
    assert eager[shy].all() and eager.sum() > shy.sum() > 0


def test_a_clean_picture_has_next_to_no_dust(cat):
    assert imrestore.inpaint(cat, "auto", channel_axis=-1, max_iter=0).mask.mean() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("grey", [False, True])
def test_pupils_stay_among_dark_specks(grey, data_folder, rng):
    face = load(data_folder / "kodak/kodim04.png")[130:500, 60:460]
    face = face.mean(axis=2, keepdims=True) if grey else face
    pen = ImageDraw.Draw(specks := Image.new("L", (400, 370)))
    for place in rng.uniform((5, 130), (395, 365), (60, 2)).tolist():
        pen.circle(place, rng.uniform(1, 3), 255)
    cover = gaussian_filter(np.asarray(specks) / 255, 0.5)
    z = face + cover[..., None] * (0.04 - face)
    mask = imrestore.inpaint(z, "auto", channel_axis=-1, max_iter=0).mask
    assert mask[cover > 0.5].mean() > 0.6
    assert not mask[61:69, 158:166].any() and not mask[85:93, 278:286].any()


@pytest.mark.parametrize("tint", [[1], [0.85, 0.95, 1.25]])
def test_burnt_out_stars_are_not_dust(tint, rng):
    sky = np.zeros((192, 192))
    sky[*rng.integers(192, size=(2, 60))] = 1 + 2 * rng.pareto(1.2, 60)
    z = (rng.normal(0.06 + gaussian_filter(sky, 1.1), 0.01)[..., None] * tint).clip(0, 1)
    mask = imrestore.inpaint(z, "auto", channel_axis=-1, max_iter=0).mask
    assert mask[sky > 0].mean() < 0.05


def test_missing_pixels_are_filled_though_there_is_no_dust():
    z = np.full((48, 48), 0.5)
    z[20:26, 20:26] = np.nan
    assert np.allclose(imrestore.inpaint(z, "auto").image, 0.5, atol=0.01)


def test_dust_is_a_step_that_never_runs_unasked(cli, dusty):
    path, quick = save("in.png", dusty[:96, :96]), ("--prior", "tv", "--max-iter", 5, "--json")
    for steps, expected in (((), False), (("--steps", "dust,denoise"), True)):
        ran = cli("fix", path, *steps, *quick)
        assert ("dust" in [step["name"] for step in ran.json["steps"]]) == expected


def test_a_fill_gets_the_grain_around_it(rng):
    z, mask = 0.5 + rng.normal(0, 0.03, (96, 96)), np.zeros((96, 96), bool)
    mask[10:86, 44:50] = True
    assert imrestore.inpaint(z, mask).image[mask].std() == pytest.approx(0.03, rel=0.4)


def test_the_forked_cracks_of_a_toned_print_are_found(camera, rng):
    page = ImageDraw.Draw(cracks := Image.new("L", (192, 192)))
    for start, heading in (((0, 20), 0.3), ((60, 38), 1.1), ((150, 0), 1.7)):
        turns = heading + gaussian_filter(rng.normal(0, 0.9, 70), 1.5)
        page.line((complex(*start) + 2 * np.exp(1j * turns).cumsum()).view(float).tolist(), 255, 2)
    cover = gaussian_filter(np.asarray(cracks) / 255, 0.6) * rng.uniform(0.3, 0.7, (192, 192))
    grey = 0.2 + 0.55 * gaussian_filter(camera[:192, :192], 0.7)
    z = (grey + cover * (0.95 - grey))[..., None] ** [0.85, 1, 1.3]
    mask = imrestore.inpaint(z, "auto", channel_axis=-1, max_iter=0).mask
    assert mask[cover > 0.2].mean() > 0.85 and mask[gaussian_filter(cover, 2) < 1e-3].mean() < 0.02


@pytest.mark.slow
def test_lines_carry_on_through_a_large_hole():
    rows, columns = np.indices((220, 220))
    clean = 0.3 + 0.4 * gaussian_filter(((rows + 2 * columns) % 60 < 14) * 1.0, 1)
    hole = np.hypot(rows - 110, columns - 110) < 50
    assert psnr(imrestore.inpaint(clean, hole, "patch").image[hole], clean[hole]) > 26


@pytest.mark.parametrize(("side", "lead"), [(128, 1), (160, 1), (64, 0.4)])
def test_any_factor_beats_lanczos_and_invents_nothing(side, lead, camera):
    small = lanczos(camera, (side, side))
    large = imrestore.upscale(small, 256 / side, noise="gaussian:0").image
    assert psnr(large, camera) > psnr(lanczos(small, (256, 256)), camera) + lead
    filters = (Image.BOX, Image.BICUBIC, Image.LANCZOS)  # the input does not say which made it
    assert max(psnr(lanczos(large, small.shape, each), small) for each in filters) > 48


def test_a_jpeg_is_not_sharpened_with_its_artefacts(cli, camera):
    save("in.jpg", lanczos(camera, (128, 128)), quality=50)
    assert cli("upscale", "in.jpg", "-o", "out.png").status == 0
    assert psnr(load("out.png"), camera) > psnr(lanczos(load("in.jpg"), (256, 256)), camera) + 0.4


def test_a_very_bright_light_does_not_ring(camera):
    z = 0.1 + camera[:64, :64] / 2
    z[30:33, 30:33] = 500
    assert imrestore.upscale(z).image.min() > -0.1


def test_a_named_solver_gives_the_papers_method():
    z = load(SAMPLES / "camera_small.png")[:16, :16]
    assert imrestore.upscale(z, solver="pdfp2o", lam=100, max_iter=3, tol=0).solver == "pdfp2o"
    with pytest.raises(imrestore.RestoreError, match="not whole"):
        imrestore.upscale(z, 1.5, solver="pdfp2o")
