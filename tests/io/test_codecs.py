"""AVIF, HEIC, JPEG XL, JPEG 2000 and GIF, and the formats that are not read."""

import struct
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pillow_heif
import pytest
from conftest import load, psnr, save
from PIL import Image, ImageOps
from specimens import ICC, displayed, exif, noise, passed_through

XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/">M\xc3\xbcller</x:xmpmeta>'
DECODERS = {
    "avif": imagecodecs.avif_decode,
    "heic": lambda data: np.array(pillow_heif.open_heif(data, False, hdr_to_16bit=False)),
    "jxl": imagecodecs.jpegxl_decode,
    "jp2": imagecodecs.jpeg2k_decode,
    "j2k": imagecodecs.jpeg2k_decode,
}


@pytest.mark.parametrize("samples", [1, 2, 3, 4])
@pytest.mark.parametrize("suffix", ["avif", "heic", "jxl", "jp2"])
def test_pixels_and_metadata_go_there_and_back(suffix, samples, cli):
    pixels, icc = noise((18, 22, samples)).squeeze(), ICC if samples > 2 else None
    pixels[pixels == 0] = 1
    Image.fromarray(pixels).save("in.png", icc_profile=icc, exif=exif())
    assert passed_through(cli, "in.png", f"a.{suffix}", "--quality", 100) == ""
    assert passed_through(cli, f"a.{suffix}", "out.png") == ""
    after = Image.open("out.png")
    assert np.array_equal(after.convert("RGBA"), Image.open("in.png").convert("RGBA"))
    icc = None if suffix == "jxl" else icc  # which names sRGB, and embeds no profile
    assert after.info.get("icc_profile") == icc and after.getexif()[271] == "Maker"


@pytest.mark.parametrize("suffix", ["avif", "heic", "jxl", "jp2", "webp", "jpg"])
def test_quality_trades_size_for_error(suffix, cli, cat):
    cat = cat[100:196, 100:196]
    save("in.jpg", cat, quality=100, subsampling=0, xmp=XMP, icc_profile=ICC)
    sizes, scores = [], []
    for quality in (30, 90):
        passed_through(cli, "in.jpg", f"a.{suffix}", "--quality", quality)
        passed_through(cli, f"a.{suffix}", "out.png")
        sizes.append(Path(f"a.{suffix}").stat().st_size)
        scores.append(psnr(load("out.png"), cat))
    assert sizes[0] < sizes[1] and 24 < scores[0] < scores[1] - 2 and scores[1] > 33
    assert Image.open("out.png").info["xmp"] == XMP
    assert "--quality is ignored" in passed_through(cli, "in.jpg", "b.png", "--quality", 50)


@pytest.mark.parametrize(
    ("suffix", "bits"), [("avif", 10), ("avif", 12), ("heic", 10), ("jxl", 12), ("j2k", 12)]
)
def test_deep_samples_keep_their_brightness_and_their_bits(suffix, bits, cli):
    codes, name = noise((18, 22, 3), "u2") >> (16 - bits), f"in.{suffix}"
    if suffix == "heic":
        exact = {"quality": -1, "chroma": 444, "matrix_coefficients": 0}
        pillow_heif.encode("RGB;16", (22, 18), (codes << 6).tobytes(), name, **exact)
    else:
        encode = getattr(
            imagecodecs, {"jxl": "jpegxl", "j2k": "jpeg2k"}.get(suffix, suffix) + "_encode"
        )
        Path(name).write_bytes(encode(codes, bitspersample=bits))
    passed_through(cli, name, "out.png")
    assert np.allclose(displayed("out.png")[0][..., :3], codes / (2**bits - 1), atol=2e-5)
    assert passed_through(cli, name, f"out.{suffix}", "--quality", 100) == ""
    again = DECODERS[suffix](Path(f"out.{suffix}").read_bytes())
    assert np.array_equal(again if suffix in ("avif", "heic") else again >> 4, codes)


