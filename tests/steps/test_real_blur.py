"""Tone curves, frames, captions, print, and blur that differs over the picture."""

import numpy as np
import pytest
from conftest import SAMPLES, load, psnr, save
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

import imrestore
from imrestore import RestoreError
from imrestore.blur import captions, pyramid
from imrestore.blur.candidate import Candidate
from imrestore.blur.crops import Crops
from imrestore.blur.scoring import Hypothesis
from imrestore.noise import recognised

QUICK = {"tol": 0, "max_iter": 20}


def photographed(clean, blur, gamma=2.2):
    z = imrestore.degrade(clean**gamma, blur).clip(0) ** (1 / gamma)
    z += np.random.default_rng(0).normal(0, 0.003, z.shape)
    return (np.rint(255 * z.clip(0, 1)) / 255).astype("f")


def said(result):
    return ", ".join(phrase for step in result.steps for phrase in step.found)


@pytest.mark.parametrize("config", [None, "best"])
def test_a_given_psf_is_undone_in_the_light(config, camera):
    clean = camera[20:180, 50:210]
    result = imrestore.deblur(z := photographed(clean, "disk:3"), "disk:3", config=config)
    as_stored = imrestore.deblur(z, "disk:3", config=config, lam=result.lam)
    assert "tone curve" in said(result) and "tone curve" not in said(as_stored)
    assert psnr(result.image, clean) > psnr(as_stored.image, clean) + 1


def test_noise_too_faint_to_remove_is_not_amplified():
    clean = data.grass()[100:260, 100:260] / 255
    z = imrestore.degrade(clean, "motion:15,30", noise="gaussian:0.002")
    assert recognised(z[None, None], sharp=False).sigma == 0
    result = imrestore.deblur(z, "motion:15,30")
    told = imrestore.deblur(z, "motion:15,30", noise="gaussian:0.002")
    assert result.noise.level == pytest.approx(0.002, rel=0.3)
    assert psnr(result.image, clean) > psnr(told.image, clean) - 0.5


def test_linear_data_get_no_tone_curve(camera):
    result = imrestore.deblur(photographed(camera, "motion:13,20", 1), "motion:13,20", max_iter=0)
    assert "tone curve" not in said(result)


def test_a_blur_that_hardly_rings_invents_no_tone_curve():
    clean = data.coffee()[:224, 200:424].mean(axis=2) / 255
    z = photographed(clean, "gaussian:1.6", 1)
    result = imrestore.deblur(z, "gaussian:1.6")
    as_stored = imrestore.deblur(z, "gaussian:1.6", lam=result.lam)
    assert psnr(result.image, clean) > psnr(as_stored.image, clean) - 0.2


def test_one_flat_colour_settles_at_once_and_has_no_tone_curve():
    result = imrestore.deblur(
        np.tile(np.float32([0.8, 0.1, 0.1]), (60, 60, 1)), "disk:3", channel_axis=-1
    )
    assert result.converged and result.iterations <= 20 and "tone curve" not in said(result)


@pytest.mark.parametrize("blur", ["disk:3.6", "motion:14,70"])
def test_a_named_shape_is_fitted(blur, camera):
    shape, _, numbers = blur.partition(":")
    found = said(imrestore.deblur(photographed(camera, blur), shape, max_iter=0))
    fitted = found.split(f"as {shape}:")[1].split(", ")[0]
    assert np.array(fitted.split(","), float) == pytest.approx(
        np.array(numbers.split(","), float), rel=0.08
    )


@pytest.mark.slow
def test_a_frame_keeps_its_pixels_and_misleads_nothing(camera):
    z = np.pad(photographed(camera, "motion:11,30"), 14, constant_values=1)
    image, inner = imrestore.deblur(z, **QUICK).image, np.s_[14:-14, 14:-14]
    assert psnr(image[inner], camera) > psnr(z[inner], camera) + 4
    image[inner] = 1
    assert (image == 1).all()


@pytest.mark.parametrize(
    "z",
    [load(SAMPLES / "brick.png"), np.rint(np.linspace(20, 230, 160) * np.ones((160, 1))) / 255],
    ids=["bricks", "ramp"],
)
@pytest.mark.filterwarnings("ignore::imrestore.RestoreWarning")
@pytest.mark.slow
def test_a_pattern_keeps_its_pixels(z):
    assert np.array_equal(imrestore.deblur(z).image, z)


@pytest.mark.slow
def test_a_mask_confines_it(cli, camera):
    z, mask = camera.copy(), np.zeros(camera.shape)
    z[:170], mask[:170] = photographed(camera, "disk:3")[:170], 1
    ran = cli("deblur", save("in.png", z), "--mask", save("mask.png", mask), "-o", "out.png")
    assert ran.status == 0 and np.array_equal(load("out.png")[170:], load("in.png")[170:])
    assert psnr(load("out.png")[:160], camera[:160]) > psnr(z[:160], camera[:160]) + 3


