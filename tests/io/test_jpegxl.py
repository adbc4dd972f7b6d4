"""What JPEG XL's header and boxes say, beyond the pixels that imagecodecs decodes."""

import io
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from conftest import load, psnr, save
from PIL import Image, ImageCms, ImageOps
from specimens import exif, noise, passed_through

from imrestore.config import Limits
from imrestore.image.pixels import from_unit, to_unit
from imrestore.io import formats, images
from imrestore.io.formats.jpegxl import CONTAINER, colour
from imrestore.io.formats.jpegxl.colour import Space
from imrestore.io.formats.jpegxl.header import read_header, relabelled
from imrestore.io.metadata.boxes import box, inside
from imrestore.io.picture import Picture

P3 = Space(primaries=colour.PRIMARIES[11])
UNCOMMON = colour.profile_of(Space(curve=None, gamma=1.4), grey=False)


def written(pixels, **more):
    images.encode(
        file := io.BytesIO(),
        Picture.flat(pixels, **more),
        formats.load(formats.named(Path("a.jxl"))),
    )
    return file.getvalue()


def header_of(data):
    return read_header(data if data.startswith(b"\xff\n") else inside(data, b"jxlc"))


def packed(fields):
    """A codestream's start, from bits in the order in which they are read."""
    bits = fields.replace(" ", "")
    return b"\xff\n" + int(bits[::-1], 2).to_bytes(-(-len(bits) // 8), "little")


def recompressed(image, **options):
    save("in.jpg", image, **options)
    Path("in.jxl").write_bytes(imagecodecs.jpegxl_encode_jpeg(Path("in.jpg").read_bytes()))


@pytest.mark.parametrize("quality", [None, 90])
@pytest.mark.parametrize("channels", [0, [0, 1], [0, 1, 2, 1]])
@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_every_depth_is_written_as_srgb(dtype, channels, quality, cat):
    pixels = from_unit(cat[100:148, 100:164, channels], dtype)
    data = written(pixels, quality=quality)
    again = imagecodecs.jpegxl_decode(data)
    assert header_of(data).space == Space() and again.dtype == pixels.dtype
    assert np.std(to_unit(again) - to_unit(pixels)) <= (0.02 if quality else 0)
    assert abs(to_unit(again).mean() - to_unit(pixels).mean()) < 0.003


@pytest.mark.parametrize(
    "shape", [(1, 1), (5, 3), (3, 9, 3), (2, 2, 2), (4, 4, 4), (8, 16), (9, 16), (24, 40), (600, 7)]
)
def test_the_size_is_known_from_the_header(shape):
    data = written(pixels := noise(shape, "u2"))
    assert header_of(data).shape == shape[:2]
    assert np.array_equal(images.read(data, Limits()).pixels, pixels)


@pytest.mark.parametrize("space", colour.COMMON[1:])
def test_a_common_profile_comes_back_as_an_equal_one(space, cli):
    profile = colour.profile_of(space, grey=False)
    Image.fromarray(noise((9, 11, 3))).save("in.png", icc_profile=profile)
    assert passed_through(cli, "in.png", "a.jxl") == passed_through(cli, "a.jxl", "out.png") == ""
    after = Image.open("out.png")
    same = ImageCms.profileToProfile(after, *map(io.BytesIO, (after.info["icc_profile"], profile)))
    assert np.abs(np.asarray(same, int) - noise((9, 11, 3))).max() <= 1


def test_display_p3_has_the_red_of_its_standard():
    profile = ImageCms.getOpenProfile(io.BytesIO(colour.profile_of(P3, grey=False))).profile
    assert profile.red_colorant[0] == pytest.approx((0.5151, 0.2412, -0.0011), abs=3e-4)


def test_what_a_profile_costs_is_said(cli):
    image = Image.fromarray(noise((9, 11, 3)))
    image.save("odd.png", icc_profile=UNCOMMON)
    image.save("p3.png", icc_profile=colour.profile_of(P3, grey=False))
    assert "loses its uncommon ICC profile" in passed_through(cli, "odd.png", "a.jxl")
    assert "--quality is ignored" in passed_through(cli, "p3.png", "b.jxl", "--quality", 50)
    data = Path("b.jxl").read_bytes()
    assert header_of(data).space == P3 and np.array_equal(imagecodecs.jpegxl_decode(data), image)


def test_hdr_stays_in_jpeg_xl_and_is_missed_elsewhere(cli):
    space = Space(primaries=colour.PRIMARIES[9], curve=colour.PQ, tone_mapping=0x63D0)  # 1000 nits
    Path("in.jxl").write_bytes(relabelled(imagecodecs.jpegxl_encode(noise((9, 11, 3))), space))
    assert passed_through(cli, "in.jxl", "out.jxl") == ""
    assert header_of(Path("out.jxl").read_bytes()).space == space
    assert "loses its HDR" in passed_through(cli, "out.jxl", "out.png")


@pytest.mark.parametrize("orientation", [1, 2, 6])
def test_a_recompressed_jpeg_keeps_its_profile_and_is_turned_once(orientation, cli, cat):
    recompressed(cat[100:132, 100:148], exif=exif(orientation), icc_profile=UNCOMMON)
    assert passed_through(cli, "in.jxl", "out.png") == ""
    upright, after = ImageOps.exif_transpose(Image.open("in.jpg")), Image.open("out.png")
    assert psnr(load("out.png"), np.asarray(upright) / 255) > 40
    assert after.info["icc_profile"] == UNCOMMON
    assert (after.getexif()[271], after.getexif()[274]) == ("Maker", 1)


def test_a_profile_that_cannot_be_read_is_refused(cli, cat):
    recompressed(cat[:32, :48], icc_profile=UNCOMMON)
    Path("in.jxl").write_bytes(Path("in.jxl").read_bytes().replace(b"jbrd", b"free"))
    cli("denoise", "in.jxl", "-o", "out.png").fails(1, "ICC profile cannot be read")


def test_a_codestream_may_come_in_parts_among_other_boxes(cli):
    stream = imagecodecs.jpegxl_encode(pixels := noise((9, 11)))
    first, last = box(b"jxlp", bytes(4), stream[:3]), box(b"jxlp", b"\x80\0\0\1", stream[3:])
    Path("in.jxl").write_bytes(CONTAINER + first + box(b"jhgm", b"map") + last)
    assert "HDR gain map" in passed_through(cli, "in.jxl", "out.png")
    assert np.array_equal(Image.open("out.png"), pixels)


def test_a_gain_map_stays_unless_a_mask_erased_something(cli):
    stream, gain_map = imagecodecs.jpegxl_encode(noise((16, 16))), box(b"jhgm", b"map")
    Path("in.jxl").write_bytes(CONTAINER + gain_map + box(b"jxlc", stream))
    assert passed_through(cli, "in.jxl", "out.jxl") == ""
    assert gain_map in Path("out.jxl").read_bytes()
    Image.fromarray(np.eye(16, dtype=bool)).save("mask.png")
    ran = cli("inpaint", "in.jxl", "--mask", "mask.png", "-o", "erased.jxl", "--max-iter", "0")
    assert "gain map" in ran.err and b"jhgm" not in Path("erased.jxl").read_bytes()


def test_premultiplied_alpha_is_undone():
    stream = imagecodecs.jpegxl_encode(np.full((8, 8, 4), (20, 40, 10, 51), np.uint8))
    start = "1 00000 100  0 0 000 1 10"  # 8x8, 8 bits, one extra channel
    straight, premultiplied = (
        packed(f"{start} {alpha} 0 1 00 1") for alpha in ("1", "0 00 000 00 00 1")
    )
    assert stream.startswith(straight)
    picture = images.read(premultiplied + stream.removeprefix(straight), Limits())
    assert picture.pixels[0, 0].tolist() == [100, 200, 50, 51]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (imagecodecs.jpegxl_encode(noise((2, 9, 11, 3))), ["animation"]),
        (imagecodecs.jpegxl_encode(noise((2, 9, 11)), planar=True), ["unsupported", "channels"]),
        (packed("1 00000 100  0 0 000 1 00 1  0 1 00"), ["unsupported", "lossy", "profile"]),
        (packed(f"0 11 {'1' * 30} 100  1"), ["1073741824x1073741824", "limits.pixels"]),
        (packed("0 11"), ["cut short"]),
        (CONTAINER, ["damaged", "no codestream"]),
    ],
    ids=["animation", "extra channel", "lossy with a profile", "huge", "short", "empty"],
)
def test_what_would_be_misread_is_refused_before_decoding(data, words, cli, monkeypatch):
    monkeypatch.setattr(imagecodecs, "jpegxl_decode", lambda *_, **__: pytest.fail("decoded"))
    Path("in.jxl").write_bytes(data)
    cli("denoise", "in.jxl").fails(1, *words)
