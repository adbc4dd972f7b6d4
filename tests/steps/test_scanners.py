"""Fan beams, and the ways in which scanners arrange and store their data."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from conftest import SAMPLES, load, psnr
from scipy.io import savemat
from skimage import transform

import imrestore
from imrestore.io.tables import parse_table
from imrestore.operators.fan import Fan

QUICK = {"tol": 0, "max_iter": 15}
FLAGS = ("--tol", 0, "--max-iter", 15)
ANGLES = np.linspace(0, 180, 40, endpoint=False)
PHANTOM = transform.downscale_local_mean(load(SAMPLES / "phantom.png"), 2)
SINOGRAM = transform.radon(PHANTOM, ANGLES) + np.random.default_rng(0).normal(0, 0.05, (64, 40))


def through_a_disc(degrees, distance, x=9, y=-6, radius=12):
    """The exact lengths of the rays of a fan of 64 cells, with pixels as large as a cell looks."""
    offsets = np.arange(64)[:, None] - 32
    slants = np.arctan(offsets / distance)
    turn = np.radians(degrees) + slants
    misses = offsets * np.cos(slants) - (x * np.cos(turn) + y * np.sin(turn))
    disc = np.hypot(*(np.indices((64, 64)) - [[[32 - y]], [[32 + x]]])) <= radius
    return 2 * np.sqrt((radius**2 - misses**2).clip(0)), disc * 1.0


def test_the_fan_has_its_adjoint_and_the_right_ray_lengths(rng):
    K, (lengths, disc) = Fan(64, 2 * ANGLES, 90), through_a_disc(2 * ANGLES, 90)
    x, y = rng.random(K.in_shape), rng.random(K.out_shape)
    assert np.vdot(K(x), y) == pytest.approx(np.vdot(x, K.adjoint(y)), rel=1e-6)
    assert abs(K(disc[None])[0] - lengths).mean() < 0.25


@pytest.mark.parametrize("distance", [90, -90])
def test_a_fan_scan_that_turns_either_way(distance):
    lengths, disc = through_a_disc(2 * ANGLES, distance)
    fan = imrestore.ct(lengths, geometry="fan:60,30", center=32, **QUICK).image
    parallel = imrestore.ct(lengths, 2 * ANGLES, center=32, **QUICK).image
    assert psnr(fan, disc) > psnr(parallel, disc) + 2


def test_zingers_go(rng):
    struck = SINOGRAM.copy()
    struck[rng.integers(64, size=8), rng.integers(40, size=8)] += 30
    plain, mended = (imrestore.ct(z, **QUICK).image for z in (SINOGRAM, struck))
    assert psnr(mended, PHANTOM) > psnr(plain, PHANTOM) - 1


def test_a_half_scan_gives_the_whole_object():
    angles = np.arange(0, 360, 3.0)
    image = imrestore.ct(transform.radon(PHANTOM, angles)[24:], angles, **QUICK).image
    assert len(image) >= 62 and image.sum() == pytest.approx(PHANTOM.sum(), rel=0.03)


def test_a_sinogram_in_any_form(cli):
    np.save("plain.npy", SINOGRAM)
    np.save("turned.npy", SINOGRAM.T)
    savemat("scan.mat", {"scan": {"sinogram": SINOGRAM.T, "angles": ANGLES}})
    with h5py.File("new.mat", "w", userblock_size=512) as file:
        file["sinogram"], file["theta"] = SINOGRAM.T, np.radians(ANGLES)[None]
    with Path("new.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    Path("views").mkdir()
    for number, view in enumerate(SINOGRAM.T):
        tifffile.imwrite(f"views/v{number}.tif", np.array([view, view]))
    Path("angles.csv").write_text("n,Angle,note\n" + "".join(f"7,{a},ok\n" for a in ANGLES))
    expected = imrestore.ct(SINOGRAM, **QUICK).image
    for name in ("turned.npy", "scan.mat", "new.mat", "views", "plain.npy --angles angles.csv"):
        ran = cli("ct", *name.split(), "-o", "out.npy", *FLAGS)
        assert ran.status == 0 and abs(np.load("out.npy") - expected).max() < 0.01, name + ran.err


def test_no_angle_is_dropped_from_a_table():
    assert parse_table("n,angle,note\n,deg,\n1,5,a;b\n2,6,c", "angle").tolist() == [[5], [6]]
    with pytest.raises(imrestore.RestoreError, match="line 2: 'n/a'"):
        parse_table("n,angle\n1,n/a\n2,6", "angle")


def test_kspace_in_any_form(cli):
    kspace = imrestore.mri(PHANTOM, simulate=True, noise="gaussian:0.01", max_iter=0).degraded
    last = np.moveaxis(kspace, 0, -1).astype("c8")
    np.save("last.npy", last)
    np.save("rolled.npy", np.roll(kspace, (5, -6), (1, 2)))
    np.save("corner.npy", np.fft.ifftshift(kspace, (1, 2)))
    savemat("scan.mat", {"kspace": last})
    Path("bart.cfl").write_bytes(last.tobytes("F"))
    Path("bart.hdr").write_text("# Dimensions\n64 64 1 4 1\n")
    with h5py.File("fast.h5", "w") as file:
        file["kspace"], file["reconstruction_rss"] = kspace[None].astype("c8"), PHANTOM[None]
    expected = imrestore.mri(kspace, **QUICK).image
    for name in ("last.npy", "rolled.npy", "corner.npy", "scan.mat", "bart.cfl", "fast.h5"):
        ran = cli("mri", name, "-o", "out.npy", *FLAGS)
        assert ran.status == 0 and abs(np.load("out.npy") - expected).mean() < 0.005, name + ran.err