@pytest.mark.parametrize("orientation", [2, 6])
@pytest.mark.parametrize("suffix", ["avif", "heic"])
def test_a_phones_photo_is_turned_once(suffix, orientation, cli, cat):
    image = Image.open(save("in.png", cat[100:132, 100:148], exif=exif(orientation)))
    if suffix == "avif":
        image.save("in.avif", exif=exif(orientation), quality=95)
    else:
        pillow_heif.encode(
            "RGB", image.size, image.tobytes(), "in.heic", exif=exif(orientation), quality=95
        )
    passed_through(cli, f"in.{suffix}", "out.png")
    assert psnr(load("out.png"), np.asarray(ImageOps.exif_transpose(image)) / 255) > 30
    assert Image.open("out.png").getexif().get(274, 1) == 1


def test_others_read_our_jpeg_2000(cli):
    Image.fromarray(noise((9, 11, 4))).save("in.png", dpi=(300, 150))
    passed_through(cli, "in.png", "out.jp2")
    after = Image.open("out.jp2")
    assert np.array_equal(after, noise((9, 11, 4)))
    assert after.info["dpi"] == pytest.approx((300, 150), abs=0.05)


@pytest.mark.parametrize("options", [{}, {"transparency": 3}])
@pytest.mark.parametrize("mode", ["L", "P"])
def test_a_still_gif_displays_the_same(mode, options, cli):
    Image.fromarray(noise((30, 31, 3))).convert(mode).save("in.gif", comment="Hi", **options)
    assert passed_through(cli, "in.gif", "out.gif") == ""
    before, after = (np.array(Image.open(n).convert("RGBA")) for n in ("in.gif", "out.gif"))
    assert np.array_equal(before * (before[..., 3:] > 0), after * (after[..., 3:] > 0))
    assert Image.open("out.gif").info["comment"] == b"Hi"


def test_a_gif_says_that_it_loses_colours(cli, cat):
    assert "256 of its" in passed_through(cli, save("in.png", cat[:60, :60]), "out.gif")
    assert psnr(np.asarray(Image.open("out.gif").convert("RGB")) / 255, cat[:60, :60]) > 35


@pytest.mark.parametrize("suffix", ["avif", "heic", "jxl", "jp2", "gif"])
def test_cut_and_oversized_files_are_refused(suffix, cli):
    passed_through(cli, save("in.png", noise((40, 40)) / 255), name := f"a.{suffix}")
    cli("denoise", name, "--set", "limits.pixels=1599").fails(1, "limits.pixels")
    Path(name).write_bytes(Path(name).read_bytes()[:-200])
    cli("denoise", name).fails(1, "cut short")


def test_an_unsupported_file_is_named_and_not_called_damaged(cli, monkeypatch):
    for name in ("a.qoi", "a.tga", "a.pdf"):
        Image.fromarray(noise((9, 11, 3))).save(name)
    header = struct.pack("<IiiHHI20x3I", 40, 2, 2, 1, 32, 3, 0x3FF00000, 0xFFC00, 0x3FF)
    Path("a.bmp").write_bytes(b"BM" + struct.pack("<I4xI", 82, 66) + header + bytes(16))
    Path("a.jls").write_bytes(b"\xff\xd8\xff\xf7" + bytes(50))
    for name, word in {
        "qoi": "QOI",
        "tga": "Targa",
        "pdf": "PDF",
        "bmp": "BMP",
        "jls": "JPEG-LS",
    }.items():
        ran = cli("denoise", f"a.{name}", "-o", "out.png")
        ran.fails(1, word, "unsupported")
        assert "damaged" not in ran.err
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    cli("denoise", save("a.png", np.eye(9)), "-o", "a.heic").fails(1, "imrestore[heic]")


def test_jpeg_2000_transforms_colours_beside_alpha(cli, cat):
    pixels = np.uint8(255 * np.dstack([cat[:64, :64], np.linspace(0.1, 1, 4096).reshape(64, 64)]))
    pixels[:4, :4, :3] = np.indices((4, 4, 3)).sum(axis=0) % 2 * 255  # the largest differences
    Image.fromarray(pixels).save("in.png")
    Image.fromarray(pixels).save("plain.jp2")
    assert cli("denoise", "in.png", "-o", "out.jp2", "--max-iter", 0).status == 0
    assert np.array_equal(Image.open("out.jp2"), pixels)
    assert Path("out.jp2").stat().st_size < 0.9 * Path("plain.jp2").stat().st_size
