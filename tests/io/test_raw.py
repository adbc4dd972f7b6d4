"""Raw files and mosaics, checked with LibRaw."""

import importlib.util

import numpy as np
import pytest
import rawpy
import tifffile
from astropy.io import fits
from conftest import load, psnr, save

from imrestore.image import mosaic

BLACK, WHITE, NEUTRAL = 256, 4095, np.array([0.5, 1, 0.625])
XYZ_TO_SRGB = [32406, -15372, -4986, -9689, 18758, 415, 557, -2040, 10570]


def dng(path, light, pattern, rng, orientation=1):
    """Of a camera that sees sRGB's colours, with the gains NEUTRAL."""
    seen = mosaic.sampled(np.moveaxis(light * NEUTRAL, -1, 0), pattern)
    counts = BLACK + (WHITE - BLACK) * rng.poisson(600 * seen) / 600 + rng.normal(0, 4, seen.shape)
    matrix = np.rint(np.reshape(XYZ_TO_SRGB, (3, 3)) * NEUTRAL[:, None]).astype(int).ravel()
    tags = [
        *((33421, "H", 2, (2, 2)), (33422, "B", 4, ["RGB".index(c) for c in pattern])),
        *((50706, "B", 4, (1, 4, 0, 0)), (50708, "s", 0, "Test"), (271, "s", 0, "Maker")),
        *((50714, "H", 1, BLACK), (50717, "H", 1, WHITE), (274, "H", 1, orientation)),
        (50721, "2i", 9, [term for n in matrix.tolist() for term in (n, 10000)]),
        *((50728, "2I", 3, (1, 2, 1, 1, 5, 8)), (50778, "H", 1, 21)),
    ]
    counts = np.rint(counts).clip(0, WHITE).astype("u2")
    tifffile.imwrite(path, counts, photometric="cfa", extratags=tags, metadata=None)
    return path


def developed(path):
    with rawpy.imread(path) as raw:
        plain = {"gamma": (1, 1), "no_auto_bright": True, "adjust_maximum_thr": 0}
        return raw.postprocess(use_camera_wb=True, output_bps=16, **plain) / 65535


@pytest.fixture
def light(cat):
    return cat[40:136, 60:188] ** 2.2


@pytest.mark.parametrize("pattern", mosaic.PATTERNS)
def test_a_developer_sees_the_same_picture_with_less_noise(cli, light, pattern, rng):
    ran = cli("denoise", dng("in.dng", light, pattern, rng, orientation=6), "-o", "out.dng")
    assert ran.status == 0 and pattern in ran.err
    before, after, truth = developed("in.dng"), developed("out.dng"), np.rot90(light, -1)
    assert after.mean((0, 1)) == pytest.approx(truth.mean((0, 1)), rel=0.02)
    assert psnr(after, truth) > psnr(before, truth) + 3
    with tifffile.TiffFile("in.dng") as old, tifffile.TiffFile("out.dng") as new:
        for tag in (271, 274, 50721, 50728):
            assert new.pages[0].tags[tag].value == old.pages[0].tags[tag].value


def test_white_stays_white_and_black_black(cli, light, rng):
    light[:32, :48], light[-32:, :48] = 4, 0
    assert cli("fix", dng("in.dng", light, "RGGB", rng), "-o", "out.jpg").status == 0
    image = load("out.jpg")
    assert image[:24, :40].min() > 0.98 and image[-24:, :40].mean() < 0.02
    assert psnr(image[:, 64:], light[:, 64:] ** (1 / 2.2)) > 30


def test_a_cut_file_and_a_missing_extra_are_named(cli, light, rng, monkeypatch):
    with open(dng("cut.dng", light, "RGGB", rng), "r+b") as file:  # noqa: PTH123
        file.truncate(5000)
    cli("denoise", "cut.dng").fails(1, "cut.dng")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    cli("denoise", dng("in.dng", light, "RGGB", rng)).fails(1, "imrestore[raw]")
    save("a.png", light)
    ran = cli("denoise", ".", "-o", "out/")
    assert ran.status == 0 and "imrestore[raw]" in ran.err and "1 done, 2 skipped" in ran.err


def test_a_fits_mosaic_stays_one(cli, light, rng):
    truth = 1000 + 8000 * mosaic.sampled(np.moveaxis(light * NEUTRAL, -1, 0), "GRBG")
    noisy = rng.normal(truth, 150).astype("f")
    fits.writeto("in.fits", noisy, fits.Header({"BAYERPAT": "GRBG"}))
    assert cli("denoise", "in.fits", "-o", "out.fits").status == 0
    image, header = fits.getdata("out.fits", header=True)
    assert header["BAYERPAT"] == "GRBG" and (image - truth).std() < 0.9 * 150


def test_merging_raw_files_beats_denoising_one(cli, camera, rng):
    light = np.dstack([0.05 + 0.7 * camera[40:168, 70:198] ** 2.2] * 3) * [1, 0.9, 0.8]
    shifts = (0, 0), (2, 1), (-1, 3), (1, -2)
    names = [dng(f"{n}.dng", np.roll(light, s, (0, 1)), "RGGB", rng) for n, s in enumerate(shifts)]
    assert cli("merge", *names, "--base", names[0], "-o", "all.dng").status == 0
    assert cli("denoise", names[0], "--config", "best", "-o", "one.dng").status == 0
    merged, alone = (
        psnr(developed(n)[8:-8, 8:-8], light[8:-8, 8:-8]) for n in ("all.dng", "one.dng")
    )
    assert merged > alone + 1.5
