"""What a raw file says of its levels, its framing and its lens. Each shows an even grey."""

import struct
from pathlib import Path

import numpy as np
import pytest
import rawpy
import tifffile

from imrestore.image import mosaic

GREY, NEUTRAL, WHITE = 0.18, np.array([0.5, 1, 0.625]), 4095
SHAPE = (48, 64)
XYZ_TO_SRGB = [[32406, -15372, -4986], [-9689, 18758, 415], [557, -2040, 10570]]
ROWS, COLUMNS = np.ix_(*((np.arange(n) + 0.5) / n for n in SHAPE))


def seen(light=GREY, shape=SHAPE):
    """The (row, column, colour) values of a camera with the gains NEUTRAL."""
    return np.broadcast_to(light, (*shape, 3)) * NEUTRAL


def bayer(values, pattern="RGGB"):
    return mosaic.sampled(np.moveaxis(values, -1, 0), pattern)


def write(counts, *tags, name="in.dng", pattern="RGGB", **options):
    matrix = np.rint(XYZ_TO_SRGB * NEUTRAL[:, None]).astype(int).ravel().tolist()
    usual = [(271, "s", 0, "Maker"), (272, "s", 0, "Model")]
    if counts.ndim == 2:
        usual += [(33421, "H", 2, (2, 2)), (33422, "B", 4, ["RGB".index(c) for c in pattern])]
    if name.endswith(".dng"):
        usual += [(50706, "B", 4, (1, 4, 0, 0)), (50708, "s", 0, "Test"), (50778, "H", 1, 21)]
        usual += [(50721, "2i", 9, [term for n in matrix for term in (n, 10000)])]
        usual += [(50728, "2I", 3, (1, 2, 1, 1, 5, 8))]
    if counts.dtype != "f4":
        counts = np.rint(counts).astype("u2")
        usual += [(50717, "H", 1, WHITE)] if name.endswith(".dng") else []
    tifffile.imwrite(
        name,
        counts,
        photometric="cfa" if counts.ndim == 2 else "linear_raw",
        planarconfig=None if counts.ndim == 2 else "contig",
        extrasamples=None if counts.ndim == 2 else False,
        extratags=list({tag[0]: tag for tag in (*usual, *tags)}.values()),
        metadata=None,
        **options,
    )


def opcode_list(tag, *opcodes, flags=0):
    data = struct.pack(">I", len(opcodes))
    for kind, parameters in opcodes:
        data += struct.pack(">4I", kind, 0x01030000, flags, len(parameters)) + parameters
    return tag, 7, len(data), data


def gain_map(corners, top=0, left=0, planes=1, pitch=1):
    area = (top, left, *SHAPE, 0, planes, pitch, pitch)
    return 9, struct.pack(">10I4dI4f", *area, 2, 2, 1, 1, 0, 0, 1, *corners)


def developed(cli, name="in.dng"):
    """Returns the linear light of a developed result."""
    ran = cli("denoise", name, "-o", "out.tif", "--force")
    assert ran.status == 0, ran.err
    bent = tifffile.imread("out.tif") / 65535
    return np.where(bent < 0.04045, bent / 12.92, ((bent + 0.055) / 1.055) ** 2.4)


def by_libraw(cli):
    """Returns the linear light that another developer finds in a result."""
    # With no noise to remove, the file would only be copied.
    assert cli("denoise", "in.dng", "-o", "out.dng", "--noise", "gaussian:0.001").status == 0
    with rawpy.imread("out.dng") as raw:
        plain = {"gamma": (1, 1), "no_auto_bright": True, "adjust_maximum_thr": 0}
        return raw.postprocess(use_camera_wb=True, output_bps=16, **plain) / 65535


def assert_grey(*images, shape=SHAPE):
    for image in images:
        assert image.shape == (*shape, 3)
        assert abs(image - GREY).max() < 0.008


def test_each_colour_has_its_white(cli):
    whites = (3000, 4095, 2000)
    write(seen() * whites, (50717, "H", 3, whites))
    assert_grey(developed(cli), by_libraw(cli))


def test_black_follows_its_pattern_and_its_rows(cli, rng):
    pattern, by_row = rng.integers(200, 260, (4, 6)), rng.integers(0, 40, SHAPE[0])
    black = np.tile(pattern, (12, 11))[:, :64] + by_row[:, None]
    write(
        black + bayer(seen()) * (WHITE - 260),
        (50713, "H", 2, (4, 6)),
        (50714, "H", 24, pattern.ravel().tolist()),
        (50716, "2i", 48, [term for n in by_row.tolist() for term in (n, 1)]),
    )
    assert_grey(developed(cli), by_libraw(cli))


