"""Compression, screens and fading, and `fix --scan`."""

import io
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import load, psnr, save
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter
from skimage import data

import imrestore
from imrestore.image.shot import Shot
from imrestore.noise import Gaussian
from imrestore.steps import compression, descreen
from imrestore.steps.retouching import is_photograph
from imrestore.steps.unfade import Fading
from imrestore.steps.wear import signs_of_wear


@pytest.fixture
def photograph(cat):
    return np.moveaxis(cat, -1, 0).astype("f")


def saved(image, codec, quality):
    pixels = np.rint(255 * np.moveaxis(image, 0, -1)).astype("u1").squeeze()
    Image.fromarray(pixels).save(file := io.BytesIO(), codec, quality=quality)
    pixels = np.asarray(Image.open(file).convert("RGB" if len(image) == 3 else "L"), "f")
    return np.moveaxis(np.atleast_3d(pixels), -1, 0) / 255


def printed(grey, period, degrees):
    """A scan of black dots, and what a far finer screen would give."""
    rows, columns = np.indices([4 * n for n in grey.shape]) / 4
    along = (columns + 1j * rows) * np.exp(1j * np.radians(degrees)) * 2 * np.pi / period
    spot = np.cos(along.real) + np.cos(along.imag)
    ranks = spot.argsort(None).argsort().reshape(spot.shape) / spot.size
    paper = (ranks < np.kron(grey**2.2, np.ones((4, 4)))).reshape(len(grey), 4, -1, 4).mean((1, 3))
    return (gaussian_filter(0.03 + 0.9 * v, 0.7)[None] ** (1 / 2.2) for v in (paper, grey**2.2))


@pytest.mark.parametrize(("codec", "channels"), [("JPEG", 3), ("JPEG", 1), ("WEBP", 3)])
def test_artefacts_go_from_a_cropped_picture(codec, channels, photograph):
    truth = photograph[:channels, 3:, 5:]
    arrived = saved(photograph[:channels], codec, 20)[:, 3:, 5:]
    gain = psnr(compression.without_artefacts(arrived), truth) - psnr(arrived, truth)
    assert gain > 0.3
    assert compression.Artefacts.of(arrived).gain == pytest.approx(gain, abs=0.5)


@pytest.mark.parametrize("sigma", [0, 0.05])
def test_a_picture_that_was_never_compressed_has_nothing_to_gain(sigma, photograph, rng):
    noisy = rng.normal(photograph, sigma).clip(0, 1)
    assert compression.removal(Shot(noisy), None, 1) is None


@pytest.mark.parametrize(("period", "degrees"), [(2.6, 45), (5, 20), (11, 70)])
def test_descreening_beats_the_best_gaussian_filter(period, degrees, camera):
    scan, truth = printed(camera[:160, 48:208], period, degrees)
    peer = max(
        psnr(gaussian_filter(scan**2.2, (0, width, width)) ** (1 / 2.2), truth)
        for width in period * np.arange(0.2, 0.7, 0.05)
    )
    assert descreen.has_screen(scan)
    assert psnr(descreen.descreened(scan), truth) > peer + 2


def test_type_beside_a_screen_stays_sharp(camera):
    scan, _ = printed(camera[:128, 64:192], 4, 45)
    pen = ImageDraw.Draw(page := Image.new("L", (128, 128), 240))
    pen.text(
        (8, 8), "Plate 7.2\nA man with\nhis camera,\nin a field.", 50, ImageFont.load_default(18)
    )
    text = np.asarray(page)[None] / 255
    result = descreen.descreened(np.concatenate([scan, text], axis=2))
    assert psnr(result[..., 136:], text[..., 8:]) > 35


def test_a_photograph_has_no_screen(photograph):
    assert not descreen.has_screen(photograph)


