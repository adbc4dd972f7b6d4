"""Whatever a file carries is kept, brought up to date, or named."""

import io
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import save
from PIL import Image, IptcImagePlugin
from specimens import noise, passed_through, with_chunk, with_segment

from imrestore.io.metadata import xmp

GREY = np.full((30, 40), 0.5)
UPSCALE = ("--prior", "tv", "--max-iter", 1)
MOTION = b'<d GCamera:MotionPhoto="1" a="b"><Container:Directory><i/></Container:Directory></d>'


def test_iptc_goes_through_jpeg_and_tiff(cli):
    caption = "Café".encode()
    record = b"\x1c\2x\0\5" + caption
    with_segment(save("in.jpg", GREY), 237, b"Photoshop 3.0\08BIM\4\4\0\0\0\0\0\n" + record)
    with_segment("in.jpg", 236, b"Ducky")
    assert passed_through(cli, "in.jpg", "same.jpg") == ""
    assert b"Ducky" in Path("same.jpg").read_bytes()
    assert "application data" in passed_through(cli, "in.jpg", "a.tif")
    assert passed_through(cli, "a.tif", "back.jpg") == ""
    for name in ("same.jpg", "back.jpg"):
        assert IptcImagePlugin.getiptcinfo(Image.open(name))[2, 120] == caption
    assert "IPTC" in passed_through(cli, "in.jpg", "out.png")


def test_an_appended_video_stays_or_is_named_and_undeclared(cli):
    video = b"\0\0\0\x18ftypmp42\xff\xd9" + bytes(range(256))
    with_segment(save("in.jpg", GREY, xmp=MOTION), 254, b"\xff\xd9", video)
    assert passed_through(cli, "in.jpg", "out.jpg") == ""
    assert Path("out.jpg").read_bytes().endswith(b"\xff\xd9" + video)
    assert Image.open("out.jpg").info["xmp"] == MOTION
    assert "appended video" in passed_through(cli, "in.jpg", "out.png")
    assert Image.open("out.png").info["xmp"] == b'<d a="b"></d>'


@pytest.mark.parametrize("target", ["jpg", "png", "tif"])
def test_sizes_follow_a_turn_and_a_zoom(target, cli):
    tags = Image.Exif()
    tags.update({274: 6, 282: 72, 283: 100, 296: 2, 34665: {40962: 40, 40963: 30}})
    packet = b"<d tiff:Orientation='6' exif:PixelXDimension='40' tiff:XResolution='72/1'/>"
    save("in.jpg", GREY, exif=tags, xmp=packet, dpi=(72, 100))
    cli("upscale", "in.jpg", "-o", f"out.{target}", *UPSCALE)
    after = Image.open(f"out.{target}")
    tags = after.getexif()
    assert after.size == (60, 80) == tuple(tags.get_ifd(34665)[tag] for tag in (40962, 40963))
    assert (tags[282], tags[283], tags.get(274, 1)) == (200, 144, 1)
    expected = b"<d tiff:Orientation='1' exif:PixelXDimension='60' tiff:YResolution='144/1'/>"
    assert after.info["xmp"] == expected


def test_the_thumbnail_shows_the_result(cli):
    Image.fromarray(noise((40, 40))).save(old := io.BytesIO(), "jpeg")
    entries = struct.pack("<HHHIIHHIII", 2, 513, 4, 1, 44, 514, 4, 1, len(old.getvalue()), 0)
    block = b"Exif\0\0II*\0" + struct.pack("<IHI", 8, 0, 14) + entries + old.getvalue()
    passed_through(cli, save("in.jpg", GREY, exif=block), "out.jpg")
    after = Image.open("out.jpg")
    place, data = after.getexif().get_ifd(-1), after.info["exif"][6:]
    assert len(data) == place[513] + place[514] and old.getvalue()[-50:] not in data
    assert np.array_equal(Image.open(io.BytesIO(data[place[513] :])), np.full((30, 40, 3), 128))


@pytest.mark.parametrize(("dpi", "target"), [(254000, "jpg"), (2.54e8, "png"), (2.54e8, "bmp")])
def test_a_resolution_that_does_not_fit_is_named(dpi, target, cli):
    tifffile.imwrite("in.tif", noise((5, 6)), resolution=(dpi, dpi))
    assert "cannot hold a resolution" in passed_through(cli, "in.tif", f"out.{target}")
    assert max(Image.open(f"out.{target}").info.get("dpi", (0,))) < 100


def test_png_chunks_that_cannot_stay_are_named(cli):
    for kind, body in ((b"iCCP", b"a\0\0rubbish"), (b"prVT", b"x"), (b"prVt", b"safe")):
        with_chunk("in.png" if kind != b"iCCP" else save("in.png", GREY), kind, body)
    with_chunk("in.png", b"iTXt", b"XML:com.adobe.xmp\0\1\0\0\0" + zlib.compress(b"<d/>"))
    warnings = passed_through(cli, "in.png", "out.png")
    assert "damaged ICC profile" in warnings and "prVT" in warnings
    assert b"prVtsafe" in Path("out.png").read_bytes()
    assert Image.open("out.png").info["xmp"] == b"<d/>"


def test_a_progressive_jpeg_of_noise_is_written(cli):
    Image.fromarray(noise((300, 400, 3))).save("in.jpg", progressive=True)
    cli("degrade", "in.jpg", "--noise", "impulse:0.9", "-o", "out.jpg", "--quality", 100)
    assert np.array(Image.open("out.jpg")).shape == (300, 400, 3)


def test_a_bitmap_with_alpha_suggests_png(cli):
    header = struct.pack("<IiiHHI20x4I", 108, 2, 2, 1, 32, 3, 0xFF0000, 0xFF00, 0xFF, 0xFF << 24)
    start = b"BM" + struct.pack("<I4xI", 138, 122) + header.ljust(108, b"\0")
    Path("in.bmp").write_bytes(start + bytes(range(1, 17)))
    assert "write .png" in passed_through(cli, "in.bmp", "out.bmp")


def test_an_unclosed_element_costs_nothing_else():
    assert xmp.without(b"<a/><hdrgm:X><b/>", xmp.ATTACHMENTS) == b"<a/><hdrgm:X><b/>"
