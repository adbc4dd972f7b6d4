"""Counts in the output, and in scores."""

import numpy as np
import pytest
import tifffile
from specimens import noise, passed_through

import imrestore

COUNTS = noise((12, 14)) // 8


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4"])
def test_counts_can_be_kept_and_never_collapse(cli, dtype):
    tifffile.imwrite("a.tif", COUNTS.astype(dtype))
    passed_through(cli, "a.tif", "kept.npy", "--keep-scale")
    assert np.array_equal(np.load("kept.npy"), COUNTS)
    kept = imrestore.denoise(COUNTS.astype(dtype), keep_scale=True, max_iter=0, tol=0).image
    assert kept == pytest.approx(COUNTS, abs=0.01)
    for depth in (8, 16, 32):
        passed_through(cli, "a.tif", "b.tif", "--depth", depth)
        assert len(np.unique(tifffile.imread("b.tif"))) == len(np.unique(COUNTS))
    assert np.array_equal(tifffile.imread("b.tif"), COUNTS) == (dtype == "i4")


def test_the_peak_is_in_the_files_own_values(cli):
    clean = 100 * COUNTS.astype("u2")
    tifffile.imwrite("clean.tif", clean)
    for image in (clean + 10, clean + 10.0, (clean + 10) / 65535):
        tifffile.imwrite("a.tif", image)
        for pair in (("a.tif", "clean.tif"), ("clean.tif", "a.tif")):
            line = cli("score", *pair, "--peak", 4095, "--json").json
            assert line["psnr"] == pytest.approx(20 * np.log10(409.5), abs=1e-3)
    cli("score", "a.tif", "clean.tif", "--peak", 0).fails(2, "--peak")
