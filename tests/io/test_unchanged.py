"""What no step has touched comes out as it went in."""

import gzip
import io
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from conftest import process, save
from PIL import Image, ImageOps
from scipy.ndimage import binary_dilation, gaussian_filter
from specimens import UNCHANGED, exif, noise, passed_through, phone_photo

import imrestore
from imrestore.io.metadata.boxes import box

QUICK = ("--prior", "tv", "--max-iter", 10)
SMOOTH = ("--prior", "tv", "--lambda", 5, "--max-iter", 10)
VIDEO = b"\0\0\0\x18ftypmp42" + bytes(range(256))


def pixels(path):
    return np.array(ImageOps.exif_transpose(Image.open(path)), int)


@pytest.mark.parametrize("suffix", ["jpg", "avif", "webp", "png", "gif", "tif"])
def test_an_untouched_picture_is_copied(suffix, cli, cat):
    name = save(f"in.{suffix}", cat[100:140, 100:150], quality=60, exif=exif(6))
    ran = cli("denoise", name, "-o", f"out.{suffix}", *UNCHANGED)
    assert Path(f"out.{suffix}").read_bytes() == Path(name).read_bytes()
    assert "leaves out" not in ran.err


def test_a_clean_picture_is_copied_by_fix_through_a_pipe(cli, cat):
    data = Path(save("in.webp", cat[:96, :96], quality=100, lossless=True)).read_bytes()
    ran = process("fix", "-", "-o", "-", input=data + b"\0\0")
    assert b"Found nothing to mend" in ran.stderr and ran.stdout == data + b"\0\0"


def test_another_encoding_is_still_given_when_asked_for(cli, cat):
    data = Path(save("in.jpg", cat[:40, :50], quality=95)).read_bytes()
    cli("denoise", "in.jpg", "-o", "out.jpg", "--quality", 30, *UNCHANGED)
    assert Path("out.jpg").stat().st_size < 0.7 * len(data)
    fits.writeto("in.fits", noise((8, 9), "i2"))
    cli("denoise", "in.fits", "-o", "out.fits.gz", *UNCHANGED)
    assert gzip.decompress(Path("out.fits.gz").read_bytes()).startswith(b"SIMPLE")


@pytest.mark.parametrize(
    "options",
    [
        {"subsampling": "4:2:0"},
        {"subsampling": "4:2:0", "progressive": True, "quality": 50},
        {"subsampling": "4:2:2", "exif": exif(6), "quality": 80},
        {"subsampling": "4:4:4", "exif": exif(3)},
        {"mode": "L", "exif": exif(5)},
        {"mode": "CMYK"},
    ],
    ids=["420", "progressive", "422-turned", "444-turned", "grey-turned", "CMYK"],
)
def test_jpeg_blocks_away_from_a_mask_keep_their_pixels(options, cli, cat):
    image = Image.open(save("cat.png", 4 * cat[90:165, 100:185] - 1.5))  # which clips
    image = image.convert(options.get("mode", "RGB"))
    image.save("in.jpg", **options)
    before = pixels("in.jpg")
    hole = np.zeros(before.shape[:2], bool)
    hole[35:39, 35:39] = True
    cli("inpaint", "in.jpg", "--mask", save("mask.png", hole), "-o", "out.jpg", *QUICK)
    change = np.atleast_3d(abs(pixels("out.jpg") - before)).max(axis=2)
    far = ~binary_dilation(hole, np.ones((33, 33)))
    assert change[hole].any() and change[far].max() <= 2
    assert change[binary_dilation(hole, np.ones((7, 7)))].mean() < 25


