"""Scans as instruments give them. scikit-image projects, so the data are not our model's."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from conftest import psnr
from scipy import ndimage
from skimage import data, transform

import imrestore
from imrestore.operators.radon import Radon
from imrestore.steps.ct.axis import rotation_axis
from imrestore.steps.ct.mirroring import is_full_turn

ANGLES = np.arange(0, 180, 4.0)
PHANTOM = np.pad(transform.resize(data.shepp_logan_phantom(), (56, 56)), ((6, 2), (3, 5)))
CLEAN = transform.radon(PHANTOM, ANGLES)
NOISY = CLEAN + np.random.default_rng(0).normal(0, 0.05, CLEAN.shape)
WIDE = transform.radon(ndimage.zoom(PHANTOM, 1.5, order=1), ANGLES)
SOLID = transform.radon(np.hypot(*np.ogrid[-50:46, -46:50]) < 42, ANGLES)[20:76]
QUICK = {"max_iter": 40, "tol": 0}
FLAGS = ("--max-iter", 10, "--tol", 0)
pytestmark = pytest.mark.filterwarnings("error::imrestore.RestoreWarning")


@pytest.mark.parametrize("shift", [-3.4, 0.5, 2.0])
def test_the_axis_is_found_to_a_quarter_of_a_cell(shift):
    moved = ndimage.shift(np.pad(NOISY, ((8, 8), (0, 0))), (shift, 0)) + 0.1
    assert rotation_axis(moved, ANGLES) == pytest.approx(40 + shift, abs=0.25)
    cut = ndimage.shift(WIDE, (shift, 0))[20:76]
    assert rotation_axis(cut, ANGLES) == pytest.approx(28 + shift, abs=0.25)


def test_healthy_data_are_left_alone():
    radius = np.hypot(*np.ogrid[-32:32, -32:32])
    tube = (abs(radius - 24) < 2) | (radius < 2)
    plain = {"center": 32, "set": {"model.corrections": "never"}, "max_iter": 2, "tol": 0}
    for views in (NOISY, *(transform.radon(1.0 * image, ANGLES) for image in (tube, radius <= 32))):
        assert imrestore.ct(views, max_iter=2, tol=0).energy == imrestore.ct(views, **plain).energy


@pytest.mark.parametrize("lone", [False, True])
def test_rings_are_suppressed(lone, rng):
    stripes = 2.0 * np.isin(np.arange(64), [24, 45]) if lone else rng.normal(0, 0.4, 64)
    ringed = NOISY + stripes[:, None]
    mended, left = (
        psnr(imrestore.ct(ringed, center=32, set={"model.corrections": c}, **QUICK).image, PHANTOM)
        for c in ("auto", "never")
    )
    assert mended > left + 3
    with pytest.warns(imrestore.RestoreWarning, match="rings.*corrections.*always"):
        imrestore.ct(ringed, lam=1, max_iter=0, tol=0)


def test_an_object_wider_than_the_detector():
    truth = ndimage.zoom(PHANTOM, 1.5, order=1)[20:76, 20:76]
    inner = np.hypot(*np.ogrid[-28:28, -28:28]) < 26
    mended, left = (
        imrestore.ct(WIDE[20:76], set={"model.corrections": c}, **QUICK).image - truth
        for c in ("auto", "never")
    )
    assert np.mean(mended[inner] ** 2) < np.mean(left[inner] ** 2) / 4


def test_a_narrow_detector_sees_the_middle_rays(rng):
    x, y = rng.random((1, 14, 14)), rng.random((1, 8, len(ANGLES)))
    narrow = Radon(14, ANGLES, cells=8)
    assert narrow(x) == pytest.approx(Radon(14, ANGLES)(x)[:, 3:11])
    assert np.vdot(narrow(x), y) == pytest.approx(np.vdot(x, narrow.adjoint(y)))


@pytest.mark.parametrize("shift", [0, 3])
def test_a_full_turn_is_recognised(shift, rng):
    views = transform.radon(PHANTOM, turn := np.arange(0, 360, 4.0))
    views = rng.normal(np.pad(views, ((4 + shift, 4 - shift), (0, 0))), 0.05)
    assert imrestore.ct(views, **QUICK).energy == imrestore.ct(views, turn, **QUICK).energy
    square = transform.radon(np.pad(np.ones((25, 25)), 20), ANGLES)
    assert not any(map(is_full_turn, (NOISY, WIDE[20:76], SOLID, square)))


def test_raw_counts_give_what_their_line_integrals_do(cli, rng):
    flat, dark = rng.integers(30000, 40000, (2, 64)), rng.integers(90, 110, (2, 64))
    integrals = np.roll(NOISY.T, 2, axis=1)[:, None] * [[0.05], [0.1]]  # (angle, row, detector)
    counts = np.rint(dark + (flat - dark) * np.exp(-integrals)).astype("u2")
    shots = {"data": counts, "data_white": [flat - 9, flat + 9], "data_dark": [dark] * 3}
    with h5py.File("scan.h5", "w") as file:
        for name, values in shots.items():
            file[f"exchange/{name}"] = np.array(values, "u2")
            tifffile.imwrite(f"{name}.tif", np.array(values, "u2"), photometric="minisblack")
        file["exchange/theta"] = np.radians(ANGLES)
        file["exchange/theta"].attrs["units"] = "rad"
    np.save("integrals.npy", integrals)
    slices = [imrestore.ct(integrals[:, row].T, max_iter=10, tol=0).image for row in (0, 1)]
    for arguments in (
        ("scan.h5",),
        ("data.tif", "--flat", "data_white.tif", "--dark", "data_dark.tif", "--center", "auto"),
        ("integrals.npy", "--angles", "0:180:45"),
    ):
        ran = cli("ct", *arguments, *FLAGS, "-o", "o.npy")
        assert "axis at cell 3" in ran.err and "warning" not in ran.err
        assert np.load("o.npy") == pytest.approx(np.array(slices), abs=2e-3)
    assert "look like projections" in cli("ct", "integrals.npy", *FLAGS).err
    one = imrestore.ct(counts[:, 1].T, flat=flat[1], dark=dark[1], max_iter=10, tol=0)
    assert one.image == pytest.approx(slices[1], abs=2e-3)
    assert cli("ct", "scan.h5", *FLAGS, "--json").json["output"] == "scan.restored.h5"

    Path("short.txt").write_text("9 9 9")
    cli("ct", "data.tif", "--flat", "short.txt").fails(1, "the flat is 1x3")
    cli("ct", "data.tif", "--dark", 100).fails(2, "--flat")
    cli("ct", "data.tif", "--flat", 5, "--dark", 100).fails(1, "no brighter")
    cli("ct", "data.tif", "--flat", "nope.tif").fails(2, "no such file")
    cli("ct", "data.tif", "--flat", "data_white.tif", "-o", "data_white.tif").fails(2, "an input")
