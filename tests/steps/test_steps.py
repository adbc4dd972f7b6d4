"""The Python functions."""

import numpy as np
import pytest
from conftest import SAMPLES, load, psnr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from PIL import Image
from scipy import ndimage
from skimage import restoration, transform

import imrestore
from imrestore import RestoreError, RestoreWarning
from imrestore.operators import Frame
from imrestore.steps.mri import simulation

ANGLES = np.linspace(0, 180, 50, endpoint=False)


@pytest.fixture(scope="module")
def phantom():
    return load(SAMPLES / "phantom.png")


def test_the_public_names():
    assert all(hasattr(imrestore, name) for name in imrestore.__all__)
    assert imrestore.Result is type(imrestore.denoise(np.eye(3)))


def test_inputs_are_never_modified_or_shared(camera):
    z = camera[:40, :40].astype("f")
    z.flags.writeable = False
    for result in (
        imrestore.denoise(z),
        imrestore.denoise(z, tol=0, max_iter=0, precision="float32"),
        imrestore.deblur(z, "box:3"),
        imrestore.upscale(z),
        imrestore.inpaint(z, np.zeros(z.shape)),
        imrestore.ct(z, lam=1, tol=0, max_iter=2),
    ):
        assert not np.shares_memory(result.image, z)


def test_channels_can_be_on_any_axis(cat):
    z = cat[:30, :40]
    last = imrestore.denoise(z, lam=9, channel_axis=-1).image
    assert np.array_equal(
        imrestore.denoise(z.transpose(2, 0, 1), lam=9, channel_axis=0).image,
        last.transpose(2, 0, 1),
    )
    with pytest.warns(RestoreWarning, match="channel_axis=-1"):
        imrestore.denoise(z)


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "u4", "i4", ">u2"])
def test_integers_are_scaled_by_their_range(dtype):
    info = np.iinfo(dtype)
    image = np.array([[info.min, info.max]], dtype)
    assert imrestore.denoise(image, tol=0, max_iter=0).image.tolist() == [[0, 1]]


def test_the_reference_never_changes_the_result(camera):
    z = imrestore.degrade(camera[:64, :64], noise="gaussian:0.1")
    scored = imrestore.denoise(z, reference=camera[:64, :64])
    assert np.array_equal(scored.image, imrestore.denoise(z).image)
    assert scored.psnr == pytest.approx(psnr(scored.image, camera[:64, :64]))


def test_strength_divides_lambda(camera):
    assert imrestore.denoise(camera[:20, :20], lam=12, strength=3).lam == 4


def test_noise_is_seeded_and_has_its_stated_law():
    flat = np.full((300, 300), 0.36)
    for noise, variance in (
        ("gaussian:0.1", 0.01),
        ("rayleigh:0.1", 0.0036),
        ("poisson:30", 0.012),
    ):
        z = imrestore.degrade(flat, noise=noise, seed=4)
        assert (z.mean(), z.var()) == pytest.approx((0.36, variance), rel=0.02)
        assert np.array_equal(z, imrestore.degrade(flat, noise=noise, seed=4))
        assert not np.array_equal(z, imrestore.degrade(flat, noise=noise, seed=5))
    z = imrestore.degrade(flat, noise="impulse:0.3")
    assert ((z == 0).mean(), (z == 1).mean()) == pytest.approx((0.15, 0.15), rel=0.03)


@pytest.mark.parametrize(
    "options", [{}, {"blur": "disk:2"}, {"prior": "nonlocal"}, {"prior": "tgv"}]
)
def test_nan_and_infinity_stay_missing_and_never_spread(options, camera):
    clean = camera[:96, 80:176]
    z = imrestore.degrade(clean, options.get("blur"), noise="gaussian:0.03")
    task = imrestore.deblur if "blur" in options else imrestore.denoise
    whole = task(z, **options).image
    z[5:8, 5:8], z[50, 50], z[0, 0] = np.nan, np.inf, -np.inf
    with pytest.warns(RestoreWarning, match="11 NaN or infinite"):
        image = task(z, **options).image
    known = np.isfinite(z)
    assert np.array_equal(np.isfinite(image), known)
    assert psnr(image[known], clean[known]) > psnr(whole[known], clean[known]) - 0.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::imrestore.RestoreWarning")
