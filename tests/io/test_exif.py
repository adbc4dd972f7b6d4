"""Metadata and orientation, from any format to any other."""

import numpy as np
import pytest
from conftest import save
from PIL import Image, ImageOps
from specimens import ICC, exif, noise, passed_through


@pytest.mark.parametrize("target", ["jpg", "png", "tif", "webp"])
@pytest.mark.parametrize("source", ["jpg", "png", "tif"])
def test_metadata_survives(source, target, cli):
    Image.fromarray(noise((9, 11, 3))).save(
        f"in.{source}", icc_profile=ICC, exif=exif(), dpi=(300, 150)
    )
    warnings = passed_through(cli, f"in.{source}", f"out.{target}")
    result = Image.open(f"out.{target}")
    tags = result.getexif()
    assert result.info["icc_profile"] == ICC
    assert (tags[271], tags.get_ifd(34665)[36867], tags.get_ifd(34853)[1]) == (
        "Maker",
        "2020:01:02 03:04:05",
        "N",
    )
    if target == "webp":
        assert "loses its resolution" in warnings
    else:
        assert warnings == "" and np.allclose(
            np.array(result.info["dpi"], float), (300, 150), atol=0.02
        )


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("source", ["jpg", "png", "tif"])
def test_a_rotated_photo_comes_out_upright(source, orientation, cli):
    Image.fromarray(noise((9, 11, 3))).save(f"in.{source}", exif=exif(orientation))
    with Image.open(f"in.{source}") as image:
        expected = np.asarray(ImageOps.exif_transpose(image))
    for target in ("out.png", "out.bmp", "out.tif"):
        passed_through(cli, f"in.{source}", target)
        assert np.array_equal(Image.open(target), expected)
        assert Image.open(target).getexif().get(274, 1) == 1


def test_blurs_and_references_refer_to_the_picture_as_displayed(cli, camera):
    shown = camera[40:100, 80:170]
    save("shown.png", shown)
    save("stored.png", np.rot90(shown), exif=exif(6))
    common = ("--blur", "motion:7,30", "--reference", "shown.png", "--json")
    assert (
        cli("deblur", "stored.png", *common).json["psnr"]
        == cli("deblur", "shown.png", *common).json["psnr"]
    )