def test_faded_dyes_come_back():
    fresh = np.moveaxis(data.astronaut()[::2, ::2], -1, 0) / 255
    faded = (0.02 + 0.9 * fresh) ** np.array([0.4, 0.7, 0.6])[:, None, None]
    fading = Fading.of(faded)
    assert fading.share() == 1 and Fading.of(fresh).share() == 0
    assert psnr(fading.undone(faded), fresh) > psnr(faded, fresh) + 4
    assert np.allclose(
        fading.undone(faded[:, :50, :70]), fading.undone(faded)[:, :50, :70], atol=1e-5
    )


def test_a_sepia_print_keeps_its_tone_and_gets_its_contrast(camera):
    sepia = (0.3 + 0.45 * camera) ** np.array([0.85, 1, 1.3])[:, None, None]
    result = Fading.of(sepia).undone(sepia)
    assert result[1].std() > 1.6 * sepia[1].std()
    midtones = abs(camera - 0.6) < 0.15
    warmth = [(red - blue)[midtones] for red, _, blue in (result, sepia)]
    assert np.allclose(*warmth, atol=0.01)


def test_the_stained_shadows_of_a_sepia_print_become_black(camera):
    stained = camera * np.array([0.7, 0.72, 0.75])[:, None, None] + [[[0.22]], [[0.14]], [[0]]]
    shadows = Fading.of(stained).undone(stained)[:, camera < 0.06]
    assert np.ptp(shadows, axis=0).mean() < 0.06


def test_a_hazy_picture_is_not_called_faded():
    hazy = 0.08 + 0.85 * np.moveaxis(data.astronaut()[::2, ::2], -1, 0) / 255
    assert Fading.of(hazy).share() == 0
    assert "looks faded" not in signs_of_wear(Shot(hazy))


@pytest.mark.parametrize(
    ("name", "signs"),
    [
        ("old-photos/scratched-a", ["has cracks or dust"]),
        ("worn/screened-portrait", ["looks faded", "has a printer's dots"]),
        ("worn/faded-green", ["looks faded", "has a printer's dots"]),
        ("old-photos/Flowers", []),
    ],
)
def test_the_wear_of_a_real_print_is_named(name, signs, data_folder):
    pixels = np.asarray(Image.open(data_folder / f"{name}.png").convert("RGB"), "f")
    assert signs_of_wear(Shot(np.moveaxis(pixels, -1, 0) / 255)) == signs


@pytest.mark.slow
def test_fix_offers_no_blur_for_a_printers_dots(data_folder):
    dots = np.asarray(Image.open(data_folder / "worn/halftone.png").convert("RGB"))
    remarks = imrestore.fix(dots, channel_axis=-1, max_iter=0).steps[-1].remarks
    assert "has a printer's dots" in remarks and "a blur that could not be undone" not in remarks


def test_a_print_has_grain_unless_the_artefacts_are_most_of_its_noise():
    artefacts = compression.Artefacts(gain=1, sigma=0.01)
    assert artefacts.explain(0.02, None) and not artefacts.explain(0.02, None, of_a_print=True)
    assert artefacts.explain(0.012, None, of_a_print=True)


@pytest.mark.xfail(strict=True, reason="the aliased stitches of a badge pass for specks")
def test_an_aliased_thumbnail_is_not_called_dusty():
    hazy = 0.08 + 0.85 * np.moveaxis(data.astronaut()[::2, ::2], -1, 0) / 255
    assert signs_of_wear(Shot(hazy)) == []


def test_a_noisy_chart_is_no_screen(rng):
    rows, columns = np.indices((144, 144))
    chart = np.where((rows % 36 < 6) | (columns % 36 < 6), 0.2, 0.6)
    assert not descreen.has_screen(rng.normal(chart, 0.3, (3, 144, 144)))


def test_a_glance_finds_a_screen_in_one_part_of_a_large_page(camera):
    page = np.full((1, 1200, 1200), 0.9)
    assert not descreen.looks_screened(page)
    page[:, 120:280, 520:680] = next(printed(camera[:160, 48:208], 5, 45))
    assert descreen.looks_screened(page)


def ran(done):
    return [step["name"] for step in done.json["steps"] if step["ran"]]


def said(done):
    return " ".join(done.err.split())