@settings(max_examples=400)
@given(
    image=arrays.arrays(
        st.sampled_from(["?", "u1", "i2", "u4", "f2", "f4", "f8"]),
        arrays.array_shapes(min_dims=1, max_dims=3, max_side=14),
    ),
    task=st.sampled_from(["denoise", "denoise", "deblur", "upscale", "inpaint", "ct"]),
    model=st.sampled_from(["auto", "auto", "l1-tv-deblur", "impulse", "rayleigh", "poisson"]),
    prior=st.sampled_from(["auto", "auto", "tgv", "framelet", "nonlocal"]),
)
def test_any_array_gives_a_result_or_a_clear_error(image, task, model, prior):
    extra = {"deblur": {"blur": "box:2"}, "inpaint": {"model": "auto"}}.get(task, {})
    try:
        result = getattr(imrestore, task)(
            image, **{"model": model, "prior": prior, "max_iter": 12} | extra
        )
    except RestoreError as error:
        assert "\n" not in str(error) and "diverged" not in str(error)
    else:
        keeps_gaps = task not in ("inpaint", "ct", "mri") and not np.isfinite(image).all()
        assert not np.isinf(result.image).any()
        assert np.isnan(result.image).any() == keeps_gaps


@pytest.mark.filterwarnings("ignore::imrestore.RestoreWarning")
def test_a_tiny_sinogram_and_one_huge_outlier_are_no_failures():
    assert not imrestore.ct(np.zeros((4, 1))).image.any()
    z = np.ones((11, 11), "f")
    z[0, :2] = 0, -3.2e8
    assert np.allclose(imrestore.denoise(z).image[2:], 1)
    z = np.zeros((10, 11))
    z[0, :2] = -1e-285, -1
    for prior in ("auto", "nonlocal"):
        assert np.isfinite(imrestore.denoise(z, model="l1-tv", prior=prior).image).all()


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (30,), (20, 20)])
@pytest.mark.parametrize("value", [0, 0.4, -7])
@pytest.mark.parametrize("prior", ["tv", "tgv", "nonlocal"])
def test_constant_images_stay_as_they_are(shape, value, prior):
    result = imrestore.denoise(np.full(shape, value, float), prior=prior)
    assert result.converged and np.allclose(result.image, value) and result.image.shape == shape


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["gaussian:0.1", "poisson:30", "rayleigh:0.15", "impulse:0.3"])
def test_the_best_config_beats_the_default(noise, camera):
    default, best = (
        imrestore.denoise(camera[:160, 60:220], simulate=True, noise=noise, config=c)
        for c in (None, "best")
    )
    assert best.psnr > default.psnr + 0.5
    assert best.energy is None and all(row.energy is None for row in best.history)


def test_tgv_keeps_ramps():
    y, x = np.mgrid[:96, :96] / 96
    clean = np.where(np.hypot(x - 0.5, y - 0.5) < 0.3, 1 - x, 0.8 * x + 0.2 * y)
    tv, tgv = (
        imrestore.denoise(clean, simulate=True, noise="gaussian:0.06", prior=p).psnr
        for p in ("tv", "tgv")
    )
    assert tgv > tv + 1


@pytest.mark.slow
def test_a_volume_is_restored_better_than_its_slices():
    ball = (
        np.linalg.norm(np.indices((24, 48, 48)) - np.reshape([12, 24, 24], (3, 1, 1, 1)), axis=0)
        < 15
    )
    z = imrestore.degrade(0.2 + 0.5 * ball, noise="gaussian:0.2")
    slices = np.array([imrestore.denoise(plane).image for plane in z])
    assert psnr(imrestore.denoise(z).image, 0.2 + 0.5 * ball) > psnr(slices, 0.2 + 0.5 * ball) + 1


