"""JPEG, and what it tells of its compression."""

import io
import struct

import numpy as np
import pytest
from conftest import save
from PIL import Image
from scipy.fft import dctn
from specimens import exif, noise, passed_through

from imrestore.config import Limits
from imrestore.io import images


@pytest.mark.parametrize(
    ("mode", "options"), [("CMYK", {}), ("RGB", {"progressive": True}), ("L", {})]
)
def test_jpeg_is_written_at_high_quality(mode, options, cli, cat):
    Image.open(save("cat.png", cat[100:200, 100:228])).convert(mode).save(
        "in.jpg", quality=92, **options
    )
    passed_through(cli, "in.jpg", "out.jpg")
    before, after = Image.open("in.jpg"), Image.open("out.jpg")
    assert after.mode == mode and np.std(np.subtract(after, before, dtype=int)) < 2.5
    assert ("CMYK" in passed_through(cli, "in.jpg", "out.png")) == (mode == "CMYK")
    assert np.array_equal(Image.open("out.png").convert("RGB"), before.convert("RGB"))


STEPS = np.stack([np.arange(20.0, 84), np.arange(90.0, 26, -1)]).reshape(2, 8, 8)
TABLES = STEPS.astype(int).reshape(2, 64).tolist()


def read(mode="RGB", **options):
    file = io.BytesIO()
    Image.fromarray(noise((64, 64, 3))).convert(mode).save(file, "jpeg", **options)
    return images.read(file.getvalue(), Limits())


@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_upright_pixels_lie_on_the_lattice_of_the_steps(orientation):
    picture = read("L", qtables=TABLES[:1], exif=exif(orientation))
    blocks = picture.pixels.reshape(8, 8, 8, 8).swapaxes(1, 2).reshape(-1, 8, 8) - 128.0
    multiples = dctn(blocks, axes=(1, 2), norm="ortho") / picture.quantisation
    # Clipping moves them a little. With a wrong table this would be 0.25.
    assert np.mean(abs(multiples - multiples.round())) < 0.08
    assert picture.quantisation.shape == (1, 8, 8) and picture.subsampling == 1


@pytest.mark.parametrize(("sampling", "factor"), [("4:4:4", 1), ("4:2:2", 2), ("4:2:0", 2)])
def test_each_component_has_its_steps(sampling, factor):
    picture = read(qtables=TABLES, subsampling=sampling)
    assert np.array_equal(picture.quantisation, STEPS[[0, 1, 1]])
    assert picture.subsampling == factor


def test_steps_that_are_not_of_luma_and_chroma_are_withheld():
    assert read("CMYK").quantisation is None and read(keep_rgb=True).quantisation is None


def test_a_resolution_that_runs_past_its_exif_block_is_left_out():
    entry = struct.pack("<HHII", 282, 5, 15000, 26)
    block = b"Exif\0\0II*\0" + struct.pack("<IH", 8, 1) + entry + struct.pack("<III", 0, 72, 1)
    Image.new("L", (8, 6)).save(file := io.BytesIO(), "jpeg", exif=block)
    picture = images.read(file.getvalue(), Limits())
    assert picture.pixels.size == 48 and picture.dpi is None