def test_useless_masks_are_refused(camera):
    for mask, words in ((np.zeros(camera.shape), "black all over"), (np.ones((9, 9)), "9x9")):
        with pytest.raises(RestoreError, match=words):
            imrestore.deblur(camera, mask=mask)


def test_dense_print_is_not_taken_for_noise(rng):
    page = Image.new("L", (224, 224), 235)
    for top in range(0, 224, 15):
        words = "".join(rng.choice(list("etaoinshrdlu  "), 50))
        ImageDraw.Draw(page).text((2, top), words, 25, ImageFont.load_default(13))
    z = photographed(clean := np.asarray(page) / 255, "motion:11,50", 1)
    assert psnr(imrestore.deblur(z, "motion:11,50").image, clean) > psnr(z, clean) + 7


@pytest.mark.slow
def test_each_part_gets_its_own_psf():
    clean = data.astronaut()[..., 1] / 255
    clean = np.hstack([clean, clean[:, ::-1]])[:300]
    parts = [photographed(clean, f"motion:11,{angle}") for angle in (30, 40, 50, 60)]
    z = np.hstack([part[:, 256 * n :][:, :256] for n, part in enumerate(parts)])
    result = imrestore.deblur(z, **QUICK)
    assert "varying over" in said(result) and psnr(result.image, clean) > psnr(z, clean) + 2


@pytest.mark.parametrize("gamma", [1.5, 2.2])
def test_the_tone_curve_is_read_rightly(gamma, camera):
    result = imrestore.deblur(
        photographed(camera, "motion:13,20", gamma), "motion:13,20", max_iter=0
    )
    assert float(said(result).split("gamma ")[1]) == pytest.approx(gamma, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("blur", [None, "disk", "disk:3"])
def test_an_orange_date_on_grey_keeps_its_pixels(blur, cat):
    z = np.dstack([photographed(0.25 + 0.7 * cat[..., c], "disk:3") for c in range(3)])
    ImageDraw.Draw(ink := Image.new("L", z.shape[1::-1])).text(
        (60, 180), "2003 11 28", 255, ImageFont.load_default(24)
    )
    cover = np.asarray(ink)[..., None] / 255
    z = np.rint(255 * (z + cover * ([1, 0.55, 0.15] - z))) / 255
    result, solid = imrestore.deblur(z, blur, channel_axis=-1, **QUICK), cover[..., 0] == 1
    assert result.psf.size > 1 and np.mean(result.image[solid] == z[solid]) > 0.95


def test_every_letter_of_a_long_caption_is_marked(cat):
    z = photographed(cat[..., 1], "disk:2")
    ink = Image.new("L", z.shape[::-1])
    for top in (150, 166):
        words = "1/500 at f/1.4, ISO 100, in the old park"
        ImageDraw.Draw(ink).text((8, top), words, 255, ImageFont.load_default(13))
    cover = np.asarray(ink) / 255
    marked = captions.captions_in(Crops.of((z + cover * (1 - z))[None, None]))
    assert marked[cover > 0.3].mean() > 0.995 and not marked[:130].any()


def test_of_the_marks_on_a_large_picture_only_print_is_kept(camera, monkeypatch):
    monkeypatch.setattr(pyramid, "OVERVIEW", camera.size // 4)
    psf = np.eye(9) / 9
    page = Image.fromarray(photographed(camera, psf, 1))
    ImageDraw.Draw(page).text((150, 20), "2003", 0, ImageFont.load_default(28))
    seen = pyramid.Pyramid.of(np.asarray(page)[None], np.s_[0 : page.height, 0 : page.width])
    date, tripod = np.zeros((2, *seen.overview.size), bool)
    date[12:26, 74:108] = tripod[70:90, 55:80] = True
    kept = captions.confirmed(date | tripod, seen, Hypothesis(Candidate(psf), gamma=1))
    assert seen.reduction == 2 and np.array_equal(kept, date)


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [1, 2.2])
def test_a_long_curved_trail_is_found(gamma):
    clean, psf = data.astronaut()[..., 1] / 255, np.zeros((81, 81))
    turns = np.linspace(-1, 1, 400)
    np.add.at(psf, tuple(np.rint([40 + 44 * np.sin(turns), 3 + 44 * np.cos(turns)]).astype(int)), 1)
    z = photographed(clean, ndimage.gaussian_filter(psf, 0.6), gamma)
    image, inner = imrestore.deblur(z).image, np.s_[50:-50, 50:-50]
    shifts = np.mgrid[-3:4, -3:4].reshape(2, -1).T
    best = max(psnr(np.roll(image, shift, (0, 1))[inner], clean[inner]) for shift in shifts)
    assert best > psnr(z[inner], clean[inner]) + 5
