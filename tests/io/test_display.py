"""What a file says about how to show it reaches the output."""

from pathlib import Path

import numpy as np
import pydicom
import pytest
import tifffile
from PIL import Image
from pydicom import uid
from specimens import UNCHANGED, passed_through

RAMP = np.arange(16 * 24, dtype="u2").reshape(16, 24) * 10


def save_slice(name, photometric="MONOCHROME2", height=0):
    data = pydicom.Dataset()
    data.set_pixel_data(RAMP, photometric, 12)
    data.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    data.SOPClassUID = uid.CTImageStorage
    data.SeriesInstanceUID = "1.2.3"
    data.ImagePositionPatient = [0, 0, height]
    data.save_as(name, enforce_file_format=True)


def test_monochrome1_is_not_written_as_a_negative(cli):
    save_slice("in.dcm", "MONOCHROME1")
    for name in ("out.png", "out.bmp", "out.tif"):
        passed_through(cli, "in.dcm", name)
    assert np.array_equal(Image.open("out.png"), 4095 - RAMP)
    assert np.asarray(Image.open("out.bmp").convert("L"))[[0, -1], [0, -1]].tolist() == [255, 0]
    with tifffile.TiffFile("out.tif") as tif:
        assert tif.pages.first.photometric == tifffile.PHOTOMETRIC.MINISWHITE
        assert np.array_equal(tif.asarray(), RAMP)


def test_an_unchanged_slice_is_copied_unless_its_series_lies_beside_it(cli):
    save_slice("in.dcm")
    cli("denoise", "in.dcm", "-o", "alone.dcm", *UNCHANGED)
    assert Path("alone.dcm").read_bytes() == Path("in.dcm").read_bytes()
    save_slice("next.dcm", height=1)
    cli("denoise", "in.dcm", "-o", "joined.dcm", *UNCHANGED)
    assert pydicom.dcmread("joined.dcm").SeriesInstanceUID != "1.2.3"


@pytest.mark.parametrize("samples", [1, 3])
@pytest.mark.parametrize("metadata", [None, {}])
def test_a_tiffs_separate_mask_becomes_alpha(cli, samples, metadata):
    pixels, visible = np.dstack([RAMP] * samples).squeeze(), RAMP % 70 > 0
    with tifffile.TiffWriter("in.tif") as tif:
        tif.write(pixels, metadata=metadata)
        tif.write(visible, photometric="mask", subfiletype=4, metadata=metadata)
    assert passed_through(cli, "in.tif", "out.tif") == ""
    with tifffile.TiffFile("out.tif") as tif:
        assert tif.pages.first.extrasamples == (tifffile.EXTRASAMPLE.UNASSALPHA,)
        assert np.array_equal(tif.asarray(), np.dstack([pixels, 65535 * visible]))
