"""The formats that go through imageio."""

import numpy as np
import pytest
from conftest import save
from PIL import Image
from specimens import noise, passed_through


@pytest.mark.parametrize("mode", ["1", "L", "P"])
def test_a_bitmap_with_a_palette_displays_the_same(mode, cli):
    Image.fromarray(noise((9, 3, 3))).convert(mode).save("in.bmp", dpi=(300, 150))
    assert passed_through(cli, "in.bmp", "out.bmp") == ""
    before, after = Image.open("in.bmp"), Image.open("out.bmp")
    assert np.array_equal(after.convert("RGB"), before.convert("RGB"))
    assert (after.mode, after.info["dpi"]) == ("RGB" if mode == "P" else "L", before.info["dpi"])


@pytest.mark.parametrize("name", ["in.bmp", "in.webp"])
def test_pillows_limit_is_neither_applied_nor_lost(name, cli, monkeypatch):
    save(name, np.eye(20))
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    passed_through(cli, name, "out.png")
    assert Image.MAX_IMAGE_PIXELS == 10


def test_damaged_exif_does_not_cost_the_pixels(cli):
    Image.fromarray(noise((9, 11, 3))).save("in.webp", lossless=True, exif=b"not an EXIF block")
    assert "EXIF block is damaged" in passed_through(cli, "in.webp", "out.bmp")
    assert np.array_equal(Image.open("out.bmp"), noise((9, 11, 3)))