@pytest.mark.parametrize("command", ["denoise", "upscale"])
@pytest.mark.parametrize("orientation", [1, 6])
def test_a_phone_photo_keeps_its_gain_map_and_video(command, orientation, cli, cat):
    gain_map = phone_photo("in.jpg", cat[100:132, 100:148], VIDEO, exif=exif(orientation))
    assert cli(command, "in.jpg", "-o", "out.jpg", *SMOOTH).status == 0
    data, after = Path("out.jpg").read_bytes(), Image.open("out.jpg")
    assert data.endswith(gain_map + VIDEO)
    assert after.info["xmp"] == Image.open("in.jpg").info["xmp"]
    first, second = after._getmp()[0xB002]
    assert first["Size"] == data.index(b"MPF\0") + 4 + second["DataOffset"] == data.index(gain_map)
    # The picture is stored as its map is, and shown as before.
    assert after.width > after.height and after.getexif()[274] == orientation
    zoom = after.width // 48
    assert abs(pixels("out.jpg")[::zoom, ::zoom] - pixels("in.jpg")).mean() < 15


def test_a_gain_map_that_cannot_stay_is_named_and_undeclared(cli, cat):
    phone_photo("in.jpg", cat[:32, :48])
    assert "gain map" in passed_through(cli, "in.jpg", "out.png")
    assert b"hdrgm:V" not in Image.open("out.png").info["xmp"]


def test_a_cameras_preview_of_the_old_picture_goes(cli):
    image = Image.new("RGB", (16, 16))
    image.save(file := io.BytesIO(), "mpo", save_all=True, append_images=[image])
    data = bytearray(file.getvalue())
    data[data.index(b"MPF\0") + 4 + 50 + 16 + 2] = 1  # the class of the second entry
    Path("in.jpg").write_bytes(data)
    assert "previews" in passed_through(cli, "in.jpg", "out.jpg")
    assert Path("out.jpg").read_bytes().count(b"\xff\xd8") == 1


def test_a_panorama_is_measured_in_its_new_pixels(cli):
    names = b"FullPanoWidth FullPanoHeight CroppedAreaImageWidth CroppedAreaLeft CroppedAreaTop"
    packet = b"<d %b/>" % b" ".join(b"GPano:%bPixels='%%d'" % name for name in names.split())
    save("in.jpg", np.eye(16, 24), xmp=packet % (100, 50, 24, -4, 6))
    cli("upscale", "in.jpg", "-o", "out.jpg", "--factor", 1.5)
    assert Image.open("out.jpg").info["xmp"] == packet % (150, 75, 36, -6, 9)


@pytest.fixture
def gappy(rng):
    image = (0.5 + 0.05 * rng.standard_normal((32, 40))).astype("f")
    image[5:9, 7:20] = np.nan
    return image


@pytest.mark.parametrize("target", ["out.tif", "out.fits", "out.npy"])
@pytest.mark.parametrize(
    ("command", "zoom"), [("denoise", 1), ("deblur --blur box:3", 1), ("upscale", 2)]
)
def test_missing_pixels_stay_missing(command, zoom, target, gappy, cli):
    tifffile.imwrite("in.tif", gappy)
    assert cli(*command.split(), "in.tif", "-o", target, *SMOOTH).status == 0
    read = {"tif": tifffile.imread, "fits": fits.getdata, "npy": np.load}[target[4:]]
    assert np.array_equal(np.isnan(read(target)), np.kron(np.isnan(gappy), np.ones((zoom, zoom))))


def test_only_inpaint_fills_them(gappy, cli):
    tifffile.imwrite("in.tif", gappy)
    mask = save("mask.png", np.eye(32, 40))
    for options in ((), ("--mask", mask)):
        cli("inpaint", "in.tif", "-o", "out.tif", *options, *QUICK)
        assert np.isfinite(tifffile.imread("out.tif")).all()
    assert "filled in" in cli("denoise", "in.tif", "-o", "out.png", *SMOOTH).err
    assert np.isfinite(imrestore.inpaint(gappy, prior="tv", max_iter=10, tol=0).image).all()


@pytest.mark.filterwarnings("ignore:.*missing data")
def test_the_python_functions_keep_them_too(gappy):
    denoised = imrestore.denoise(gappy, prior="tv").image
    assert np.array_equal(np.isnan(denoised), np.isnan(gappy))
    assert np.array_equal(np.isnan(imrestore.upscale(gappy).image[::2, 1::2]), np.isnan(gappy))