@pytest.mark.parametrize(("top", "left"), [(1, 0), (2, 3), (1, 1)])
def test_margins_and_the_crop_are_cut(cli, top, left):
    light = seen([1, 0, 1])
    light[2:44, 4:60] = seen(shape=(42, 56))
    counts = np.pad(WHITE * bayer(light, "GRBG"), ((top, 4 - top), (left, 4 - left)))
    area = (50829, "H", 4, (top, left, top + 48, left + 64))
    write(counts, area, (50719, "H", 2, (14, 12)), (50720, "H", 2, (36, 22)), pattern="GRBG")
    assert_grey(developed(cli), by_libraw(cli)[12:34, 14:50], shape=(22, 36))
    assert cli("upscale", "in.dng", "-o", "large.dng").status == 0
    with tifffile.TiffFile("large.dng") as file:
        assert [file.pages[0].tags[tag].value for tag in (50719, 50720)] == [(28, 24), (72, 44)]


@pytest.mark.parametrize(("scale", "shape"), [((2, 1, 1, 1), (48, 128)), ((1, 1, 3, 2), (72, 64))])
@pytest.mark.parametrize("sampled", [bayer, np.asarray])
def test_pixels_are_made_square_once(cli, scale, shape, sampled):
    write(WHITE * sampled(seen()), (50718, "2I", 2, scale))
    assert_grey(developed(cli), by_libraw(cli), shape=shape)


def test_the_baseline_exposure_is_applied_or_passed_on(cli):
    write(WHITE * bayer(seen(GREY / 2)), (50730, "2i", 1, (1, 1)))
    assert_grey(developed(cli), 2 * by_libraw(cli))
    assert_grey(developed(cli, "out.dng"))


@pytest.mark.parametrize(("stops", "peak"), [(12, 1), (0, 8)])
def test_floats_keep_their_shadows_and_their_scale(cli, rng, stops, peak):
    light = seen() * rng.normal(1, 0.02, (*SHAPE, 3)) / 2**stops
    light[:8, :8] = peak
    write(light.astype("f4"), (50730, "2i", 1, (stops, 1)))
    assert cli("denoise", "in.dng", "-o", "out.dng").status == 0
    kept = tifffile.imread("out.dng")[16:] / NEUTRAL * 2**stops
    for image in (developed(cli)[16:], kept):
        assert image.mean() == pytest.approx(GREY, rel=0.01) and image.std() < 0.005


def test_each_site_of_a_mosaic_has_its_gain_map(cli):
    strengths = np.array([1.0, 0.6, 0.3])
    gains = 1 + strengths * (ROWS + 2 * COLUMNS)[..., None]
    maps = [
        gain_map(1 + strengths[colour] * np.array([0, 2, 1, 3]), top, left, pitch=2)
        for colour, (top, left) in zip((0, 1, 1, 2), np.ndindex(2, 2), strict=True)
    ]
    write(WHITE * bayer(seen() / gains), opcode_list(51009, *maps, flags=1))
    assert_grey(by_libraw(cli), developed(cli))


def test_shading_after_demosaicing_is_corrected_once(cli):
    squares = ((ROWS - 0.5) * 48) ** 2 + ((COLUMNS - 0.5) * 64) ** 2
    gains = 2 * (1 + 0.8 * squares / 40**2)
    vignette = 3, struct.pack(">7d", 0.8, 0, 0, 0, 0, 0.5, 0.5)
    warp = 1, struct.pack(">I8d", 1, 1, 0, 0, 0, 0, 0, 0.5, 0.5)
    opcodes = opcode_list(51022, gain_map([2] * 4, planes=3), vignette, warp)
    write(WHITE * seen() / gains[..., None], opcodes)
    assert_grey(by_libraw(cli), developed(cli), developed(cli, "out.dng"))
    with tifffile.TiffFile("out.dng") as file:
        assert file.pages[0].tags[51022].value == opcode_list(51022, warp)[3]


@pytest.mark.parametrize("tag", [51008, 51009, 51022])
def test_an_unknown_opcode_is_refused_unless_it_is_optional(cli, tag):
    write(WHITE * seen(), opcode_list(tag, (7, bytes(40))))
    cli("denoise", "in.dng").fails(1, "MapTable")
    write(WHITE * seen(), opcode_list(tag, (7, bytes(40)), flags=1))
    assert_grey(developed(cli))


@pytest.mark.parametrize(("name", "limit"), [("in.dng", WHITE), ("in.erf", 65535)])
def test_a_sensor_that_saturates_early_gives_white(cli, rng, name, limit):
    light = seen()
    light[:24, :24] = rng.normal(0.83, 0.001, (24, 24, 3))
    counts = limit * bayer(light)
    counts[40, 50] = limit  # a hot pixel
    write(counts, (271, "s", 0, "SEIKO EPSON CORP."), (272, "s", 0, "R-D1"), name=name)
    assert developed(cli, name)[:16, :16].min() > 0.99


def test_a_bright_wall_is_not_taken_for_saturation(cli, rng):
    write(WHITE * bayer(rng.normal(0.85, 0.01, (*SHAPE, 3))))
    assert cli("denoise", "in.dng", "-o", "out.dng").status == 0
    assert tifffile.imread("out.dng").mean() / 65535 == pytest.approx(0.85, abs=0.01)


def test_a_raw_file_that_is_built_like_a_tiff_needs_no_known_suffix(cli):
    write(65535 * bayer(seen()), name="in.erf")
    assert developed(cli, Path("in.erf").rename("in.xyz")).shape == (*SHAPE, 3)
