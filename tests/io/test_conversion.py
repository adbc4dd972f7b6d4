"""What comes out differs from what went in only by the restoration, or a warning says so."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from specimens import ICC, noise, passed_through


@pytest.mark.parametrize(
    ("suffix", "channels"), [("bmp", 3), ("webp", 4), ("png", 2), ("ppm", 3), ("tif", 4)]
)
def test_lossless_formats(suffix, channels, cli):
    pixels = noise((9, 11, channels))
    Image.fromarray(pixels).save(f"in.{suffix}", lossless=True, exact=True)
    passed_through(cli, f"in.{suffix}", f"out.{suffix.upper()}")
    assert np.array_equal(Image.open(f"out.{suffix.upper()}"), pixels)


def test_alpha_is_left_alone(cli):
    Image.fromarray(noise((20, 20, 4))).save("in.png")
    cli("denoise", "in.png", "--lambda", 2)
    result = np.asarray(Image.open("in.restored.png"))
    assert np.array_equal(result[..., 3], noise((20, 20, 4))[..., 3]) and result[..., :3].std() < 40


def test_integers_are_rounded_and_clipped_and_floats_are_not(cli):
    values = np.array([[-0.5, 0.4 / 255, 0.6 / 255, 1.5]])
    np.save("in.npy", values)
    assert "16-bit" in passed_through(cli, "in.npy", "wide.png")
    passed_through(cli, "in.npy", "out.png", "--depth", 8)
    passed_through(cli, "in.npy", "out.tif")
    assert np.asarray(Image.open("out.png")).tolist() == [[0, 0, 1, 255]]
    assert np.array_equal(tifffile.imread("out.tif"), values)
    passed_through(cli, "out.png", "deep.png", "--depth", 16)
    assert np.asarray(Image.open("deep.png")).tolist() == [[0, 0, 257, 65535]]
    cli("denoise", "out.png", "-o", "x.jpg", "--depth", 16).fails(1, "JPEG cannot hold")


def test_what_a_format_must_lose_gets_a_warning(cli):
    tifffile.imwrite("in.tif", noise((9, 11, 4), "u2"), photometric="rgb", iccprofile=ICC)
    warnings = passed_through(cli, "in.tif", "out.bmp")
    assert all(word in warnings for word in ("8-bit", "alpha", "ICC"))