def test_upscaling_beats_cubic_interpolation(cat):
    small = transform.downscale_local_mean(cat, (4, 4, 1))
    cubic = ndimage.zoom(small, (4, 4, 1), mode="reflect", grid_mode=True)
    image = imrestore.upscale(small, 4, channel_axis=-1).image
    assert psnr(image, cat) > psnr(cubic, cat) + 0.2
    assert np.allclose(transform.downscale_local_mean(image, (4, 4, 1)), small, atol=0.02)


def test_upscaling_undoes_a_blur_too(camera):
    clean = camera[30:126, 80:176]
    told = imrestore.upscale(clean, 2, "gaussian:2", simulate=True, noise="gaussian:0.002")
    assert told.psnr > psnr(imrestore.upscale(told.degraded, 2).image, clean) + 2
    assert imrestore.upscale(clean, 2, "gaussian:2", simulate=True).psnr > told.psnr - 0.5


@pytest.mark.parametrize("method", ["auto", "variational", "frame", "patch"])
def test_inpainting_keeps_known_pixels_exact(method, cat):
    clean, holes = cat[60:120, 80:140], np.zeros((60, 60), bool)
    holes[20:26, 20:30] = holes[0, :9] = holes[40:, 59] = True
    image = imrestore.inpaint(
        np.where(holes[..., None], 9, clean), holes, method, channel_axis=-1
    ).image
    assert np.array_equal(image[~holes], clean[~holes])
    assert psnr(image[holes], clean[holes]) > 20


def test_inpainting_beats_the_biharmonic_method(camera, rng):
    clean, holes = camera[30:158, 70:198], rng.random((128, 128)) < 0.5
    peer = restoration.inpaint_biharmonic(clean * ~holes, holes)
    assert psnr(imrestore.inpaint(np.where(holes, np.nan, clean)).image, clean) > psnr(peer, clean)


@pytest.mark.slow
def test_a_large_hole_in_bricks_is_filled_with_bricks():
    clean, hole = load(SAMPLES / "brick.png"), np.s_[80:111, 80:111]
    result = imrestore.inpaint(load(SAMPLES / "brick_torn.png"), load(SAMPLES / "brick_mask.png"))
    assert result.solver == "patch"
    assert result.image[hole].std() > 0.7 * clean[hole].std()
    assert np.corrcoef(result.image[hole].ravel(), clean[hole].ravel())[0, 1] > 0.7


def test_the_frame_method_is_the_thresholding_iteration(camera, rng):
    clean, holes = camera[60:84, 100:124], rng.random((24, 24)) < 0.5
    W = Frame(clean.shape)
    given = np.where(rng.random(W.out_shape) < 0.3, W(clean), np.nan)
    options = {
        "method": "frame",
        "coefficients": given,
        "lam": 40,
        "boundary": "periodic",
        "tol": 0,
    }
    options |= {"precision": "float64", "set": {"solver": {"name": "pfbs", "gamma": 1}}}
    x = imrestore.inpaint(clean, holes, max_iter=0, **options).image
    for _ in range(5):
        c = np.where(np.isnan(given), W(x), given)
        c[:-1] = np.sign(c[:-1]) * np.maximum(abs(c[:-1]) - 1 / 40, 0)
        x = np.where(holes, W.adjoint(c), clean)
    assert np.allclose(imrestore.inpaint(clean, holes, max_iter=5, **options).image, x)


def test_ct_beats_back_projection(phantom):
    sinogram = np.load(SAMPLES / "sinogram.npy")
    image = imrestore.ct(sinogram, "0:180:50").image
    assert image.min() >= 0
    assert psnr(image, phantom) > psnr(transform.iradon(sinogram, ANGLES), phantom) + 5
    start = imrestore.ct(sinogram, tol=0, max_iter=0).image
    assert psnr(start, transform.iradon(sinogram, ANGLES).clip(0)) > 35