@pytest.fixture
def screenshot(cli, photograph):
    """A coarse JPEG that was cropped, as in.png. The truth has its channels last."""
    save("in.png", np.moveaxis(saved(photograph[:, :131, :165], "JPEG", 15)[:, 3:, 5:], 0, -1))
    return np.moveaxis(photograph[:, 3:131, 5:165], 0, -1)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["fix", "fix --steps denoise", "denoise --config best"])
def test_a_screenshot_of_a_jpeg_is_cleaned(command, cli, screenshot):
    done = cli(*command.split(), "in.png", "-o", "o.png", "--json")
    assert ran(done) == ["compression"]
    assert psnr(load("o.png"), screenshot) > psnr(load("in.png"), screenshot) + 0.7


@pytest.mark.slow
def test_artefacts_go_before_enlarging_in_tiles_too(cli, screenshot):
    assert ran(cli("upscale", "in.png", "-o", "o.png", "--json")) == ["compression", "upscale"]
    assert "in tiles" in cli("upscale", "in.png", "-o", "t.png", "--max-memory", "20M").err
    assert psnr(load("t.png"), load("o.png")) > 48


@pytest.mark.slow
def test_soft_colour_is_no_sign_of_compression(photograph):
    luma = np.tensordot([0.299, 0.587, 0.114], photograph, 1)
    colour = (photograph - luma)[:, ::2, ::2].repeat(2, 1).repeat(2, 2)
    assert (
        compression.removal(Shot(luma + colour[:, : len(luma), : luma.shape[1]]), None, 1) is None
    )


@pytest.mark.slow
def test_a_noisy_jpeg_goes_to_the_denoiser(cli, cat, rng):
    noisy = np.rint(255 * rng.normal(cat[:96, :96], 0.05).clip(0, 1)).astype("u1")
    Image.fromarray(noisy).save("in.jpg", quality=75)
    assert ran(cli("denoise", "in.jpg", "--config", "best", "--json"))[0] == "denoise"


def test_heavy_noise_is_no_screen(rng):
    noise = gaussian_filter(rng.normal(0.5, 0.3, (3, 144, 144)), (0, 0.6, 0.6))
    assert not descreen.has_screen(noise)


@pytest.fixture
def old_print(cli):
    """A faded print, as in.png. The fresh picture has its channels last."""
    fresh = data.astronaut()[::3, ::3] / 255
    save("in.png", (0.02 + 0.9 * fresh) ** np.array([0.4, 0.7, 0.6]))
    return fresh


@pytest.mark.slow
def test_plain_fix_names_fading_and_scan_mends_it(cli, old_print):
    plain = cli("fix", "in.png", "-o", "plain.png", "--json")
    assert "unfade" not in ran(plain) and "--noise" not in plain.err
    assert "looks faded" in said(plain) and "--scan" in plain.err
    scan = cli("fix", "in.png", "--scan", "-o", "scan.png", "--json")
    assert ran(scan)[-1] == "unfade" and "descreen" not in ran(scan)
    assert psnr(load("scan.png"), old_print) > psnr(load("in.png"), old_print) + 4


@pytest.mark.slow
def test_a_scan_is_repeated_from_its_record(cli, old_print):
    options = ["--noise", "gaussian:0.01", "--set", "commands.unfade.model.strength=0.5"]
    cli("fix", "in.png", "--scan", *options, "-o", "first.png")
    Path("again.yaml").write_text(cli("configs", "first.png").out)
    cli("fix", "in.png", "--config", "again.yaml", "-o", "again.png")
    assert np.array_equal(load("again.png"), load("first.png"))


@pytest.mark.slow
def test_plain_fix_names_a_screen_and_scan_removes_it(cli, camera):
    scan, truth = printed(camera[:144, 48:192], 4, 45)
    save("in.png", scan[0])
    assert "printer's dots" in said(cli("fix", "in.png", "-o", "plain.png"))
    done = cli("fix", "in.png", "--scan", "--json", "-o", "scan.png")
    assert ran(done)[0] == "descreen"
    cli("fix", "in.png", "--steps", "descreen", "-o", "o.png")
    assert psnr(load("o.png"), truth[0]) > psnr(scan, truth) + 10


