"""A file says whether it is a photograph or a measurement. All of these have the same pixels."""

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms

from imrestore.config import Limits
from imrestore.image.origin import holds_measurements
from imrestore.io import images, provenance

GREY = np.arange(64).reshape(8, 8)
COLOUR = np.dstack([GREY] * 3)
ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
GEO_KEYS = [(34735, "H", 4, (1, 1, 0, 0), True)]


@pytest.mark.parametrize(
    ("pixels", "tags", "expected"),
    [
        (GREY.astype("u1"), {}, True),
        (GREY.astype("f4"), {}, True),
        (GREY.astype("u2"), {"resolution": (72, 72)}, True),
        (GREY.astype("u2"), {"resolution": (2400, 2400)}, False),
        (GREY.astype("u2"), {"iccprofile": ICC}, False),
        (COLOUR.astype("u2"), {}, False),
        (COLOUR.astype("f4"), {"photometric": "rgb"}, False),
        (COLOUR.astype("u1"), {"imagej": True}, True),
        (COLOUR.astype("u1"), {"ome": True, "iccprofile": ICC}, True),
        (COLOUR.astype("u1"), {"extratags": GEO_KEYS}, True),
        (np.stack([COLOUR] * 5).astype("u1"), {}, True),
    ],
)
def test_tiff(tmp_path, pixels, tags, expected):
    tifffile.imwrite(tmp_path / "a.tif", pixels, **tags)
    assert provenance.is_measurement(images.read(tmp_path / "a.tif", Limits())) is expected


@pytest.mark.parametrize(("dtype", "expected"), [("u1", False), ("u2", True)])
def test_grey_png(tmp_path, dtype, expected):
    Image.fromarray(GREY.astype(dtype)).save(tmp_path / "a.png")
    assert provenance.is_measurement(images.read(tmp_path / "a.png", Limits())) is expected


def test_arrays():
    assert not holds_measurements((3, 8, 8), float)
    assert not holds_measurements((1, 8, 8), "u1")
    assert holds_measurements((1, 8, 8), float)
    assert holds_measurements((1, 8, 8, 8), "u1")
    assert holds_measurements((7, 8, 8), "u1")


@pytest.mark.parametrize(
    ("software", "expected"), [("Sentinel-1 IPF 003.52", "radar"), ("x", None)]
)
def test_a_radar_product_is_named_by_its_tags(tmp_path, software, expected):
    tifffile.imwrite(tmp_path / "a.tif", GREY.astype("u2"), software=software)
    assert provenance.speckle_of(images.read(tmp_path / "a.tif", Limits())) == expected