def test_ct_with_the_axis_off_centre(phantom):
    shifted = np.roll(np.load(SAMPLES / "sinogram.npy"), 2, axis=0)
    right, wrong = (
        psnr(imrestore.ct(shifted, center=c, max_iter=60, tol=0).image, phantom) for c in (66, 64)
    )
    assert right > 32 > wrong + 8


@pytest.mark.slow
def test_mri(phantom):
    kspace, maps = np.load(SAMPLES / "kspace.npy"), simulation.coil_maps((128, 128))
    default, tv, estimated = (
        psnr(imrestore.mri(kspace, **options).image, phantom)
        for options in ({"maps": maps}, {"maps": maps, "prior": "tv"}, {})
    )
    assert default > tv > 35 and estimated > 32


@pytest.mark.slow
def test_mri_with_one_coil(phantom):
    result = imrestore.mri(phantom, np.ones((1, 128, 128)), simulate=True, noise="gaussian:0.005")
    plain = imrestore.mri(result.degraded[0])
    assert plain.noise.level == pytest.approx(0.005, rel=0.25)
    assert min(result.psnr, psnr(plain.image, phantom)) > result.history[0].psnr + 8


ONES, KSPACE = np.ones((8, 8)), np.ones((2, 8, 8), complex)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: imrestore.ct(np.ones((16, 9)), "0:180:10"), "has 9 angles but 10"),
        (lambda: imrestore.ct(np.ones((9, 16)), np.arange(9.0)), "transpose"),
        (lambda: imrestore.ct(np.ones((5, 8, 8))), "2-D"),
        (lambda: imrestore.ct(ONES, center=40), "off the detector"),
        (lambda: imrestore.inpaint(ONES, ONES), "every pixel is missing"),
        (lambda: imrestore.inpaint(ONES, np.ones((8, 7))), "mask is 8x7"),
        (lambda: imrestore.mri(ONES), "must be complex"),
        (lambda: imrestore.mri(KSPACE, np.ones((3, 8, 8))), "maps are 3x8x8"),
        (lambda: imrestore.mri(KSPACE, mask=np.ones((7, 7))), "mask is 7x7"),
        (lambda: imrestore.mri(KSPACE, mask=0 * ONES), "nothing was sampled"),
        (lambda: imrestore.mri(KSPACE, mask=np.eye(8)), "centre of k-space"),
        (lambda: imrestore.deblur(ONES), "takes 40 pixels a side"),
        (lambda: imrestore.deblur(ONES, "box:9"), "larger than the image"),
        (lambda: imrestore.deblur(ONES, [[1, -1]]), "sums to zero"),
        (lambda: imrestore.deblur(ONES, [[1, np.nan]]), "NaN"),
        (lambda: imrestore.deblur(ONES, np.ones((2, 2, 2))), "3-D"),
        (lambda: imrestore.deblur(ONES, "box:2", model="rof"), "needs l2-tv"),
        (lambda: imrestore.denoise(ONES, lamda=3), "did you mean 'lam'"),
        (lambda: imrestore.denoise(ONES, reference=np.ones((4, 4))), "reference is 4x4"),
        (lambda: imrestore.denoise("photo.png"), "not a path"),
        (lambda: imrestore.inpaint(ONES, "mask.png"), "not a path"),
        (lambda: imrestore.denoise(Image.new("P", (4, 4))), "palette"),
        (lambda: imrestore.denoise(np.eye(9, dtype="f"), lam=1e-300), "less extreme lambda"),
        (lambda: imrestore.denoise(ONES, spacing=2), "2 positive numbers"),
        (lambda: imrestore.denoise(ONES * 1j), "not real"),
        (lambda: imrestore.denoise(ONES, spacing=(1, 1, 1)), "2 positive numbers"),
        (lambda: imrestore.degrade(ONES, noise="gaussian"), "needs its level"),
    ],
)
def test_clear_errors(call, words):
    with pytest.raises(RestoreError, match=words):
        call()