def test_a_mark_for_missing_integers_goes_into_a_tiff(cli):
    counts = np.where(np.eye(9), -999, 7).astype("i2")
    fits.PrimaryHDU(counts, fits.Header({"BLANK": -999})).writeto("in.fits")
    cli("denoise", "in.fits", "-o", "out.tif", *SMOOTH)
    with tifffile.TiffFile("out.tif") as tif:
        assert tif.pages.first.nodata == -999 and np.array_equal(tif.asarray(), counts)


@pytest.fixture
def stars(cli, rng):
    sky = np.zeros((64, 64))
    sky[[15, 30, 50], [40, 12, 33]] = 5e5
    counts = rng.normal(500 + gaussian_filter(sky, 1.3), 5).astype("u2")
    tifffile.imwrite("in.tif", counts)
    return counts


@pytest.mark.parametrize("options", [(), ("--max-memory", "1M")])
def test_stars_that_pass_white_keep_their_flux(options, stars, cli):
    ran = cli("deblur", "in.tif", "--blur", "gaussian:1.3", "-o", "out.tif", *options)
    after = tifffile.imread("out.tif")
    assert "written as float32" in ran.err and after.max() > 65535
    assert np.sum(after - 500.0) == pytest.approx(np.sum(stars - 500.0), rel=0.02)


def test_they_are_clipped_only_on_request(stars, cli):
    command = ("deblur", "in.tif", "--blur", "gaussian:1.3", "-o", "out.png")
    cli(*command).fails(1, "write .tif", "--depth 16")
    assert not Path("out.png").exists()
    assert "are clipped" in cli(*command, "--depth", 16).err
    cli("denoise", "in.tif", "-o", "out.tif", *SMOOTH)
    assert tifffile.imread("out.tif").dtype == "u2"


def test_a_few_photons_are_not_rounded_away(cli, rng):
    tifffile.imwrite("in.tif", rng.poisson(0.3, (48, 48)).astype("u2"))
    cli("denoise", "in.tif", "-o", "out.tif", "--prior", "tv")
    assert tifffile.imread("out.tif").mean() == pytest.approx(0.3, abs=0.04)


def test_a_photographs_highlights_are_clipped_as_ever(cli, camera):
    blurred = gaussian_filter(1.5 * camera[60:160, 80:180], 1.3).clip(0, 1)
    tifffile.imwrite("in.tif", np.rint(65535 * blurred).astype("u2"))
    ran = cli("deblur", "in.tif", "--blur", "gaussian:1.3", "-o", "out.tif", *QUICK)
    after = tifffile.imread("out.tif")
    assert ran.status == 0 and after.dtype == "u2" and after.max() == 65535


def test_floats_that_another_format_would_show_inverted_are_refused(cli):
    tifffile.imwrite("in.tif", np.eye(9, dtype="f"), photometric="miniswhite")
    cli("denoise", "in.tif", "-o", "out.png", *UNCHANGED).fails(1, "0 as white", "write .tif")


def test_what_an_avif_crops_away_stays_away(cli):
    Image.fromarray(noise((16, 24, 3))).save("whole.avif", exif=exif(3), quality=100)
    data = Path("whole.avif").read_bytes()
    # Its rotation gives way to a crop of 8 by 6, whose centre is 4 to the right.
    crop = box(b"clap", struct.pack(">8I", 8, 1, 6, 1, 4, 1, 0, 1))
    data = bytearray(data.replace(box(b"irot", b"\2"), crop))
    for kind in (b"meta", b"iprp", b"ipco"):
        at = data.index(kind) - 4
        data[at : at + 4] = (int.from_bytes(data[at : at + 4]) + 31).to_bytes(4)
    table = data.index(b"iloc") + 12
    for at in range(table + 6, table + 14 * data[table - 1], 14):
        data[at : at + 4] = (int.from_bytes(data[at : at + 4]) + 31).to_bytes(4)
    Path("in.avif").write_bytes(data)
    passed_through(cli, "in.avif", "out.png")
    assert abs(pixels("out.png") - np.array(Image.open("whole.avif"))[5:11, 12:20]).max() <= 2