@pytest.mark.slow
def test_strength_says_how_far_unfading_goes(old_print):
    z = load("in.png")
    half, whole = (imrestore.fix(z, ["unfade"], strength=k, channel_axis=-1) for k in (0.5, 1))
    assert abs(whole.image - z).mean() > 0.05
    assert np.allclose(half.image, (z + whole.image) / 2, atol=1e-5)
    assert np.allclose(imrestore.fix(old_print, ["unfade"], channel_axis=-1).image, old_print)


@pytest.mark.slow
def test_unfading_sixteen_bits_in_tiles_leaves_no_bands(cli):
    ramp = np.linspace(0.35, 0.7, 4000)[None, :, None] ** np.array([0.8, 1, 1.2])
    tifffile.imwrite("in.tif", np.rint(65535 * ramp).repeat(40, 0).astype("u2"))
    done = cli("fix", "in.tif", "--steps", "unfade", "-o", "o.tif", "--max-memory", "1M")
    steps = np.diff(tifffile.imread("o.tif")[20, 1000:3000, 1].astype(int))
    assert "in tiles" in done.err and steps.min() > 0 and steps.max() < 64


@pytest.mark.slow
def test_a_measurement_is_only_denoised(cli, camera, screenshot):
    shaken = imrestore.degrade(camera[40:200, 60:220], "motion:9,0", noise="gaussian:0.004")
    tifffile.imwrite("shaken.tif", shaken.astype("f"))
    done = cli("fix", "shaken.tif", "--json")
    assert "deblur" not in ran(done)
    assert "a measurement" in said(done) and "--blur auto" in said(done)
    assert ran(cli("fix", "shaken.tif", "--blur", "auto", "--json")) == ["deblur"]
    tifffile.imwrite("blocks.tif", load("in.png")[..., 1].astype("f"))
    assert "compression" not in ran(cli("fix", "blocks.tif", "--json"))


def test_artefacts_that_fine_tables_cannot_explain_are_not_noise():
    fine = np.full((1, 8, 8), 6)
    assert not compression.Artefacts(gain=1, sigma=1.5 / 255).explain(2 / 255, fine)
    assert compression.Artefacts(gain=1, sigma=4 / 255).explain(2 / 255, fine)
    assert not compression.Artefacts(gain=1, sigma=4 / 255).explain(20 / 255, None)


def test_a_print_that_deblurring_has_overshot_is_still_a_photograph():
    page = np.full((3, 64, 64), 0.9, "f")
    page[..., 30:33] = 1.3, 0.1, 1.3
    assert is_photograph(Shot(page)) and not is_photograph(Shot(2 * page))


@pytest.mark.slow
def test_the_softness_of_a_coarse_screen_is_no_blur(cli, camera):
    scan, _ = printed(gaussian_filter(camera[20:220, 30:230], 2), 7, 45)
    save("in.png", scan[0])
    done = cli("fix", "in.png", "--scan", "--json")
    assert "descreen" in ran(done) and "blur not sought" in done.out
    assert "--blur" not in done.err
    assert "deblur" in ran(cli("fix", "in.png", "--scan", "--blur", "disk:2", "--json", "--force"))


@pytest.mark.slow
def test_a_print_loses_half_of_a_doubtful_grain(rng, monkeypatch):
    """The noise is read as five times what it is, so the check objects to its removal."""
    z = rng.normal(data.gravel()[:128, :128] / 255, 0.02).clip(0, 1)
    monkeypatch.setattr("imrestore.steps.variational.recognised", lambda *_: Gaussian(0.1, 0.1))
    checked = imrestore.denoise(z).image
    unchecked = imrestore.denoise(z, noise="gaussian:0.1").image
    of_a_print = imrestore.denoise(z, config={"options": {"scan": True}}).image
    least, between, most = (np.std(z - each) for each in (checked, of_a_print, unchecked))
    assert between == pytest.approx((least + most) / 2, rel=0.1) and most > 1.5 * least
