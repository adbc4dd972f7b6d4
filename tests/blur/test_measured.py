"""PSFs as a microscopist records them."""

import numpy as np
import pytest
import tifffile
from conftest import psnr
from PIL import Image
from scipy import ndimage, signal

import imrestore
from imrestore.blur.given import GivenBlur
from imrestore.blur.optics import Lens, microscope_psf
from imrestore.blur.shapes import blur_model
from imrestore.config import Limits
from imrestore.image.origin import Origin
from imrestore.image.shot import Shot


def spot(shape, sigma, offset=0):
    places = np.indices(shape).T - np.array(shape) // 2 - offset
    psf = np.exp(-((places / sigma) ** 2).sum(axis=-1) / 2).T
    return psf / psf.sum()


def fitted(blur, size=(200, 200), voxel=None, exact=False):
    shot = Shot(np.broadcast_to(0, (1, *size)), Origin(voxel=voxel))
    return GivenBlur(blur, Limits()).fitted(shot, exact)


def distance(psf, truth):
    """Relative, with their centres on one another."""
    shape = np.maximum(psf.shape, truth.shape) | 1
    psf, truth = (
        np.pad(
            p,
            [(n // 2 - k // 2, n // 2 - (k - 1) // 2) for n, k in zip(shape, p.shape, strict=True)],
        )
        for p in (psf, truth)
    )
    return np.linalg.norm(psf - truth) / np.linalg.norm(truth)


def write(name, pixels, pixel, axes="YX", **metadata):
    metadata |= {"axes": axes, "unit": "um"}
    tifffile.imwrite(
        name, np.float32(pixels), imagej=True, resolution=(1 / pixel,) * 2, metadata=metadata
    )
    return name


@pytest.fixture
def cells(rng):
    return 0.2 + 0.6 * (ndimage.gaussian_filter(rng.standard_normal((48, 48)), 3) > 0)


@pytest.mark.parametrize(
    "values, pixel, remark",
    [
        (spot((25, 25), 2) + 1e-3, 0.1, "background removed"),
        (spot((25, 25), 2, (4, -1.5)), 0.1, "centred"),
        (spot((41, 41), 4), 0.05, "resampled"),
        (spot((13, 13), 4 / 3), 0.15, "resampled"),
    ],
)
def test_a_bead_is_repaired_and_the_summary_says_so(cli, cells, values, pixel, remark):
    write("z.tif", ndimage.gaussian_filter(cells, 2), 0.1)
    blur = write("bead.tif", values, pixel)
    ran = cli("deblur", "z.tif", "--blur", blur, "--save-psf", "used.npy", "--max-iter", 1)
    assert f"PSF repaired ({remark})" in ran.err
    assert distance(np.load("used.npy"), spot((25, 25), 2)) < 0.04


@pytest.mark.parametrize("confocal", [False, True])
def test_a_noisy_bead_beside_another_gives_its_psf(rng, confocal):
    truth = microscope_psf(Lens(1.2, 0.52, 1.33), confocal, (0.2, 0.1, 0.1), (6, 12, 12))
    beads = np.zeros((15, 64, 64))
    beads[7, 38, 30], beads[7, 10, 55] = 1, 0.05
    light = signal.fftconvolve(beads, truth * 5000 / truth.max(), "same").clip(0)
    blur = fitted(rng.poisson(light) + rng.normal(100, 3, light.shape), (20, 99, 99))
    assert blur.of_microscope and distance(blur.psf, truth) < 0.1


def test_psfs_that_are_fit_for_use_stay_as_they_are(rng):
    trail = np.zeros((21, 21))
    trail[4, 3:15], trail[4:12, 14], trail[4, 3] = 1, 1, 4
    radii = np.hypot(*np.ogrid[-12:13, -12:13])
    names = (
        "gaussian:2",
        "gaussian:4,9",
        "gaussian:10,9",
        "gaussian:2,10",
        "box:9",
        "disk:6",
        "motion:15,30",
    )
    psfs = [blur_model(name, Limits()).psf for name in names]
    psfs += [trail, ndimage.gaussian_filter(trail, 0.8), 1 / (1 + radii**2), rng.random((11, 11))]
    psfs += [
        spot((21, 21), (1, 3), 3),
        np.pad([[1.0]], (3, 7)),
        np.pad([[5.0]], 1, constant_values=1),
    ]
    for psf in psfs:
        blur = fitted(psf)
        assert np.array_equal(blur.psf, psf / psf.sum()) and not blur.remarks


def test_real_shakes_stay_as_they_are(data_folder):
    paths = [*data_folder.glob("levin/psf/*.png"), *data_folder.glob("shaken/*.psf.png")]
    if not paths:
        pytest.skip("levin/ is missing")
    for path in paths:
        psf = np.asarray(Image.open(path), float)
        assert np.array_equal(fitted(str(path)).psf, psf / psf.sum())


def test_with_lambda_a_microscope_s_psf_keeps_its_energy(rng):
    psf = microscope_psf(Lens(1.4, 0.52, 1.515), False, (0.3, 0.1, 0.1), (4, 8, 8))[:-1, :-1]
    z = rng.random((9, 20, 20))
    result = imrestore.deblur(z, psf, lam=5, max_iter=0, tol=0)
    assert result.prior == "tv" and np.array_equal(result.psf, psf / psf.sum())
    assert imrestore.deblur(z, psf, max_iter=0, tol=0).prior == "roughness"


def test_sizes_that_are_not_the_specimen_s_resample_nothing(cli):
    psf = spot((15, 15), 2)
    assert not fitted(write("print.tif", psf, 25400 / 72), voxel=(25400 / 300,) * 2).remarks
    assert not fitted(write("bead.tif", psf, 0.2), voxel=(1, 1)).remarks
    with pytest.warns(imrestore.RestoreWarning, match="not resampled"):
        assert not fitted("bead.tif", voxel=(6.5, 6.5)).remarks


def test_a_psf_deeper_than_the_stack_is_cropped(rng):
    psf = spot((19, 7, 7), (3, 1, 1))
    result = imrestore.deblur(rng.random((10, 12, 12)), psf, max_iter=1, tol=0)
    assert result.image.shape == (10, 12, 12)
    assert np.allclose(result.psf, psf[5:14] / psf[5:14].sum())


def test_each_channel_gets_its_own_blur(cli, cells, rng):
    psfs = np.stack([spot((15, 15), 1), spot((15, 15), 2.5)])
    z = np.stack([ndimage.convolve(cells, psf) for psf in psfs]) + rng.normal(0, 0.003, (2, 48, 48))
    write("z.tif", z, 0.1, "CYX")
    cli(
        "deblur",
        "z.tif",
        "--blur",
        write("psf.tif", psfs, 0.1, "CYX"),
        "-o",
        "file.tif",
        "--save-psf",
        "both.tif",
    )
    cli("deblur", "z.tif", "--blur", "both.tif", "-o", "again.tif")
    assert np.allclose(*map(tifffile.imread, ("file.tif", "again.tif")), atol=1e-3)
    cli("deblur", "z.tif", "--blur", "gaussian:1", "--blur", "gaussian:2.5", "-o", "flags.tif")
    results = [tifffile.imread(name) for name in ("file.tif", "flags.tif")]
    together = imrestore.deblur(z, ["gaussian:1", psfs[1]], channel_axis=0)
    for x in [*results, together.image]:
        assert all(psnr(x[c], cells) > psnr(z[c], cells) + 3 for c in (0, 1))
    again = imrestore.deblur(z, together.psf, channel_axis=0)
    assert np.allclose(again.image, together.image, atol=1e-3)
    with pytest.raises(imrestore.RestoreError, match="2 blurs were given for 1 channel"):
        imrestore.deblur(z[0], "psf.tif")


@pytest.mark.parametrize("blur", ["gaussian:2", "widefield:1.4,520"])
def test_stars_keep_their_flux(rng, blur):
    sky, places, fluxes = np.full((64, 64), 100.0), [(16, 16), (45, 20), (30, 47)], [5e5, 1e5, 4e4]
    sky[*np.transpose(places)] += fluxes
    z = rng.poisson(imrestore.degrade(sky, blur, spacing=(0.05, 0.05))).astype(np.uint16)
    x = imrestore.deblur(z, blur, spacing=(0.05, 0.05), keep_scale=True).image
    assert x.min() >= 0 and x.max() > 2 * z.max()
    found = [(x[i - 10 : i + 11, j - 10 : j + 11] - 100).sum() for i, j in places]
    assert found == pytest.approx(fluxes, rel=0.03)


def test_a_dark_spot_is_refused():
    spot = np.exp(-(np.hypot(*np.ogrid[-7:8, -7:8]) ** 2) / 8)
    with pytest.raises(imrestore.RestoreError, match="dark spot"):
        imrestore.deblur(np.zeros((32, 32)), 1 - spot, max_iter=1)
