"""Computed PSFs, and what deblur does with them."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import tifffile
from conftest import ROOT
from scipy import fft, ndimage, signal, special

import imrestore
from imrestore.blur.optics import STOKES, Lens, microscope_psf
from imrestore.functions import Box
from imrestore.image.arrays import spread
from imrestore.noise.models import MODELS
from imrestore.operators.convolution import ChannelWise, Convolution, Haze
from imrestore.priors.observation import Observation
from imrestore.solvers.driver import Watch
from imrestore.solvers.method import Method
from imrestore.steps.deblur.fluorescence import KeptFlux, likeliest
from imrestore.steps.deblur.roughness import Roughness

OIL, VOXEL = Lens(1.4, 0.52, 1.515), (0.3, 0.1, 0.1)
WIDEFIELD = "widefield:1.4,520,1.515"


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


def recorded(rng, psf, shape=(12, 32, 32), photons=2000, offset=100):
    """Blobs, some of which lie outside the stack, and the camera's counts."""
    wide = np.add(shape, psf.shape) - 1
    scene = ndimage.gaussian_filter(1.0 * (rng.random(wide) < 2e-3), (0.7, 1.5, 1.5))
    light = signal.fftconvolve(scene, psf, "valid").clip(0)
    frame = tuple(slice(k // 2, k // 2 + n) for k, n in zip(psf.shape, shape, strict=True))
    return scene[frame], (rng.poisson(light * photons / light.max()) + offset).astype(np.uint16)


def test_a_narrow_lens_gives_the_airy_pattern_and_a_squared_sinc():
    lens, v = Lens(0.05, 0.5, 1.0), np.linspace(1e-6, 25, 200)
    across = lens.intensity(np.zeros(1), v * 0.5 / (2 * np.pi * 0.05))[0]
    assert np.allclose(across, (2 * special.j1(v) / v) ** 2, atol=3e-4)
    along = lens.intensity(v / 8 * lens.depth_of_focus, np.zeros(1))[:, 0]
    assert np.allclose(along, np.sinc(v / 8) ** 2, atol=3e-4)


def by_plane_waves(lens, depths, pixel, n=512):
    """The intensity from the Fourier transform of the pupil, with no Bessel function."""
    f = fft.fftfreq(n, pixel) * lens.wavelength / lens.immersion
    sines = np.hypot(f[:, None], f)
    inside = ((lens.aperture / lens.immersion - sines) / f[1] + 0.5).clip(0, 1)
    cosines = np.sqrt((1 - sines**2).clip(1e-3))
    phases = 2j * np.pi * lens.immersion / lens.wavelength * cosines
    waves = [fft.fft2(inside / cosines**0.5 * np.exp(phases * z)) for z in depths]
    return fft.fftshift(abs(np.array(waves)) ** 2, axes=(1, 2))


@pytest.mark.parametrize("confocal", [False, True])
def test_a_wide_lens_agrees_with_a_sum_of_plane_waves(confocal):
    depths, pixel = np.arange(-2, 3) * 0.4, 0.03
    expected = by_plane_waves(OIL, depths, pixel)
    if confocal:
        distances = np.hypot(*np.ogrid[-9:10, -9:10])
        pinhole = (OIL.airy_radius / pixel + 0.5 - distances).clip(0, 1)
        laser = by_plane_waves(OIL._replace(wavelength=STOKES * OIL.wavelength), depths, pixel)
        expected = laser * signal.fftconvolve(expected, pinhole[None], "same")
    expected = expected[:, 256 - 37 : 256 + 38, 256 - 37 : 256 + 38]
    expected = expected.reshape(5, 25, 3, 25, 3).sum((2, 4))
    psf = microscope_psf(OIL, confocal, (0.4, 0.09, 0.09), (2, 12, 12))
    assert abs(psf - expected / expected.sum()).max() < 0.01 * psf.max()


def test_a_plane_gets_the_focal_plane():
    middle = microscope_psf(OIL, False, VOXEL, (2, 9, 9))[2]
    assert np.allclose(microscope_psf(OIL, False, VOXEL[1:], (9, 9)), middle / middle.sum())


@pytest.mark.parametrize("kind, photons, offset", [("widefield", 2000, 100), ("confocal", 10, 0)])
def test_a_stack_is_sharpened_and_keeps_its_light(rng, kind, photons, offset):
    psf = microscope_psf(OIL, kind == "confocal", VOXEL, (8, 20, 20))
    scene, z = recorded(rng, psf, photons=photons, offset=offset)
    result = imrestore.deblur(z, f"{kind}:1.4,520,1.515", spacing=VOXEL, keep_scale=True)
    x = result.image
    assert result.converged and x.min() >= 0
    assert 1 - correlation(x, scene) < 0.6 * (1 - correlation(z, scene))
    assert (x - offset).sum() == pytest.approx((z - float(offset)).sum(), rel=1e-3)


@pytest.mark.parametrize("kind", ["widefield", "confocal"])
def test_the_psf_that_was_used_gives_the_same_again(rng, kind):
    z = recorded(rng, microscope_psf(OIL, kind == "confocal", VOXEL, (3, 8, 8)), (7, 24, 24))[1]
    first = imrestore.deblur(z, f"{kind}:1.4,520", spacing=VOXEL)
    assert np.allclose(imrestore.deblur(z, first.psf, spacing=VOXEL).image, first.image, atol=1e-4)


def test_only_an_image_that_is_truly_negative_gives_a_negative_result(rng):
    z = recorded(rng, microscope_psf(OIL, False, VOXEL[1:], (9, 9))[None], (1, 48, 48), offset=0)[1]
    z = z[0] + rng.normal(0, 10, (48, 48))
    assert imrestore.deblur(z, WIDEFIELD, spacing=VOXEL[1:]).image.min() >= 0
    assert imrestore.deblur(z - 200, WIDEFIELD, spacing=VOXEL[1:]).image.min() < -150


def test_the_result_is_the_minimiser(rng):
    z, options = rng.random((9, 10)) ** 4, {"spacing": (0.1, 0.1), "noise": "gaussian", "tol": 1e-9}
    result = imrestore.deblur(z, WIDEFIELD, lam=300, **options)
    units = np.eye(z.size).reshape(-1, *z.shape)
    K = np.stack([ndimage.convolve(unit, result.psf, mode="reflect").ravel() for unit in units], 1)
    x = cp.Variable(z.shape, nonneg=True)
    slopes = sum(cp.sum_squares(cp.diff(x, axis=axis)) for axis in (0, 1)) / spread(z)
    energy = 300 * cp.sum_squares(K @ cp.vec(x, "C") - z.ravel()) + slopes
    least = cp.Problem(cp.Minimize(energy / 2), [cp.sum(x) == z.sum()]).solve()
    assert result.energy == pytest.approx(least, rel=1e-3)
    assert np.allclose(result.image, x.value, atol=0.02)


def test_the_default_prior_s_result_is_the_minimiser(rng):
    z, psf = rng.random((1, 7, 8)) ** 4, microscope_psf(OIL, False, (0.1, 0.1), (2, 2))
    K, prior = Convolution(psf, z.shape, "reflect"), Roughness(300, level=0.5)
    seen = Observation(z, K, z, model=MODELS["l2-tv"], box=Box(-0.1))
    solution = prior.minimise(seen, Method(tol=1e-12, max_iter=2000), Watch())
    units = np.eye(z.size).reshape(-1, 7, 8)
    K = np.stack([ndimage.convolve(unit, psf, mode="reflect").ravel() for unit in units], 1)
    light, places = cp.Variable(z.size), np.arange(z.size).reshape(7, 8)
    pairs = [
        pair for rows in (places, places.T) for row in rows for pair in itertools.pairwise(row)
    ]
    roughness = sum(light[a] + light[b] - 2 * cp.geo_mean(light[[a, b]]) for a, b in pairs)
    energy = 150 * cp.sum_squares(K @ light - 0.1 - z.ravel()) + roughness
    assert solution.converged
    assert solution.energy == pytest.approx(cp.Problem(cp.Minimize(energy)).solve(), rel=1e-4)
    assert np.allclose(solution.x.ravel(), light.value - 0.1, atol=0.005)


def test_haze_is_the_blur_of_a_scene_that_repeats(rng):
    K = Haze(psf := rng.random((4, 21, 5)), (1, 6, 23, 9))
    x, y = rng.random(K.in_shape), rng.random(K.out_shape)
    frame = [slice(before, -after) for before, after in K.reach]
    assert np.allclose(K(x)[0], ndimage.convolve(x[0], psf, mode="wrap")[*frame])
    assert np.vdot(K(x), y) == pytest.approx(np.vdot(x, K.adjoint(y)))


def test_beads_come_out_better_than_from_richardson_lucy(rng):
    beads = np.pad(rng.random((14, 34, 34)) < 2e-3, 3) * rng.uniform(0.4, 1, (20, 40, 40))
    beads, psf = ndimage.gaussian_filter(beads, 1), microscope_psf(OIL, False, VOXEL, (9, 19, 19))
    light = signal.fftconvolve(beads, psf, "same").clip(0)
    z = rng.poisson(300 * light / light.max()).astype("f")
    x, weight = np.ones_like(z), signal.fftconvolve(np.ones_like(z), psf, "same")
    for _ in range(50):
        x *= signal.fftconvolve(z / signal.fftconvolve(x, psf, "same"), psf, "same") / weight
    ours = imrestore.deblur(z + 100, WIDEFIELD, spacing=VOXEL).image
    assert correlation(ours, beads) > correlation(x, beads)


def test_one_hot_pixel_does_not_flatten_a_stack(rng):
    scene, z = recorded(rng, microscope_psf(OIL, False, VOXEL, (5, 15, 15)), photons=500)
    plain = correlation(imrestore.deblur(z, WIDEFIELD, spacing=VOXEL).image, scene)
    z[5, 9, 9] = 65535
    assert correlation(imrestore.deblur(z, WIDEFIELD, spacing=VOXEL).image, scene) > plain - 0.01


def test_the_nearest_image_with_a_given_flux(rng):
    v, x = rng.standard_normal((2, 30)), cp.Variable((2, 30))
    bounds = [x >= 0.1, cp.sum(x, axis=1) == [6, 90]]
    cp.Problem(cp.Minimize(cp.sum_squares(x - v)), bounds).solve()
    assert np.allclose(KeptFlux(0.1, np.array([0.2, 3])).prox(v, 1), x.value, atol=1e-5)


def test_the_variances_of_a_random_scene_are_found(rng):
    waves = 2 * np.sin(np.pi * np.arange(128) / 256)
    slopes = np.hypot(waves[:, None], waves).clip(1e-2)
    scene = fft.idctn(3 * rng.standard_normal((128, 128)) / slopes, norm="ortho")
    psf = microscope_psf(OIL, False, (0.08, 0.08), (6, 6))
    z = ndimage.convolve(scene, psf, mode="reflect") + 0.2 * rng.standard_normal(scene.shape)
    assert likeliest(z[None, None], psf, None) == pytest.approx((9, 0.04), rel=0.1)


@pytest.mark.parametrize("boundary", ["reflect", "unknown", "periodic"])
def test_a_blur_for_each_channel_and_its_adjoint(rng, boundary):
    psfs = [microscope_psf(OIL, False, VOXEL, (3, 4, 4)), rng.random((7, 9, 9))]
    K = ChannelWise([Convolution(psf, (7, 10, 11), boundary) for psf in psfs])
    x, y = rng.random(K.in_shape), rng.random(K.out_shape)
    assert np.vdot(K(x), y) == pytest.approx(np.vdot(x, K.adjoint(y)))
    for psf, scene, blurred in zip(psfs, x, K(x), strict=True):
        if boundary == "unknown":
            assert np.allclose(blurred, signal.convolve(scene, psf, "valid"))
        else:
            mode = boundary.replace("periodic", "wrap")
            assert np.allclose(blurred, ndimage.convolve(scene, psf, mode=mode))
    assert Convolution(psfs[0], K.out_shape, "reflect").norm == pytest.approx(1)


def test_ome_metadata_gives_each_channel_its_psf(cli, rng):
    z = np.stack([recorded(rng, microscope_psf(OIL, False, VOXEL, (2, 6, 6)), (5, 16, 16))[1]] * 2)
    sizes = dict(zip(("PhysicalSizeZ", "PhysicalSizeY", "PhysicalSizeX"), VOXEL, strict=True))
    metadata = {"axes": "CZYX", "Channel": {"EmissionWavelength": [460, 670]}, **sizes}
    tifffile.imwrite("z.ome.tif", z, metadata=metadata)
    lens = '<Instrument ID="I"><Objective ID="O" LensNA="1.2" Immersion="Water"/></Instrument>'
    xml = tifffile.tiffcomment("z.ome.tif").replace("<Image ", lens + "<Image ", 1)
    tifffile.tiffcomment("z.ome.tif", xml.encode())
    ran = cli("deblur", "z.ome.tif", "--blur", "widefield", "-o", "x.ome.tif")
    assert "NA 1.2, 460 nm, index 1.333" in ran.err
    for given, x, nanometres in zip(z, tifffile.imread("x.ome.tif"), (460, 670), strict=True):
        blur = f"widefield:1.2,{nanometres},1.333"
        assert np.allclose(
            x, imrestore.deblur(given, blur, spacing=VOXEL, keep_scale=True).image, 0, 1
        )


@pytest.mark.parametrize(
    "options, words",
    [
        (["widefield", "--spacing", "0.1,0.1"], "widefield:NA,NANOMETRES"),
        (["confocal:1.4,520"], "--spacing Y,X"),
        (["confocal:1.4,520", "--spacing", "100,100"], "100 µm is too large"),
        (["widefield:1.4,0.52", "--spacing", "0.1,0.1"], "no lens"),
        (["widefield:1.4,520,1.33", "--spacing", "0.1,0.1"], "below the index"),
        (["widefield:-1,520"], "NA must be a positive number"),
        (["disk:2", "--blur", "disk:3"], "2 blurs were given for 1 channel"),
    ],
)
def test_what_is_missing_or_impossible_is_named(cli, noisy, options, words):
    cli("deblur", noisy, "--blur", *options).fails(2, words)


def test_upscaling_takes_the_psf_on_the_finer_pixels(rng):
    options = {"prior": "tv", "max_iter": 1, "tol": 0}
    fine = imrestore.deblur(rng.random((24, 24)), WIDEFIELD, spacing=(0.1, 0.1), **options).psf
    psf = imrestore.upscale(rng.random((12, 12)), 2, WIDEFIELD, spacing=(0.2, 0.2), **options).psf
    assert np.allclose(psf, fine)


def test_tiles_agree_with_a_whole_run(cli, rng):
    z = recorded(rng, microscope_psf(OIL, False, VOXEL, (3, 20, 20)), (5, 16, 1500))[1]
    tifffile.imwrite("z.tif", z, metadata={"axes": "ZYX"})
    command = ["deblur", "z.tif", "--blur", WIDEFIELD, "--spacing", "0.3,0.1,0.1"]
    command += ["--noise", "gaussian", "-o"]
    assert cli(*command, "whole.tif").status == 0
    assert "in tiles" in cli(*command, "tiled.tif", "--max-memory", "16M").err
    whole, tiled = (tifffile.imread(name).astype(float) for name in ("whole.tif", "tiled.tif"))
    assert abs(whole - tiled).max() < 0.02 * np.ptp(whole)


def test_the_bars_beat_richardson_lucy(cli, data_folder):
    if not (bars := data_folder / "science/bars").is_dir():
        pytest.skip("science/bars is missing")
    assert cli("deblur", bars / "data.tif", "--blur", bars / "psf.tif", "-o", "x.tif").status == 0
    x = tifffile.imread("x.tif")
    assert correlation(x, tifffile.imread(bars / "truth.tif")) > 0.92 and x.min() >= 0


def test_the_manual_s_python_example():
    example, variables = (ROOT / "docs/microscopy.md").read_text().split("```python\n")[1], {}
    exec(example.split("```")[0], variables)
    assert correlation(variables["sharp"], variables["cells"]) > 0.8
